"""Source estimates on a regular grid as NIfTI images."""

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans

from .._forward.sources import Estimate, Sources
from .._linalg.types import Array
from .._utils.checks import check_memory, check_type

# In voxels: how far float32 files can leave the points of a grid from their places.
OFF_GRID = 0.02


def to_nifti(stc: Estimate, forward: mne.Forward) -> nibabel.Nifti1Image:
    """Put a source estimate on the voxels of its grid.

    Parameters
    ----------
    stc : mne.VolSourceEstimate | mne.VolVectorSourceEstimate
        An estimate on the forward model's sources, or on some of them. Vectors
        give their magnitude.
    forward : mne.Forward
        A forward model on a regular grid, made with or without an MRI.

    Returns
    -------
    nibabel.Nifti1Image
        One voxel for each grid point and 0 elsewhere, in float32: 3-D for one
        time point and 4-D for more. Coordinates are mm, in the MRI's scanner RAS
        where the source space has an MRI and in its MRI frame otherwise. For
        :func:`make_template_forward` that is MNI305.
    """
    kinds = mne.VolSourceEstimate | mne.VolVectorSourceEstimate
    check_type(stc, kinds, "stc", "a volume estimate (save others with stc.save)")
    return make_image(stc, Sources.from_forward(forward))


def make_image(stc: Estimate, sources: Sources) -> nibabel.Nifti1Image:
    """Do the work of `to_nifti` for a source space that holds the estimate's."""
    grid = find_grid(sources)
    if grid is None:
        raise ValueError(
            "The forward model's sources are not on a regular grid, so they have no "
            "voxels. Save the estimate with stc.save."
        )
    voxels, affine = grid
    data = stc.data if stc.data.ndim == 2 else stc.magnitude().data
    shape = (*(voxels.max(axis=0) + 2), data.shape[1])
    check_memory(4.0 * np.prod(shape, dtype=float), "The image", "Crop the estimate.")
    volume = np.zeros(shape, np.float32)
    volume[tuple(voxels[sources.rows_of(stc)].T)] = data
    image = nibabel.Nifti1Image(volume[..., 0] if shape[3] == 1 else volume, affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm", "sec")
    if shape[3] > 1:
        image.header["pixdim"][4], image.header["toffset"] = stc.tstep, stc.tmin
    return image


def find_grid(sources: Sources) -> tuple[Array, Array] | None:
    """Return each source's voxel and the affine, or None for an irregular cloud."""
    if sources.kind in ("surface", "mixed"):
        return None
    for head_to_grid in (sources.head_to_mri, np.eye(4)):
        points = apply_trans(head_to_grid, sources.positions)
        origin = points.min(axis=0)
        steps = np.array([_step(axis, sources.spacing or 1e-3) for axis in points.T])
        place = (points - origin) / steps
        if (
            abs(place - place.round()).max() < OFF_GRID
            and steps.min() > sources.spacing / 10
        ):
            to_grid = np.diag([*steps, 1.0])
            to_grid[:3, 3] = origin - steps  # a rim of empty voxels, for interpolation
            to_world = (
                sources.mri_to_world @ sources.head_to_mri @ np.linalg.inv(head_to_grid)
            )
            return place.round().astype(int) + 1, np.diag(
                [1e3] * 3 + [1]
            ) @ to_world @ to_grid
    return None


def _step(coordinates: Array, default: float) -> float:
    """Return the distance between the planes of a grid along one axis."""
    gaps = np.diff(np.sort(coordinates))
    gaps = gaps[gaps > 1e-5]
    if not len(gaps):
        return default
    length = np.ptp(coordinates)
    return float(length / round(length / gaps.min()))
