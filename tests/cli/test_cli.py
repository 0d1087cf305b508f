import os
import re
import subprocess
import sys
from math import dist

import mne
import numpy as np
import pandas as pd
import pytest
from scenes import distance, marked

import mne_beamplus as bp
from mne_beamplus._bids.options import ESTIMATORS
from mne_beamplus._cli import spikes
from mne_beamplus._cli.bids_arguments import METHODS
from mne_beamplus._cli.main import main

XYZ = ["x_mm", "y_mm", "z_mm"]


def run(*words):
    return main([str(word) for word in words])


def foci(folder):
    return pd.read_csv(folder / "foci.tsv", sep="\t")


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the scan, and has tests of its own."""
    monkeypatch.setattr(bp.SpikeScan, "report", lambda _, **options: mne.Report())


def test_demo_finds_its_foci(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    found = re.findall(r"Focus (\d) is ([\d.]+) mm", capsys.readouterr().out)
    assert sorted(rank for rank, _ in found) == ["1", "2"]
    assert max(float(error) for _, error in found) < 3
    written = {path.name for path in tmp_path.iterdir()}
    assert {
        "report.html",
        "foci.tsv",
        "spikes.tsv",
        "g2.nii.gz",
        "virtual_sensors_raw.fif",
    } < written


def test_the_patients_focus_comes_first(data, tmp_path, no_report):
    assert (
        run(
            "spikes",
            data / "epilepsy/michigan_tle_raw.fif",
            "--tmax",
            350,
            "--out",
            tmp_path,
        )
        == 0
    )
    first = foci(tmp_path).iloc[0]
    peak = first[["peak_x_mm", "peak_y_mm", "peak_z_mm"]].tolist()
    assert dist(peak, (56, 21, 0)) < 12
    assert (first.grade, first.region[:14]) == ("likely", "right temporal")
    assert 38 <= first.n_spikes <= 80  # 38 stand out above 20 Hz alone
    assert first.g2 == pytest.approx(50, rel=0.1)
    average = mne.read_evokeds(tmp_path / "averages-ave.fif", "focus_1")
    largest = np.argsort(-np.ptp(average.data, axis=1))[:2]
    assert {average.ch_names[i] for i in largest} == {"F8", "T4"}
    # A plain least-squares scan of that average gives an independent position.
    forward = bp.make_template_forward(average.info, spacing=5)
    gain = forward["sol"]["data"].T.reshape(-1, 3, len(average.ch_names))
    fields = np.linalg.qr((gain - gain.mean(axis=2, keepdims=True)).mT)[0]
    best = np.linalg.norm(average.get_data(tmin=0)[:, 0] @ fields, axis=1).argmax()
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    assert (
        dist(
            first[XYZ],
            1e3 * mne.transforms.apply_trans(to_mri, forward["source_rr"][best]),
        )
        < 15
    )


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("ending", [".FIF", ".EDF", ".vhdr", ".set"])
def test_clinical_exports(simulation, scan, tmp_path, ending, no_report):
    raw = (
        simulation.raw.copy()
        .set_montage(None)
        .rename_channels(lambda n: f"EEG {n.upper()}-REF")
    )
    path = tmp_path / f"ward 3{ending.lower()}"
    if ending == ".FIF":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    path = path.rename(path.with_suffix(ending))
    assert (
        run("spikes", path, "--out", tmp_path / "out", "--spacing", 10, "--quiet") == 0
    )
    assert (
        dist(foci(tmp_path / "out").loc[0, XYZ], scan.to_data_frame().loc[0, XYZ]) < 0.5
    )


def test_own_forward_and_times_from_the_start_of_the_file(both, tmp_path):
    paths = [tmp_path / name for name in ("a_raw.fif", "a-fwd.fif", "a-cov.fif")]
    for part, path in zip((both.raw, both.forward, both.noise_cov), paths, strict=True):
        part.save(path)
    options = [
        "--forward",
        paths[1],
        "--noise-cov",
        paths[2],
        "--tmin",
        20,
        "--band",
        15,
        60,
    ]
    assert run("spikes", paths[0], *options, "--out", tmp_path / "out") == 0
    onsets = (
        pd.read_csv(tmp_path / "out/spikes.tsv", sep="\t").query("focus == 1").onset
    )
    np.testing.assert_allclose(onsets, both.times[both.times > 20.5], atol=0.006)
    assert distance(bp.read_spike_scan(tmp_path / "out").foci[0].pos, both.pos) < 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.edf"], "does not exist"),
        (["empty.edf"], "is empty"),
        (["cut_raw.fif"], "Cannot read the recording"),
        (["good_raw.fif", "--out", "."], "is not empty"),
        (["good_raw.fif", "--out", "empty.edf/sub"], "is a file"),
        (
            ["good_raw.fif", "--forward", "good_raw.fif"],
            "Cannot read the forward model",
        ),
        (["good_raw.fif", "--band", "20", "400"], "Nyquist"),
        (["good_raw.fif", "--tmin", "99"], "select no data"),
        (["good_raw.fif", "--spacing", "0.01"], "GB of memory"),
        (["good_raw.fif", "--montage", "nothing"], "neither a file"),
    ],
)
def test_errors_take_one_line(eeg, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    eeg.raw.save("good_raw.fif")
    (tmp_path / "empty.edf").touch()
    (tmp_path / "cut_raw.fif").write_bytes(
        (tmp_path / "good_raw.fif").read_bytes()[:500_000]
    )
    assert run("spikes", *words, *["--out", "out"] * ("--out" not in words)) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert len(list(tmp_path.iterdir())) == 3


def test_a_read_only_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert run("demo", "--out", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "is read-only" in line


@pytest.mark.filterwarnings("default")
def test_a_messy_file_gives_the_same_focus(eeg, tmp_path, no_report):
    """Many cases at once: order, reference, a flat channel, offset, hum, NaN, padding, crop."""
    rng = np.random.default_rng(0)
    data = eeg.raw.get_data() - eeg.raw.get_data("T7") + rng.normal(0, 1e-2, (32, 1))
    data += rng.normal(0, 1e-4, (32, 1)) * np.sin(2 * np.pi * 50 * eeg.raw.times)
    data[:, 2500:2600], data[5] = np.nan, 0.0
    raw = mne.io.RawArray(
        np.pad(data, ((0, 0), (0, 500))), eeg.raw.info, first_samp=321
    )
    raw.set_annotations(mne.Annotations(10, 0.4, "BAD_lost"))
    raw.reorder_channels(list(rng.permutation(raw.ch_names))).save(
        tmp_path / "a_raw.fif", fmt="double"
    )
    eeg.forward.save(tmp_path / "a-fwd.fif")
    assert (
        run(
            "spikes",
            tmp_path / "a_raw.fif",
            "--forward",
            tmp_path / "a-fwd.fif",
            "--out",
            tmp_path / "out",
        )
        == 0
    )
    first = bp.read_spike_scan(tmp_path / "out").foci[0]
    assert distance(first.pos, eeg.pos) < 3
    assert marked(first, eeg.times) > 0.8


def test_interrupt(tmp_path, monkeypatch, capsys):
    def interrupt(**_):
        raise KeyboardInterrupt

    monkeypatch.setattr(spikes, "simulate_spikes", interrupt)
    assert run("demo", "--out", tmp_path / "out") == 130
    assert capsys.readouterr().err == "mne-beamplus: error: Interrupted.\n"
    assert not any(tmp_path.iterdir())


def test_usage_error_from_a_shell():
    done = subprocess.run(
        [sys.executable, "-m", "mne_beamplus", "spikes"], capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


def test_help_imports_nothing_heavy_and_lists_every_method():
    code = (
        "import sys, mne_beamplus._cli.main as m; m.make_parser(); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"mne", "numpy"} & set(loaded.stdout.split())
    assert tuple(ESTIMATORS) == METHODS


def test_the_commands_report_has_its_pictures(tmp_path):
    path = tmp_path / "spikes_raw.fif"
    bp.simulate_spikes(duration=30, seed=0).raw.save(path)
    words = ["spikes", str(path), "--spacing", "15", "--n-jobs", "2", "--out"]
    assert main([*words, str(tmp_path / "one")]) == 0
    report = (tmp_path / "one/report.html").read_text("utf-8")
    assert report.count('<img class="img-fluid"') >= 8
