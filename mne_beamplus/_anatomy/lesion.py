"""A lesion's mask, in the millimetres of the NIfTI files."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree

from .._forward.sources import Sources
from .._linalg.threads import spread_out
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.files import read_file
from .atlas import MNI305_TO_152

LesionLike: TypeAlias = str | PathLike[str] | nibabel.spatialimages.SpatialImage

SCANNER, TALAIRACH, MNI152 = 1, 3, 4  # NIfTI's codes for an image's space
RIM = 10.0  # mm by which the brain may reach beyond its sources
LARGEST = 900e3  # mm³; a hemisphere has less


@dataclass(frozen=True)
class Lesion:
    """The box of voxels that holds a lesion."""

    mask: Array
    affine: Array

    @classmethod
    def read(cls, given: LesionLike, sources: Sources) -> "Lesion":
        """Open a mask, and check that it lies in the brain of these sources."""
        kinds = str | PathLike | nibabel.spatialimages.SpatialImage
        check_type(given, kinds, "lesion", "a NIfTI image or its path")
        if isinstance(given, str | PathLike):
            given = read_file(_load, Path(given).expanduser(), "lesion mask")
        data = np.nan_to_num(np.asanyarray(given.dataobj))
        if data.ndim < 3 or data.size > np.prod(data.shape[:3]) or not (data > 0).any():
            raise ValueError(
                f"The lesion mask, of shape {data.shape}, is empty or is not one volume. Give "
                "a 3D image that is above 0 in the lesion."
            )
        data = data.reshape(data.shape[:3])
        # Integer values are labels. Fractional ones are probabilities or come from resampling,
        # and are thresholded at half their maximum.
        mask = data > (0 if (data % 1 == 0).all() else data.max() / 2)
        (box,) = ndimage.find_objects(mask.view(np.uint8))
        corner = from_matvec(np.eye(3), [part.start for part in box])
        lesion = cls(mask[box].copy(), _affine_of(given, sources) @ corner)
        lesion.check_within(sources)
        return lesion

    def check_within(self, sources: Sources) -> None:
        """Raise if the mask is as large as a brain, or lies mostly outside this one."""
        volume = self.mask.sum() * abs(np.linalg.det(self.affine))
        if volume > LARGEST:
            raise ValueError(
                f"The lesion mask holds {volume / 1e3:.0f} ml, which is no lesion. Give a "
                "mask, and not the MRI itself."
            )
        points = apply_affine(self.affine, spread_out(np.argwhere(self.mask), 1000))
        faces = ConvexHull(
            sources.to_world(sources.positions), qhull_options="QJ"
        ).equations
        outside = (points @ faces[:, :3].T + faces[:, 3]).max(axis=1) > RIM
        if outside.mean() > 1 / 2:
            middle = ", ".join(f"{x:.0f}" for x in points.mean(axis=0))
            raise ValueError(
                f"The lesion mask, around ({middle}) mm, misses the brain. It must be in the "
                "space of the scan's head: draw it on the same T1 or, for the template, in "
                "MNI space."
            )

    @cached_property
    def points(self) -> Array:
        """The centres (n, 3) of the voxels at its surface."""
        surface = self.mask & ~ndimage.binary_erosion(self.mask)
        return np.asarray(apply_affine(self.affine, np.argwhere(surface)))

    def holds(self, points: Array) -> Array:
        """Mark the points (..., 3) that lie in it."""
        voxels = np.moveaxis(apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        values = ndimage.map_coordinates(
            self.mask.view(np.uint8), voxels, order=0, mode="grid-constant"
        )
        return np.asarray(values > 0)

    def distances(self, points: Array) -> Array:
        """Return the mm from points (n, 3) to its nearest voxel; 0 within, and NaN for NaN."""
        known = np.nan_to_num(points)
        apart = KDTree(self.points).query(known)[0] * ~self.holds(known)
        return np.where(np.isfinite(points).all(axis=1), apart, np.nan)


def _load(path: Path, verbose: str) -> nibabel.spatialimages.SpatialImage:
    image = nibabel.load(path)
    return type(image)(np.asanyarray(image.dataobj), image.affine, image.header)


def _affine_of(image: nibabel.spatialimages.SpatialImage, sources: Sources) -> Array:
    """Return the affine from voxels to the scan's mm, or raise if the space is wrong."""
    header, is_template = image.header, sources.subject == "fsaverage"
    code = (
        int(header["sform_code"] or header["qform_code"])
        if "sform_code" in header
        else 2
    )
    if image.affine is None or not code:
        fault = "does not say where it lies. Save it with the header of the MRI"
    elif is_template and code == SCANNER:
        fault = (
            "is in a scanner's space, and the head is the template. Scan with that person's "
            "MRI, or bring the mask into MNI space"
        )
    elif sources.is_own_head and code in (TALAIRACH, MNI152):
        fault = (
            "is in a standard space, and the head is the person's. Draw it on their T1"
        )
    elif is_template and code == MNI152:
        return np.asarray(np.linalg.inv(MNI305_TO_152) @ image.affine)
    else:
        return np.asarray(image.affine)
    raise ValueError(f"The lesion mask {fault}.")
