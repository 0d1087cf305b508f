"""Several runs of one person, long recordings, and the files for other programs."""

from datetime import UTC, datetime
from types import SimpleNamespace

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from scenes import distance

import mne_beamplus as bp
from mne_beamplus._cli.main import main
from mne_beamplus._inputs.clinical.clock import Clock
from mne_beamplus._spikes.report.summary_page import hourly_rates
from mne_beamplus._spikes.results import virtual

PLACES = np.array([[-0.05, 0.0, 0.065], [0.04, 0.03, 0.08]])


def test_three_meg_runs_and_an_unreadable_one(tmp_path, capsys):
    paths, helmet = (
        [tmp_path / f"run{i}_raw.fif" for i in range(4)],
        bp.make_sensors("neuromag"),
    )
    for i, rates in enumerate([[12, 0], [18, 12], [24, 0]]):
        info = mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))
        info["dev_head_t"]["trans"][:3, 3] += 0.0071 * np.eye(3)[i]
        raw = bp.simulate_spikes(
            info, pos=PLACES, ori=[0, 1, 0], rate=rates, duration=30, seed=i
        ).raw
        raw.set_meas_date(datetime(2020, 1, 1, 8 + 5 * i, tzinfo=UTC)).save(paths[i])
    paths[3].write_bytes(b"not a recording")
    out = tmp_path / "out"
    assert (
        main(
            [
                "spikes",
                *map(str, paths[::-1]),
                "--out",
                str(out),
                "--spacing",
                "12",
                "--quiet",
            ]
        )
        == 1
    )
    assert "1 of 4 recordings failed: run3_raw" in capsys.readouterr().err
    table = pd.read_csv(out / "foci.tsv", sep="\t").query("grade == 'likely'")
    assert list(table.columns[:5]) == ["x_mm", "y_mm", "z_mm", "g2", "n_spikes"]
    assert table.filter(like="n_spikes_run").to_numpy().tolist() == [
        [12, 9, 6],
        [0, 6, 0],
    ]
    page = (out / "report.html").read_text()
    assert all(
        text in page for text in ("in 3 of 3 runs", "run3_raw failed", "Time of day")
    )

    summary = bp.combine_scans([out / f"run{i}_raw" for i in range(3)])
    for focus, pos in zip(summary.foci, PLACES, strict=False):
        assert distance(focus.pos, pos) < 4
    np.testing.assert_allclose(summary.foci[0].rates, [12, 18, 24], rtol=0.05)


def test_rates_by_the_hour():
    night = SimpleNamespace(
        has_time_of_day=True,
        used=[[0, 2400]],
        clock=Clock.from_stored("2020-01-01T23:30:00+00:00", []),
    )
    rates = hourly_rates(
        [night, SimpleNamespace(has_time_of_day=False)],
        [[np.array([5.0, 9.0, 2000.0]), np.ones(9)]],
    )
    np.testing.assert_allclose(rates[0, [23, 0]], [2 / 30, 1 / 10])
    assert np.isnan(rates[0, 1:23]).all()


def test_refusals(scan, eeg, tmp_path):
    with pytest.raises(ValueError, match="same head"):
        bp.combine_scans([scan, bp.scan_spikes(eeg.raw, eeg.forward)])
    scan.save(tmp_path)
    with pytest.raises(FileExistsError, match="holds a scan"):
        bp.combine_scans([scan]).save(tmp_path, overwrite=True)


def test_a_long_recording_keeps_only_excerpts(eeg, tmp_path, monkeypatch):
    whole = bp.scan_spikes(eeg.raw, eeg.forward, tmin=3).virtual_sensors.get_data()
    monkeypatch.setattr(virtual, "MOST_HELD", 100)
    scan = bp.scan_spikes(eeg.raw, eeg.forward, tmin=3)
    scan.save(tmp_path / "some")
    scan.save(tmp_path / "all", whole_sensors=True)
    for kept in (scan, bp.read_spike_scan(tmp_path / "all")):
        np.testing.assert_allclose(kept.virtual_sensors.get_data(), whole, atol=1e-15)
    stored = bp.read_spike_scan(tmp_path / "some")
    some = stored.virtual_sensors.get_data(reject_by_annotation="NaN")
    np.testing.assert_allclose(
        some[np.isfinite(some)], whole[np.isfinite(some)], atol=1e-15
    )
    assert np.isfinite(
        some[0, np.round((scan.foci[0].times - 3) * 250).astype(int)]
    ).all()
    assert np.isnan(some).mean() > 0.3
    assert "Focus 1 (likely)" in stored.report().get_contents()[0]


def test_exports_are_read_back(scan, template, tmp_path):
    scan.save(tmp_path)
    for name in ("marks-annot.txt", "marks.edf"):
        notes = mne.read_annotations(tmp_path / name)
        np.testing.assert_allclose(notes.onset, scan.annotations.onset, atol=1e-6)
        assert sorted(notes.description) == sorted(scan.annotations.description)
    np.testing.assert_allclose(
        mne.read_dipole(tmp_path / "foci.dip").pos, scan.to_dipoles().pos, atol=1e-5
    )
    image, table = nibabel.load(tmp_path / "foci.nii.gz"), scan.to_data_frame()
    for row in table[:2].itertuples():
        points = nibabel.affines.apply_affine(
            image.affine, np.argwhere(image.get_fdata() == row.focus)
        )
        np.testing.assert_allclose(
            points.mean(axis=0), [row.x_mm, row.y_mm, row.z_mm], atol=0.5
        )
        assert np.cbrt(8 * len(points) / (4 / 3 * np.pi)) == pytest.approx(
            row.radius_mm, abs=0.5
        )
