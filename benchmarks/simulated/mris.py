"""A T1 as another scanner or another patient would give it. The head keeps its coordinates."""

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mne_beamplus._linalg.types import Array

CHANGES = (
    "tilted",
    "other axes",
    "thick slices",
    "bias field",
    "cut at the ears",
    "child",
    "resection",
)


def changed(image: nibabel.Nifti1Image, how: str) -> tuple[nibabel.Nifti1Image, Array]:
    """Return a changed image, and the map from the old scanner frame to its own."""
    data, affine, moved = (
        image.get_fdata(dtype=np.float32),
        image.affine.copy(),
        np.eye(4),
    )
    sizes = nibabel.affines.voxel_sizes(affine)
    centre = apply_affine(affine, ndimage.center_of_mass(data))
    axes = np.ogrid[tuple(map(slice, data.shape))]

    def along(i: int) -> Array:
        return sum(affine[i, k] * axes[k] for k in range(3)) + affine[i, 3] - centre[i]

    if how == "tilted":
        turn = Rotation.from_rotvec(
            np.radians(20) * np.array([0.9, 0.3, 0.32])
        ).as_matrix()
        moved = from_matvec(turn, [15, -20, 30])
    elif how == "child":
        moved = np.diag([0.8, 0.8, 0.8, 1])
    elif how == "other axes":
        data = data.transpose(2, 0, 1)[::-1]
        affine = affine[:, [2, 0, 1, 3]] @ from_matvec(
            np.diag([-1, 1, 1]), [len(data) - 1, 0, 0]
        )
    elif how == "thick slices":
        step = max(round(5 / sizes[1]), 2)
        data = ndimage.uniform_filter1d(data, step, axis=1)[:, step // 2 :: step]
        affine = affine @ from_matvec(
            np.diag([1, step, 1]), [0, step // 2 - (1 - step % 2) / 2, 0]
        )
    elif how == "bias field":
        data = data * np.exp((along(0) + 1.5 * along(1) - along(2)) / 330)
    elif how == "cut at the ears":
        data = data * (along(2) > -35) * (abs(along(0)) < 72)
    elif how == "resection":
        data = data * (
            (along(0) - 42) ** 2 + along(1) ** 2 + (along(2) - 10) ** 2 > 22**2
        )
    return nibabel.Nifti1Image(np.asarray(data, np.float32), moved @ affine), moved
