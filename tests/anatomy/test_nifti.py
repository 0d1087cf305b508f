import mne
import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scenes import sphere_forward, sphere_model

import mne_beamplus as bp


def numbered(forward, n_times=1):
    values = np.arange(1.0, forward["nsource"] + 1)[:, None] * np.ones(n_times)
    return mne.VolSourceEstimate(values, [forward["src"][0]["vertno"]], 0.5, 0.25)


def values_at(image, millimetres):
    voxels = apply_affine(np.linalg.inv(image.affine), millimetres)
    np.testing.assert_allclose(voxels, voxels.round(), atol=1e-3)
    return image.get_fdata()[tuple(voxels.round().astype(int).T)]


def test_without_an_mri(eeg):
    stc = numbered(eeg.forward)
    image = bp.to_nifti(stc, eeg.forward)
    np.testing.assert_array_equal(
        values_at(image, 1e3 * eeg.forward["source_rr"]), stc.data[:, 0]
    )
    assert image.get_fdata().sum() == stc.data.sum()


def test_some_sources_and_several_times(eeg):
    stc = numbered(eeg.forward, 3)
    part = mne.VolSourceEstimate(stc.data[5::7], [stc.vertices[0][5::7]], 0.5, 0.25)
    image = bp.to_nifti(part, eeg.forward)
    np.testing.assert_array_equal(
        values_at(image, 1e3 * eeg.forward["source_rr"][5::7]), part.data
    )
    assert image.header.get_zooms() == pytest.approx((15, 15, 15, 0.25))


def test_mri_off_the_origin_agrees_with_mne(eeg, tmp_path):
    affine = np.array(
        [[-4.0, 0, 0, 140], [0, 0, 4, -150], [0, -4, 0, 161], [0, 0, 0, 1]]
    )
    nibabel.save(
        nibabel.MGHImage(np.zeros((64,) * 3, np.uint8), affine), tmp_path / "T1.mgz"
    )
    src = mne.setup_volume_source_space(
        pos=15, mri=tmp_path / "T1.mgz", sphere=(0, 0, 0.01, 0.06)
    )
    move = mne.transforms.translation(0, 0.015, 0.04) @ mne.transforms.rotation(
        0.2, 0, 0.1
    )
    trans = mne.transforms.Transform("mri", "head", move)
    forward = mne.make_forward_solution(eeg.raw.info, trans, src, sphere_model())
    stc = numbered(forward)
    theirs = stc.as_volume(forward["src"])
    voxels = np.argwhere(theirs.get_fdata()[..., 0])
    ours = values_at(bp.to_nifti(stc, forward), apply_affine(theirs.affine, voxels))
    np.testing.assert_array_equal(ours, theirs.get_fdata()[..., 0][tuple(voxels.T)])
    assert len(ours) == forward["nsource"]


def test_refusals(eeg, spaces):
    jitter = np.random.default_rng(0).normal(0, 0.002, (50, 3))
    cloud = sphere_forward(eeg.raw.info, eeg.forward["source_rr"][:50] + jitter)
    with pytest.raises(ValueError, match="not on a regular grid"):
        bp.to_nifti(numbered(cloud), cloud)
    with pytest.raises(ValueError, match="sources that the forward model lacks"):
        bp.to_nifti(numbered(eeg.forward), spaces["volume"].forward)
    surface = spaces["surface"]
    with pytest.raises(TypeError, match="volume estimate"):
        bp.to_nifti(bp.sam_kurtosis(surface.raw, surface.forward), surface.forward)
