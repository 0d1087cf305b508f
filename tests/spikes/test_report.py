import re

import nibabel
import numpy as np
import pytest
from scenes import distance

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
    red, _, blue = np.moveaxis(axial.images[0].get_array() / 255, 2, 0)
    half = red.shape[1] // 2
    assert red[:, :half].mean() > 0.9 > 0.1 > red[:, half:].mean()
    assert (red != blue)[:, :half].sum() > (red != blue)[:, half:].sum() == 0
    assert min(axial.texts, key=lambda text: text.get_position()[0]).get_text() == "L"


def test_each_focus_has_its_own_image(scan, simulation, template, tmp_path):
    scan.save(tmp_path)
    for kept in (scan, bp.read_spike_scan(tmp_path)):
        assert len(kept.images) == len(kept.foci)
        for image, pos in zip(kept.images, simulation.pos, strict=False):
            source, time = np.unravel_index(image.data.argmax(), image.shape)
            assert distance(template["source_rr"][source], pos) < 10
            assert abs(image.times[time]) < 0.01


def test_figures_for_scripts_and_notebooks(scan, template):
    assert len(scan.plot().subfigs) == 3  # the overview, and both foci
    place = scan.to_data_frame().iloc[1]
    assert scan.plot(1).axes[2].get_title() == f"z = {place.z_mm:.0f} mm"
    with pytest.raises(ValueError, match="no index"):
        scan.plot(99)
    image = bp.to_nifti(scan.images[1].copy().crop(0, 0), template)
    peak = np.unravel_index(image.get_fdata().argmax(), image.shape)
    x = nibabel.affines.apply_affine(image.affine, peak)[0]
    assert (
        bp.plot_map(scan.images[1], template).axes[0].get_title() == f"x = {x:.0f} mm"
    )
    assert f"µV at {scan.foci[0].electrode}" in scan._repr_html_()


def test_the_traces_are_the_recordings(scan, simulation):
    snippets, raw = scan._findings.snippets, simulation.raw  # noqa: SLF001
    likely = [f for f in scan.foci if f.grade == "likely"]
    assert (snippets.events[:, 0] < len(likely)).sum() == sum(
        len(f.times) for f in likely
    )
    assert snippets.starts[:60].tolist() == list(range(60))
    ours = np.hstack(list(snippets.codes * snippets.steps[..., None]))[:, 1000:11_000]
    theirs = (
        raw.copy()
        .set_eeg_reference()
        .filter(1, 70)
        .resample(200)
        .get_data(snippets.channels)
    )
    assert (
        np.corrcoef(ours[: len(theirs)].ravel(), theirs[:, 1000:11_000].ravel())[0, 1]
        > 0.93
    )
