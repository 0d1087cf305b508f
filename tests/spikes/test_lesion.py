"""A lesion's mask is drawn and measured, or refused if it is not of this head."""

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine, from_matvec

import mne_beamplus as bp
from mne_beamplus._anatomy.slices import LESION_COLOUR
from mne_beamplus._cli.main import main

AFFINE = from_matvec(np.diag([-2.0, 2, 2]), [120, -140, -100])
POINTS = apply_affine(AFFINE, np.moveaxis(np.indices((120, 130, 110)), 0, -1))
XYZ = ["x_mm", "y_mm", "z_mm"]


def ball(centre, radius=10, code="aligned"):
    mask = np.linalg.norm(POINTS - centre, axis=-1) < radius
    image = nibabel.Nifti1Image(mask.astype(np.uint8), AFFINE)
    image.set_sform(AFFINE, code)
    return image


def test_distances_and_pictures(scan, simulation, template, tmp_path):
    centre = scan.foci[0].coordinates
    bp.scan_spikes(simulation.raw, template, lesion=ball(centre)).save(tmp_path)
    stored = bp.read_spike_scan(tmp_path)
    table = stored.to_data_frame()
    apart = np.linalg.norm(table[XYZ] - centre, axis=1)
    assert table.lesion_mm[0] == 0
    assert table.lesion_mm[1] == pytest.approx(apart[1] - 10, abs=1.5)
    assert bp.combine_scans([stored]).to_data_frame().lesion_mm[0] == 0
    assert scan.to_data_frame().lesion_mm.isna().all()
    for ax in stored.plot(0).axes[:3]:
        assert (ax.images[0].get_array() == LESION_COLOUR).all(axis=2).sum() > 30
    assert "Focus 1 lies within it." in stored.report().html[0]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (ball([100, 90, -70]), "misses the brain"),
        (
            nibabel.Nifti1Image(
                np.asarray(ball([0, 0, 0]).dataobj), np.diag([2, 2, 2, 1])
            ),
            "misses",
        ),
        (ball([0, 0, 0], 0), "is empty"),
        (ball([0, -20, 10], 80), "no lesion"),
        (ball([30, 0, 20], code="scanner"), "in a scanner's space"),
        (ball([30, 0, 20], code="unknown"), "does not say where"),
    ],
)
def test_a_mask_of_another_head_is_refused(simulation, template, mask, message):
    with pytest.raises(ValueError, match=message):
        bp.scan_spikes(simulation.raw, template, lesion=mask)


def test_the_flags(simulation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bp.SpikeScan, "report", lambda _, **options: mne.Report())
    simulation.raw.save("a_raw.fif")
    ball([40, 0, 20], code="mni").to_filename("mask.nii.gz")
    words = "spikes a_raw.fif --spacing 15 --out out --threshold 9 --lesion mask.nii.gz"
    assert main(words.split()) == 0
    assert pd.read_csv("out/foci.tsv", sep="\t").lesion_mm[0] > 0
    assert pd.read_csv("out/spikes.tsv", sep="\t").height_sd.abs().min() >= 9
