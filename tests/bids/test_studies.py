"""From trials to group statistics, in a simulated study with a known effect."""

import json
import shutil

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from datasets import SPACING, run, write
from scenes import CLINICAL, assert_same

import mne_beamplus as bp
from mne_beamplus._bids import layout
from mne_beamplus._cli.main import main

HAND = np.array([0.04, 0.01, 0.09])
OPTIONS = {"method": "wnmv", "contrasts": [("move", "rest")], "active": (0, 1.5)}
N_PEOPLE = 7


@pytest.fixture(scope="module")
def forward():
    info = mne.create_info(CLINICAL, 100.0, "eeg").set_montage("colin27_1005")
    return bp.make_template_forward(info, spacing=SPACING)


def person(forward, seed):
    """A rhythm under the right hand area halves in "move", which has half as many trials."""
    rng, gain = np.random.default_rng(seed), forward["sol"]["data"]
    times = np.arange(6200) / 100
    data = (
        5e-9 * gain[:, rng.choice(gain.shape[1], 40)] @ rng.standard_normal((40, 6200))
    )
    hand = np.linalg.norm(forward["source_rr"] - HAND, axis=1).argmin()
    size = 5e-8 * np.where(times % 6 < 2, 0.5, 1)
    data += np.outer(gain[:, 3 * hand + 2], size * np.sin(2 * np.pi * 10 * times))
    data += 1e-6 * rng.standard_normal(data.shape)
    raw = mne.io.RawArray(data, mne.create_info(CLINICAL, 100.0, "eeg"))
    names = np.resize(["rest", "rest", "move"], 30)
    return raw.set_annotations(mne.Annotations(2 + 2 * np.arange(30), 0, names))


def epochs_of(raw, tmax=1.49):
    return mne.Epochs(
        bp.prepare_raw(raw), tmin=0, tmax=tmax, baseline=(None, None), preload=True
    )


@pytest.fixture(scope="module")
def study(forward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for i in range(N_PEOPLE):
        write(person(forward, i), folder / "raw", f"{i:02d}")
    for level in ("participant", "group"):
        run(folder / "raw", folder / "out", level, parcellation="aal", **OPTIONS)
    return folder / "raw", folder / "out"


def contrast_in(out, subject="00"):
    return mne.read_source_estimate(
        next(out.glob(f"sub-{subject}/eeg/*movevsrest*-vl.stc"))
    )


def record_in(out):
    return json.loads(next(out.glob("sub-00/eeg/*_record.json")).read_text())


def test_the_clusters_equal_those_of_mnes_own_functions(study, forward):
    effects = []
    for i in range(N_PEOPLE):
        epochs = epochs_of(person(forward, i))
        filters = mne.beamformer.make_lcmv(
            epochs.info, forward, mne.compute_covariance(epochs), pick_ori="max-power"
        )
        stcs = (
            mne.beamformer.apply_lcmv_epochs(epochs[x], filters)
            for x in ("move", "rest")
        )
        move, rest = (
            np.mean([stc.data**2 for stc in one], axis=(0, 2)) for one in stcs
        )
        effects.append(np.log(move / rest))
        assert_same(contrast_in(study[1], f"{i:02d}").data[:, 0], move / rest - 1, 1e-3)
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        np.array(effects), adjacency=mne.spatial_src_adjacency(forward["src"])
    )
    table = pd.read_csv(study[1] / "group/group_clusters.tsv", sep="\t")
    assert sorted(table.n_sources) == sorted(len(one[0]) for one in clusters)
    np.testing.assert_allclose(table.p, np.sort(p))
    first = table.iloc[0]
    assert first[["model", "desc", "n", "sign"]].tolist() == [
        "wnmv",
        "movevsrest",
        7,
        "negative",
    ]
    assert (first.p < 0.05, first.region[:5]) == (True, "right")
    tstat, mask = (
        nibabel.load(next(study[1].glob(f"group/*{x}.nii.gz")))
        for x in ("tstat", "mask")
    )
    assert tstat.get_fdata().min() == pytest.approx(t.min(), rel=1e-2)
    assert mask.get_fdata().sum() == table.n_sources[table.p < 0.05].sum()


def test_regions_report_and_methods(study):
    regions = pd.read_csv(study[1] / "group/group_regions.tsv", sep="\t")
    assert regions.groupby("region").size().eq(N_PEOPLE).all()
    assert regions.groupby("region").log_ratio.mean().idxmin().startswith("right")
    assert "does not locate" in (study[1] / "group/group_report.html").read_text()
    assert record_in(study[1])["Trials"] == {
        "move": "10 of 10 kept",
        "rest": "20 of 20 kept",
    }
    for folder, tested in ((study[1], False), (study[1] / "group", True)):
        text, entries = (
            (folder / f"CITATION.{end}").read_text() for end in ("md", "bib")
        )
        assert all(
            x in text for x in (bp.__version__, "20 mm grid", "0 to 1.5 s", "reg=0.05")
        )
        assert ("[@maris2007]" in text) == ("{maris2007," in entries) == tested


def test_too_few_people_and_mixed_versions(study, tmp_path, monkeypatch):
    out = shutil.copytree(study[1], tmp_path / "out")
    assert set(run(study[0], out, nulls=None, baseline=(-2, 0), **OPTIONS).status) == {
        "up to date"
    }
    monkeypatch.setattr(layout, "code_checksum", lambda: "changed")
    assert run(study[0], out, participant_label="00", **OPTIONS).status[0] == "done"
    with pytest.warns(RuntimeWarning, match="mixed versions"):
        run(study[0], out, "group", participant_label=["00", "01", "02"])
    assert not plt.get_fignums()  # a notebook would show them
    assert (
        "too few for any p under 0.05" in (out / "group/group_report.html").read_text()
    )


def test_cleaned_data_and_their_variants(study, forward, tmp_path):
    (folder := tmp_path / "cleaned/sub-00/eeg").mkdir(parents=True)
    raw, stem = person(forward, 0), folder / "sub-00_task-rest"
    epochs_of(raw, 1.8).save(f"{stem}_proc-clean_epo.fif")
    epochs_of(person(forward, 1)).save(f"{stem}_epo.fif")
    raw.save(f"{stem}_run-01_proc-clean_raw.fif")
    for variant, used in ((None, "proc-clean_epo.fif"), ("raw", "proc-clean_raw.fif")):
        out = tmp_path / f"out-{variant}"
        (file,) = run(tmp_path / "cleaned", out, variant=variant, **OPTIONS).file
        assert file.endswith(used)
        assert_same(contrast_in(out), contrast_in(study[1]), 1e-3)
        assert run(tmp_path / "cleaned", out, "group").status.tolist() == ["done"]

    (folder := tmp_path / "two/sub-00/eeg").mkdir(parents=True)
    for name in ("ica", "ssp"):
        raw.save(folder / f"sub-00_task-rest_desc-{name}_eeg.fif")
    with pytest.raises(ValueError, match=r"desc-ica_eeg, desc-ssp_eeg.*--variant"):
        run(tmp_path / "two", tmp_path / "out")
    (file,) = run(tmp_path / "two", tmp_path / "out", variant="ssp", dry_run=True).file
    assert "desc-ssp" in file


def test_a_burst_is_named_or_rejected(study, forward, tmp_path):
    raw = person(forward, 0)
    raw[3, 650:680] = 1e-3 * np.sin(np.arange(30))
    write(raw, tmp_path / "raw", "00")
    (warnings,) = run(tmp_path / "raw", tmp_path / "out", **OPTIONS).warnings
    assert "'move' trial at 6.0 s" in str(warnings)
    flags = "--method wnmv --contrast move rest --active 0 1.5 --spacing 20 --reject eeg 4e-4"
    assert not main(
        [
            "bids",
            str(tmp_path / "raw"),
            str(tmp_path / "out"),
            "participant",
            *flags.split(),
        ]
    )
    record = record_in(tmp_path / "out")
    assert (record["Trials"]["move"], record["Warnings"]) == ("9 of 10 kept", [])
    assert_same(contrast_in(tmp_path / "out"), contrast_in(study[1]), 0.15)


@pytest.mark.parametrize("method", ["pd", "band-power"])
def test_other_methods_on_the_cortex(study, tmp_path, method):
    options = OPTIONS | {
        "method": method,
        "spacing": "ico3",
        "participant_label": ["00", "01", "02"],
    }
    for level in ("participant", "group"):
        run(study[0], tmp_path, level, parcellation="aal", **options)
    name = "movevsrest" if method == "pd" else "movevsrestAlpha"
    mean = mne.read_source_estimate(
        next(tmp_path.glob(f"group/*{name}_eegmean-rh.stc"))
    )
    assert mean.rh_data.min() < min(mean.lh_data.min(), -0.01)
    assert list(tmp_path.glob(f"group/*{name}_eegtstat-rh.stc"))


def test_epochs_laid_end_to_end_get_their_joins(forward, tmp_path):
    path = write(person(forward, 0), tmp_path / "raw", "00")
    sidecar = path.copy().update(extension=".json").fpath
    sidecar.write_text(json.dumps({"RecordingType": "epoched", "EpochLength": 3.1}))
    run(tmp_path / "raw", tmp_path / "out", **OPTIONS)
    onsets = 6 * np.arange(1, 11)
    n_whole = np.sum(onsets % 3.1 + 1.5 <= 3.1)
    assert record_in(tmp_path / "out")["Trials"]["move"] == f"{n_whole} of 10 kept"
