import json
import shutil
from datetime import UTC, datetime

import mne
import mne_bids
import nibabel
import numpy as np
import pandas as pd
import pytest
from datasets import (
    SPACING,
    cli,
    one,
    record,
    run,
    snapshot,
    stc,
    validator_errors,
    write,
)
from scenes import assert_same

import mne_beamplus as bp
from mne_beamplus._bids.options import ESTIMATORS


def test_real_eeg_at_both_levels(data, tmp_path):
    root, out, raws = tmp_path / "my study", tmp_path / "out", {}
    for i in "12":
        raw = mne.io.read_raw(data / f"eegmmidb/S00{i}R02.edf", preload=True).crop(
            0, 30
        )
        raws[i] = mne.io.read_raw(write(raw, root, i).fpath, preload=True)
    before = snapshot(root)
    (tmp_path / "study.toml").write_text(
        "method = ['kurtosis', 'music']\n[keywords.kurtosis]\nn_foci = 1"
    )
    for level in ("participant", "group"):
        assert (
            cli(root, out, level, "--config", tmp_path / "study.toml", "--n-jobs", 1)
            == 0
        )
    assert snapshot(root) == before
    assert validator_errors(out) == []
    assert len(list(out.glob("forward/*"))) == 1
    assert (
        record(out, "sub-1*music")["ElectrodePositions"]
        == "standard positions, by name"
    )
    assert record(out, "sub-1*music")["HeadModel"] == "template (fsaverage)"

    raws = {i: bp.prepare_raw(raw) for i, raw in raws.items()}
    forward = bp.make_template_forward(raws["1"].info, spacing=SPACING)
    scans = {i: bp.scan_spikes(raw, forward, n_foci=1) for i, raw in raws.items()}
    assert_same(stc(out, "sub-2*g2"), scans["2"].maps["g2"], 1e-4)
    assert_same(stc(out, "sub-2*music*"), bp.music(raws["2"], forward), 1e-4)
    assert pd.read_csv(
        one(out, "sub-1*_events.tsv"), sep="\t"
    ).onset.tolist() == pytest.approx(scans["1"].foci[0].times, abs=1e-3)
    mean = bp.to_nifti((scans["1"].maps["g2"] + scans["2"].maps["g2"]) / 2, forward)
    image = nibabel.load(one(out / "group", "*desc-g2*"))
    assert_same(image.get_fdata(), mean.get_fdata(), 1e-4)
    np.testing.assert_allclose(image.affine, mean.affine, atol=1e-3)
    foci = pd.read_csv(out / "group/group_foci.tsv", sep="\t")
    np.testing.assert_allclose(
        foci.x_mm, [scan.to_data_frame().x_mm[0] for scan in scans.values()], atol=0.2
    )


def test_meg_with_splits_and_an_empty_room(tmp_path):
    root, out, date = (
        tmp_path / "meg",
        tmp_path / "out",
        datetime(2020, 5, 4, 22, tzinfo=UTC),
    )
    helmet = bp.make_sensors("neuromag")
    info = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag")[::2])
    raw = bp.simulate_spikes(info, duration=40, seed=0).raw.set_meas_date(date)
    raw.set_annotations(mne.Annotations(10, 0, "go"))
    for day in (4, 5):  # the recording is nearer to the second one's midnight
        noise = 6e-14 * day * np.random.default_rng(day).normal(size=(51, 5000))
        room = mne.io.RawArray(noise, info).set_meas_date(date.replace(day=day, hour=1))
        write(room, root, "emptyroom", "noise", session=f"2020050{day}")
    path = write(raw, root)
    path.fpath.unlink()
    raw.annotations.append(20, 3, "BAD_move")  # only in the file
    raw.save(path.fpath, split_size="2MB", split_naming="bids")
    assert len(list(root.glob("sub-01/meg/*split*"))) > 1

    options = {"method": "kurtosis", "keywords": {"kurtosis": {"n_foci": 1}}}
    table = run(root, out, **options)
    assert table.recording.tolist() == ["sub-01_task-rest_meg"]
    assert (
        table.noise[0]
        == "empty room sub-emptyroom_ses-20200504_task-noise, found by date"
    )
    assert run(root, out, "group").status.tolist() == ["done"]
    assert validator_errors(out) == []
    cov = mne.read_cov(one(out, "*noise_cov.fif"))
    assert np.diag(cov.data).mean() == pytest.approx(
        24e-14**2 * 0.45, rel=0.1
    )  # 20-70 of 125 Hz
    forward = bp.make_template_forward(info, spacing=SPACING)
    assert_same(stc(out, "*g2"), bp.sam_kurtosis(raw, forward, cov), 1e-4)


@pytest.fixture(scope="module")
def task(eeg, tmp_path_factory):
    root = tmp_path_factory.mktemp("task")
    raw = eeg.raw.copy().set_annotations(mne.Annotations(eeg.times, 0, "=1+<b>x/left"))
    write(raw, root)
    forward = tmp_path_factory.mktemp("head") / "sub-01-fwd.fif"
    eeg.forward.save(forward)
    return root, str(forward).replace("01-fwd", "{subject}-fwd")


@pytest.mark.parametrize("locked", [False, True])
def test_every_method_finds_the_source(eeg, task, tmp_path, locked, monkeypatch):
    monkeypatch.setattr(
        "mne_beamplus._bids.job.write_recording_report", lambda *_: None
    )
    methods = [
        name for name in ESTIMATORS if name != "kurtosis" and (locked or name != "smv")
    ]
    options = (
        {"conditions": "=1+<b>x", "baseline": (-1.0, -0.2), "active": (-0.05, 0.3)}
        if locked
        else {}
    )
    keywords = {
        "band-power": {
            "bands": {"low": (2, 20), "high": (20, 40)},
            "window": 0.25,
            "overlap": 0.5,
        },
        "music": {"n_signal": 1},
    }
    table = run(
        task[0],
        tmp_path,
        method=methods,
        forward=task[1],
        nulls=[[-40, 0, 30]],
        keywords=keywords,
        **options,
    )
    assert table.status.tolist() == ["done"]
    assert len(list(tmp_path.rglob("*_record.json"))) == len(methods)
    for name in (
        ("wnmv", "pd", "md", "music", "agmnRug", "sloreta")
        if locked
        else ("wnmv", "pd")
    ):
        assert eeg.error(stc(tmp_path, f"*model-{name}_*")) < 22, name
    if not locked:
        assert_same(
            stc(tmp_path, "*model-pd_*"), bp.pd_beamformer(eeg.raw, eeg.forward), 1e-4
        )
        cov = mne.make_ad_hoc_cov(eeg.raw.info)
        assert_same(
            stc(tmp_path, "*crlb*"),
            bp.crlb_map(eeg.forward, cov, info=eeg.raw.info),
            1e-4,
        )


def test_a_contrast_equals_mne_and_names_stay_text(eeg, task, tmp_path):
    options = {
        "conditions": "=1+<b>x",
        "baseline": (-0.4, 0),
        "active": (0, 0.4),
        "noise": "none",
    }
    run(task[0], tmp_path, forward=task[1], **options)
    samples = np.round(eeg.times * 250).astype(int)
    raw, covs = eeg.raw.copy().set_eeg_reference(projection=True), []
    for lags in (np.arange(-100, 0), np.arange(100)):
        spans = raw.get_data()[:, samples[:, None] + lags]
        flat = (spans - spans.mean(axis=2, keepdims=True)).reshape(32, -1)
        covs.append(
            mne.Covariance(np.cov(flat), raw.ch_names, [], raw.info["projs"], 1599)
        )
    filters = mne.beamformer.make_lcmv(
        raw.info, eeg.forward, covs[0] + covs[1], pick_ori="max-power", rank={"eeg": 31}
    )
    before, after = (mne.beamformer.apply_lcmv_cov(cov, filters).data for cov in covs)
    assert_same(stc(tmp_path), after / before - 1, 1e-4)

    run(task[0], tmp_path, "group")
    assert "\t'=1+<b>x\t" in (tmp_path / "group/group_peaks.tsv").read_text()
    for report in tmp_path.rglob("*report.html"):
        text = report.read_text(encoding="utf-8")
        assert "=1+&lt;b&gt;x" in text
        assert "<b>x" not in text


def test_heads_in_order_of_merit(data, tmp_path):
    sample, root = data / "meg_sample", tmp_path / "bids"
    info = mne.read_evokeds(sample / "left_auditory_mag-ave.fif")[0].info
    noise = 1e-13 * np.random.default_rng(0).normal(size=(info["nchan"], 6000))
    path, trans = (
        write(mne.io.RawArray(noise, info), root),
        mne.read_trans(sample / "sample_audvis_trunc-trans.fif"),
    )

    def head(name, **options):
        return run(root, tmp_path / name, dry_run=True, **options).head_model[0]

    assert head("a") == "template (fsaverage)"
    piped = root / "derivatives/mne-bids-pipeline/sub-01/meg/sub-01_task-rest_fwd.fif"
    piped.parent.mkdir(parents=True)
    piped.touch()
    assert head("a") == "mne-bids-pipeline's forward model"

    subject = root / "derivatives/freesurfer/subjects/sub-01"
    for name, folder in {"T1.mgz": "mri", "sample-1280-bem-sol.fif": "bem"}.items():
        (subject / folder).mkdir(parents=True)
        shutil.copyfile(sample / name, subject / folder / name)
    (subject / "mri/transforms").mkdir()
    (subject / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n1 0 0 7\n0 1 0 0\n0 0 1 0;\n"
    )
    marks = mne_bids.get_anat_landmarks(
        sample / "T1.mgz", info, trans, "sub-01", subject.parent
    )
    mne_bids.write_anat(
        sample / "T1.mgz",
        mne_bids.BIDSPath(subject="01", root=root, suffix="T1w"),
        marks,
    )
    sidecar = one(root, "*T1w.json")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text())), encoding="utf-16")
    assert (
        run(root, tmp_path / "b").head_model[0]
        == "FreeSurfer subject sub-01, with the dataset's landmarks"
    )
    forward = mne.read_forward_solution(one(tmp_path / "b", "*_fwd.fif"))
    np.testing.assert_allclose(
        np.linalg.inv(forward["mri_head_t"]["trans"]), trans["trans"], atol=1e-4
    )
    run(root, tmp_path / "b", "group")
    image, peak = (
        nibabel.load(one(tmp_path / "b/sub-01", "*.nii.gz")),
        pd.read_csv(tmp_path / "b/group/group_peaks.tsv", sep="\t"),
    )
    world = nibabel.affines.apply_affine(
        image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape)
    )
    np.testing.assert_allclose(
        peak.loc[0, ["x_mm", "y_mm", "z_mm"]].tolist(),
        world + np.array([7, 0, 0]),
        atol=0.1,
    )

    assert head("c", trans=sample / "sample_audvis_trunc-trans.fif").endswith(
        "the user's trans"
    )
    assert head("c", forward=piped, trans=path.fpath) == "the user's forward model"
