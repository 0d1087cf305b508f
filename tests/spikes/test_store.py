import json
from dataclasses import asdict
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine

import mne_beamplus as bp
from mne_beamplus._spikes.files import store


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_equal_scans(ours, theirs):
    np.testing.assert_equal(
        [asdict(f) for f in ours.foci], [asdict(f) for f in theirs.foci]
    )
    for name, stc in theirs.maps.items():
        assert (type(ours.maps[name]), ours.maps[name].subject) == (
            type(stc),
            stc.subject,
        )
        np.testing.assert_equal(ours.maps[name].data, stc.data)
        np.testing.assert_equal(ours.maps[name].vertices, stc.vertices)
    np.testing.assert_equal(
        ours.virtual_sensors.get_data(), theirs.virtual_sensors.get_data()
    )
    assert ours.annotations == theirs.annotations
    pd.testing.assert_frame_equal(ours.to_data_frame(), theirs.to_data_frame())


def test_round_trip(scan, tmp_path):
    scan.save(tmp_path / "new" / "scan")
    assert_equal_scans(bp.read_spike_scan(tmp_path / "new" / "scan"), scan)


@pytest.mark.parametrize("kind", ["surface", "discrete", "mixed"])
@pytest.mark.parametrize("threshold", [6, 1000])
def test_round_trip_and_report_of_other_spaces(spaces, tmp_path, kind, threshold):
    raw = spaces[kind].raw.copy().set_meas_date(1e9).crop(3)
    scan = bp.scan_spikes(
        raw, spaces[kind].forward, threshold=threshold, tmin=1, n_foci=1
    )
    scan.save(tmp_path)
    again = bp.read_spike_scan(tmp_path)
    assert_equal_scans(again, scan)
    assert ("Nothing crossed" in "".join(again.report().html)) == (threshold == 1000)


def test_version_1_still_opens():
    """The folder was written by the release that brought in version 1."""
    folder = Path(__file__).parent / "stored_v1"
    scan, table = bp.read_spike_scan(folder), pd.read_csv(folder / "foci.tsv", sep="\t")
    numbers = table.drop(columns="flags")
    np.testing.assert_allclose(
        scan.to_data_frame()[numbers.columns], numbers, atol=1e-4
    )
    assert len(scan.annotations) == table.n_spikes.sum() > 0
    assert {focus.grade for focus in scan.foci} == {"uncertain"}
    assert "Focus 1 (uncertain)" in scan.report().get_contents()[0]


def test_version_2_still_opens(tmp_path):
    """The folder was written by release f902556. Saved again, it loses nothing either."""
    folder = Path(__file__).parent / "stored_v2"
    scan, table = bp.read_spike_scan(folder), pd.read_csv(folder / "foci.tsv", sep="\t")
    scan.save(tmp_path)
    assert_equal_scans(bp.read_spike_scan(tmp_path), scan)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "foci.tsv", sep="\t")[table.columns], table
    )
    old, new = (json.loads((f / "scan.json").read_text()) for f in (folder, tmp_path))
    for before, after in zip(old["foci"], new["foci"], strict=True):
        assert before.items() <= after.items()
    assert old["provenance"].items() <= new["provenance"].items()
    assert (scan.foci[0].lobes, scan.foci[0].runs.shape) == ({}, (0, 2))
    assert scan.foci[0].region in scan.verdict
    assert "Focus 1 (likely)" in scan.report().get_contents()[0]


def test_version_3_still_opens(tmp_path):
    """The folder was written by release 26c10a2, whose seizures have no grades."""
    folder = Path(__file__).parent / "stored_v3"
    scan = bp.read_spike_scan(folder)
    scan.save(tmp_path)
    assert_equal_scans(bp.read_spike_scan(tmp_path), scan)
    for name in ("foci.tsv", "seizures.tsv"):
        old, new = (pd.read_csv(f / name, sep="\t") for f in (folder, tmp_path))
        pd.testing.assert_frame_equal(new[old.columns], old)
    old, new = (np.load(f / "arrays.npz") for f in (folder, tmp_path))
    with old, new:
        np.testing.assert_equal({key: new[key] for key in old}, dict(old))
    assert (scan.seizures[0].grade, scan.seizures[0].side) == ("uncertain", "left")
    assert "".join(scan.report().html).count('alt="Onset"') == 1


def test_tables_and_images_share_coordinates(scan, template, tmp_path):
    scan.save(tmp_path)
    table, image = (
        pd.read_csv(tmp_path / "foci.tsv", sep="\t"),
        nibabel.load(tmp_path / "g2.nii.gz"),
    )
    assert list(table.columns[:5]) == ["x_mm", "y_mm", "z_mm", "g2", "n_spikes"]
    peaks = table[["peak_x_mm", "peak_y_mm", "peak_z_mm"]].to_numpy()
    voxels = apply_affine(np.linalg.inv(image.affine), peaks).round().astype(int)
    np.testing.assert_allclose(image.get_fdata()[tuple(voxels.T)], table.g2, atol=1e-3)
    in_mri = 1e3 * apply_affine(
        np.linalg.inv(template["mri_head_t"]["trans"]), scan.to_dipoles().pos
    )
    np.testing.assert_allclose(table[["x_mm", "y_mm", "z_mm"]], in_mri, atol=1e-3)
    spikes = pd.read_csv(tmp_path / "spikes.tsv", sep="\t")
    np.testing.assert_allclose(
        spikes.onset[spikes.focus == 1], scan.foci[0].times, atol=1e-4
    )


def test_nothing_is_lost(scan, tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    scan.save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        scan.save(tmp_path)

    moves, replace = [], Path.replace

    def interrupted(source, target):
        moves.append(source)
        if len(moves) == 14:
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            scan.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    scan.save(tmp_path, overwrite=True)
    assert contents(tmp_path).keys() == before.keys()


def test_a_failed_save_leaves_nothing(scan, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(store, "export", full_disk)
    with pytest.raises(OSError, match="No space"):
        scan.save(tmp_path / "a" / "b")
    assert not any(tmp_path.iterdir())


def test_newer_damaged_and_missing_scans(scan, tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no spike scan"):
        bp.read_spike_scan(tmp_path)
    scan.save(tmp_path)
    header = json.loads((tmp_path / "scan.json").read_text())
    (tmp_path / "scan.json").write_text(json.dumps(header), encoding="utf-16")
    assert len(bp.read_spike_scan(tmp_path).foci) == len(scan.foci)
    (tmp_path / "arrays.npz").write_bytes((tmp_path / "arrays.npz").read_bytes()[:999])
    with pytest.raises(ValueError, match="damaged"):
        bp.read_spike_scan(tmp_path)
    (tmp_path / "scan.json").write_text(json.dumps(header | {"format_version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        bp.read_spike_scan(tmp_path)
