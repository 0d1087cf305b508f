"""Our results in MNE's real windows. Set MNE_BEAMPLUS_SCREENSHOTS to a folder to keep them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from nilearn import datasets, image

import mne_beamplus as bp
from mne_beamplus._anatomy.template_bem import fsaverage_file


@pytest.fixture(scope="module")
def screen():
    """Qt aborts the process where it cannot start, so another process tries first."""
    code = "from qtpy.QtWidgets import QApplication; QApplication([])"
    if subprocess.run([sys.executable, "-c", code], capture_output=True).returncode:
        stop = (
            pytest.fail
            if os.environ.get("MNE_BEAMPLUS_REQUIRE_VIEWERS")
            else pytest.skip
        )
        stop("needs a display, or Xvfb and Qt's libraries (see docs/development.md)")
    mne.viz.set_3d_backend("pyvistaqt")
    yield
    mne.viz.close_all_3d_figures()


@pytest.fixture(scope="module")
def anatomy(spaces, subjects_dir):
    """fsaverage without a download: nilearn's surfaces and image, and MNE's skull."""
    subject = subjects_dir / "fsaverage"
    for folder in ("mri/transforms", "bem"):
        (subject / folder).mkdir(parents=True, exist_ok=True)
    cube = np.array(
        [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]], float
    )
    t1 = image.resample_img(
        datasets.load_mni152_template(resolution=2), cube, (256,) * 3, "nearest"
    )
    nibabel.save(
        nibabel.MGHImage((200 * t1.get_fdata()).astype(np.uint8), cube),
        subject / "mri/T1.mgz",
    )
    (subject / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n1 0 0 0\n0 1 0 0\n0 0 1 0;\n"
    )
    shutil.copyfile(fsaverage_file("head"), subject / "bem/fsaverage-head.fif")
    meshes, depth = (
        datasets.load_fsaverage("fsaverage5"),
        datasets.load_fsaverage_data("fsaverage5", data_type="curvature"),
    )
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in (
            ("inflated", "inflated"),
            ("pial", "pial"),
            ("sphere.reg", "sphere"),
        ):
            mesh = meshes[key].parts[side]
            mne.write_surface(
                subject / f"surf/{hemi}.{name}",
                mesh.coordinates,
                mesh.faces,
                overwrite=True,
            )
        nibabel.freesurfer.write_morph_data(
            subject / f"surf/{hemi}.curv", depth.data.parts[side]
        )
    return subjects_dir


def shown(pixels, name):
    """Keep a screenshot, and return the number of its pixels that have a colour."""
    if folder := os.environ.get("MNE_BEAMPLUS_SCREENSHOTS"):
        from matplotlib.image import imsave

        imsave(Path(folder, f"{name}.png"), pixels)
    return (np.ptp(pixels[..., :3].astype(int), axis=2) > 60).sum()


def drawn(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


@pytest.mark.parametrize("kind", ["surface", "volume", "mixed"])
@pytest.mark.parametrize("vector", [False, True])
def test_estimates_in_3d(screen, spaces, anatomy, kind, vector):
    scene = spaces[kind]
    if vector:
        cov = mne.compute_raw_covariance(scene.raw)
        filters = bp.make_beamformer(
            scene.raw.info,
            scene.forward,
            cov,
            scene.noise_cov,
            method="wnmv",
            pick_ori="vector",
        )
        stc = bp.apply_beamformer(
            scene.raw, filters, tmin=scene.times[0], tmax=scene.times[0] + 0.01
        )
    else:
        stc = bp.sam_kurtosis(scene.raw, scene.forward)
    options = {
        "subjects_dir": anatomy,
        "hemi": "both",
        "views": "dorsal",
        "size": (700, 450),
        "time_viewer": False,
    }
    options |= (
        {} if kind == "surface" else {"src": scene.forward["src"], "surface": "white"}
    )
    if vector:
        options.pop("surface", None)
    brain = (stc.plot_3d if kind == "volume" else stc.plot)(**options)
    assert shown(brain.screenshot(), f"{kind}-{vector}") > 300
    brain.close()


@pytest.mark.filterwarnings("ignore:You are using the 'agg'")  # nilearn 0.13
def test_a_volume_on_slices(scan, template, anatomy):
    figure = scan.maps["g2"].plot(template["src"], subjects_dir=anatomy, show=False)
    assert shown(drawn(figure), "slices") > 300


def test_dipoles(screen, scan, template, anatomy, eeg):
    place = {
        "trans": template["mri_head_t"],
        "subject": "fsaverage",
        "subjects_dir": anatomy,
    }
    figure = scan.to_dipoles()[:2].plot_locations(**place, mode="orthoview", show=False)
    assert shown(drawn(figure), "orthoview") > 30
    sample = round(eeg.times[0] * 250)
    (dipole,) = bp.fit_dipoles(
        mne.EvokedArray(eeg.raw.get_data()[:, sample : sample + 2], eeg.raw.info),
        eeg.forward,
        n_dipoles=1,
    )
    figure = mne.viz.plot_alignment(
        **place, surfaces={"white": 0.3}, coord_frame="head"
    )
    dipole.plot_locations(
        **place, mode="sphere", coord_frame="head", scale=0.01, color="red", fig=figure
    )
    figure.plotter.render()
    assert shown(figure.plotter.screenshot(), "sphere") > 30


@pytest.mark.parametrize("backend", ["matplotlib", "qt"])
@pytest.mark.parametrize("date", [None, 1e9])
def test_review(screen, eeg, backend, date):
    raw = eeg.raw.copy().set_meas_date(date).crop(2)
    scan = bp.scan_spikes(raw, eeg.forward, tmin=4)
    with mne.viz.use_browser_backend(backend):
        browser = scan.review(raw, show=backend == "qt")
        joined = browser.mne.inst
        assert joined.ch_names[browser.mne.ch_order[0]] == "focus_1"
        marks = joined.annotations.onset[joined.annotations.description == "focus_1"]
        np.testing.assert_allclose(marks, eeg.times[eeg.times > 6.4], atol=0.01)
        trace = joined.get_data("focus_1")[0]
        assert (
            trace[
                joined.time_as_index(marks - joined.first_time, use_rounding=True)
            ].min()
            > 3 * trace.std()
        )
        if backend == "qt":
            from qtpy.QtGui import QImage
            from qtpy.QtTest import QTest

            QTest.qWait(500)
            picture = (
                browser.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
            )
            pixels = np.array(picture.constBits()).reshape(
                picture.height(), picture.width(), 4
            )
        else:
            pixels = drawn(browser)
        assert shown(pixels, f"review-{backend}") > 100
        browser.close() if backend == "qt" else None
        other = scan.virtual_sensors.plot(show=False)
        assert "focus_1" in other.mne.inst.annotations.description
        other.close() if backend == "qt" else None
    with pytest.raises(ValueError, match="not the recording"):
        scan.review(raw.copy().crop(10))


def test_morphing_labels_and_files(spaces, anatomy, tmp_path):
    for kind, scene in spaces.items():
        stc = bp.music(scene.raw, scene.forward)
        stc.save(tmp_path / kind, ftype="h5")
        again = mne.read_source_estimate(tmp_path / f"{kind}-stc.h5")
        assert (type(again), again.subject) == (type(stc), "fsaverage")
        np.testing.assert_array_equal(again.data, stc.data)

    scene = spaces["surface"]
    stc = bp.sam_kurtosis(scene.raw, scene.forward, metric="windows")
    label = mne.Label(stc.lh_vertno[:9], hemi="lh", subject="fsaverage")
    course = stc.extract_label_time_course(label, scene.forward["src"], mode="mean")
    np.testing.assert_allclose(course[0], stc.data[:9].mean(axis=0))
    morph = mne.compute_source_morph(
        stc, "fsaverage", "fsaverage", anatomy, spacing=4, smooth="nearest"
    )
    assert morph.apply(stc).data.max() == pytest.approx(stc.data.max())

    scene = spaces["volume"]
    stc, t1 = (
        bp.music(scene.raw, scene.forward),
        nibabel.load(anatomy / "fsaverage/mri/T1.mgz"),
    )
    left = np.zeros(t1.shape, np.uint8)
    left[130:] = 1
    nibabel.save(nibabel.MGHImage(left, t1.affine), tmp_path / "atlas.mgz")
    src = scene.forward["src"]
    course = mne.extract_label_time_course(
        stc,
        (tmp_path / "atlas.mgz", {"left": 1}),
        src,
        mode="mean",
        mri_resolution=False,
    )
    inside = bp.to_nifti(stc, scene.forward)
    x = nibabel.affines.apply_affine(inside.affine, np.argwhere(inside.get_fdata()))[
        :, 0
    ]
    assert course[0, 0] == pytest.approx(
        inside.get_fdata()[inside.get_fdata() > 0][x < -1].mean(), rel=1e-5
    )
