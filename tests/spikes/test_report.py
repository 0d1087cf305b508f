import re

import nibabel
import numpy as np
import pytest

import mne_beamplus as bp
from mne_beamplus._anatomy.slices import BrainSlices
from mne_beamplus._forward.sources import Sources


def test_report_is_complete_offline_and_keeps_text_as_text(both, tmp_path):
    name = "<b>$x_{</b>"
    raw = both.raw.copy().rename_channels({"Fz": name})
    raw["Pz", :] = 0.0
    with pytest.warns(RuntimeWarning, match="Pz"):
        scan = bp.scan_spikes(raw, both.forward)
    scan.report().save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in (
        "not for diagnosis",
        "g2 over time",
        "flat: Pz",
        "39.3 s used",
        "52 GRAD",
    ):
        assert words in page
    assert name not in page
    assert "&lt;b&gt;$x_{&lt;/b&gt;" in page
    assert page.count("data:image/png") >= 2 * len(scan.foci) + 5
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=\"http", page)


def test_slices_show_the_subjects_mri_with_left_on_the_left(template, tmp_path):
    volume = np.zeros((64,) * 3, np.uint8)
    volume[32:] = 100  # FreeSurfer's first axis runs from right to left
    affine = np.array(
        [[-4.0, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1]]
    )
    (tmp_path / "fsaverage/mri").mkdir(parents=True)
    nibabel.save(nibabel.MGHImage(volume, affine), tmp_path / "fsaverage/mri/T1.mgz")
    brain = BrainSlices(Sources.from_forward(template), tmp_path)
    axial = brain.plot(1.0 * (brain.points[:, 0] < -20), "left", np.zeros(3), []).axes[
        2
    ]
    anatomy, colours = (image.get_array() for image in axial.images)
    half = anatomy.shape[1] // 2
    assert anatomy[:, :half].mean() > 0.9 > 0.1 > anatomy[:, half:].mean()
    assert colours[:, :half].count() > colours[:, half:].count() == 0
    assert min(axial.texts, key=lambda text: text.get_position()[0]).get_text() == "L"
