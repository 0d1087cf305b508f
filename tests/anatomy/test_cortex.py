"""The template's cortex, and its folder for MNE's own tools."""

import mne
import numpy as np
import pytest
from scenes import distance

import mne_beamplus as bp


@pytest.fixture(scope="module")
def cortex():
    info = bp.make_sensors("eeg")
    forward = bp.make_template_forward(info, spacing="ico3")
    source = np.linalg.norm(
        forward["source_rr"] - [0.04, 0.015, 0.095], axis=1
    ).argmin()
    field = forward["sol"]["data"][:, 3 * source + 2]
    evoked = mne.EvokedArray(2e-8 * field[:, None], info).set_eeg_reference(
        projection=True
    )
    return evoked, forward, forward["source_rr"][source]


def test_the_cortex_has_fsaverages_vertices(cortex):
    for part in cortex[1]["src"]:
        np.testing.assert_array_equal(part["vertno"], np.arange(642))
    with pytest.raises(ValueError, match="ico4"):
        bp.make_template_forward(cortex[0].info, spacing="oct6")


def test_mne_morphs_labels_and_fits_with_the_folder(cortex):
    (evoked, forward, pos), folder = cortex, bp.template_subjects_dir()
    stc = bp.scan_dipole(evoked, forward)
    morph = mne.compute_source_morph(
        stc, subjects_dir=folder, spacing=4, smooth="nearest"
    )
    assert morph.apply(stc).data.max() == pytest.approx(stc.data.max())

    labels = mne.read_labels_from_annot("fsaverage", "aal", subjects_dir=folder)
    values = mne.extract_label_time_course(
        stc, labels, forward["src"], "max", allow_empty="ignore"
    )
    assert labels[values.argmax()].name in (
        "precentral_gyrus-rh",
        "postcentral_gyrus-rh",
    )

    bem = folder / "fsaverage/bem/fsaverage-1280-1280-1280-bem-sol.fif"
    cov = mne.make_ad_hoc_cov(evoked.info)
    assert distance(mne.fit_dipole(evoked, cov, bem, "fsaverage")[0].pos[0], pos) < 5


def test_a_damaged_folder_is_mended_and_keeps_the_users_files():
    subject = bp.template_subjects_dir() / "fsaverage"
    content = (subject / "mri/transforms/talairach.xfm").read_bytes()
    (subject / "mri/transforms/talairach.xfm").write_text("")
    (subject / "label/lh.mine.label").write_text("mine")
    assert bp.template_subjects_dir() == subject.parent
    assert (subject / "mri/transforms/talairach.xfm").read_bytes() == content
    assert (subject / "label/lh.mine.label").read_text() == "mine"


def test_magnetometers_on_the_scalp_hear_more_than_a_helmet():
    helmet = bp.make_sensors("neuromag")
    arrays = [mne.pick_info(helmet, mne.pick_types(helmet, meg="mag"))]
    arrays += [bp.make_sensors(name) for name in ("opm", "opm-triaxial")]
    squid, radial, triaxial = (
        bp.make_template_forward(info, spacing=20)["sol"]["data"] for info in arrays
    )
    assert (len(radial), len(triaxial)) == (64, 192)
    np.testing.assert_allclose(triaxial[::3], radial)
    assert radial.std() > 1.5 * squid.std()
    axes = np.array([ch["loc"][9:] for ch in arrays[2]["chs"]]).reshape(-1, 3, 3)
    np.testing.assert_allclose(
        axes @ axes.mT, np.tile(np.eye(3), (64, 1, 1)), atol=1e-6
    )
