"""Read an MRI as it comes from the scanner, and find the head in it."""

import math
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from ..._linalg.types import Array
from ..._utils.files import check_fetched
from ..._utils.messages import warn

MOST_VOXELS = 3e8  # a head in voxels of 0.4 mm has half as many
FIELD_OF_VIEW = (100.0, 700.0)  # mm along each axis
THICKEST_SLICE = 8.0  # mm
MOST_ECHOES = 8
AIR_IN_CT = -500  # Hounsfield units
WORKING_VOXEL = 2.0  # mm
IN_PLANE = np.pad(
    ndimage.generate_binary_structure(2, 1)[..., None], ((0, 0), (0, 0), (1, 1))
)
SCANNER = 1  # NIfTI's code for the scanner's own coordinates
SAME_SIZE = 0.02
# Air counts as noisy above this standard deviation between neighbouring voxels, where bright
# tissue is 1.
NOISY_AIR = 0.15
# In a bias-corrected T1: the highest intensity of fluid, and the usual one of the brain.
FLUID, TISSUE = 0.3, 0.6
# In mm: the depth at which the brain begins, the radius of a ball that fits into no normal
# ventricle, and the height of the head above the sinuses.
SCALP_AND_SKULL, CAVITY, CEREBRUM = 15.0, 6.0, 105.0
LEAST_CAVITY = 2000.0  # mm³ that the centres of such balls must fill
CROWN = 130.0  # mm from the top of the head, which hold the brain and no neck


@dataclass(frozen=True)
class Volume:
    """Voxels, and their places in the scanner's millimetres."""

    data: Array  # float32
    affine: Array

    def at(self, points: Array, outside: float = 0.0) -> Array:
        """Interpolate at points (..., 3)."""
        voxels = np.moveaxis(apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        return np.asarray(
            ndimage.map_coordinates(self.data, voxels, order=1, cval=outside)
        )

    def resampled(self, affine: Array, shape: tuple[int, ...]) -> "Volume":
        """Return it on other voxels, smoothed first if those are larger."""
        ours, theirs = (nibabel.affines.voxel_sizes(x) for x in (self.affine, affine))
        sigma = 0.4 * np.sqrt(((theirs.min() / ours) ** 2 - 1).clip(0))
        data = (
            ndimage.gaussian_filter(self.data, sigma)
            if sigma.max() > 0.3
            else self.data
        )
        matrix = np.linalg.inv(self.affine) @ affine
        return Volume(
            ndimage.affine_transform(data, matrix, output_shape=shape, order=1), affine
        )

    def upright(self, size: float = WORKING_VOXEL) -> "Volume":
        """Resample to isotropic voxels along the scanner's axes, with an empty border."""
        corners = np.array(list(np.ndindex(2, 2, 2))) * (np.array(self.data.shape) - 1)
        corners = apply_affine(self.affine, corners)
        low = corners.min(axis=0) - 2 * size
        shape = np.ceil((corners.max(axis=0) - low) / size).astype(int) + 3
        return self.resampled(from_matvec(size * np.eye(3), low), tuple(shape))


def read_mri(path: Path) -> Volume:
    """Read a NIfTI or MGZ image, scaled so that bright tissue is near 1."""
    image = _open(path)
    affine = _scanner_affine(image, path.name)
    sizes = nibabel.affines.voxel_sizes(affine)
    shape = image.shape
    n_volumes = math.prod(shape[3:])
    if len(shape) < 3 or math.prod(map(int, shape[:3])) > MOST_VOXELS:
        raise ValueError(
            f"{path.name} has {' by '.join(map(str, shape))} voxels, which is no MRI of one "
            "head, or far too large a one. Resample it to 1 mm."
        )
    if n_volumes > MOST_ECHOES:
        raise ValueError(
            f"{path.name} is a 4D series of {n_volumes} volumes, as functional and diffusion "
            "scans are. Give the T1."
        )
    extent = sizes * shape[:3]
    if not ((extent > FIELD_OF_VIEW[0]) & (extent < FIELD_OF_VIEW[1])).all():
        raise ValueError(
            f"{path.name} covers {' by '.join(f'{x:.3g}' for x in extent)} mm, which is no "
            "whole head. Give a T1 of the whole head, with its voxel size in mm."
        )
    if sizes.max() > THICKEST_SLICE:
        raise ValueError(
            f"{path.name} has slices of {sizes.max():.0f} mm. Give a 3D T1."
        )
    if (
        "sform_code" in image.header
        and not image.header["sform_code"] + image.header["qform_code"]
    ):
        raise ValueError(
            f"{path.name} does not say how it lies in the scanner, so left and right are not "
            "known. Convert it again, with dcm2niix."
        )
    if n_volumes > 1:
        warn(f"{path.name} is 4D, and the first of its {n_volumes} volumes is used.")
    try:
        first = (slice(None),) * 3 + (0,) * (len(shape) - 3)
        data = np.nan_to_num(
            np.asarray(image.dataobj[first], np.float32), posinf=0, neginf=0
        )
    except Exception as error:  # A truncated file can raise many types of exception.
        raise ValueError(
            f"Cannot read the MRI {path.name} ({error}). Copy it again."
        ) from error
    probes = data[::2, ::2, ::2]
    if np.mean(probes < AIR_IN_CT) > 0.2:
        raise ValueError(
            f"{path.name} is a CT, in which the brain has no contrast. Give a T1."
        )
    low, mean = np.quantile(probes, 0.02), probes.mean()
    if not (probes > mean).any():
        raise ValueError(f"{path.name} is empty: all its voxels are alike. Give a T1.")
    data -= low
    data /= np.quantile(probes[probes > probes.mean()], 0.9)
    return Volume(_without_noisy_air(data.clip(0, 2, out=data), sizes), affine)


def _scanner_affine(image: nibabel.spatialimages.SpatialImage, name: str) -> Array:
    """Choose between NIfTI's two transforms, where they differ in size or in left and right."""
    header = image.header
    if "sform_code" not in header or not (
        header["sform_code"] and header["qform_code"]
    ):
        return np.asarray(image.affine)
    qform, sform = header.get_qform(), header.get_sform()
    between = (sform @ np.linalg.pinv(qform))[:3, :3]
    is_mirrored = np.linalg.det(between) < 0
    if not is_mirrored and np.allclose(np.linalg.svd(between)[1], 1, atol=SAME_SIZE):
        return np.asarray(sform)
    fault = "are mirror images" if is_mirrored else "give the head different sizes"
    codes = [int(header[key]) == SCANNER for key in ("qform_code", "sform_code")]
    if is_mirrored and codes[0] == codes[1]:
        raise ValueError(
            f"The qform and the sform of {name} {fault}, so left and right are not known. "
            "Convert it again, with dcm2niix."
        )
    chosen = "qform" if codes[0] and not codes[1] else "sform"
    warn(
        f"The qform and the sform of {name} {fault}. The {chosen} is used, as the scanner's. "
        "Check left and right, and the size of the head."
    )
    return np.asarray(qform if chosen == "qform" else sform)


def _without_noisy_air(data: Array, sizes: Array) -> Array:
    """Set air and bone to 0 where they are bright noise, as in MP2RAGE's uniform image."""
    corners = [
        tuple(slice(-8, None) if i else slice(8) for i in at)
        for at in np.ndindex(2, 2, 2)
    ]
    noise = np.median([np.diff(data[corner]).std() for corner in corners])
    if noise < NOISY_AIR:
        return data
    # An edge is rough in one direction, and noise in all.
    sigma = np.maximum(1.5 / sizes, 0.8)
    roughness = [
        ndimage.gaussian_filter(np.diff(data, axis=i, append=0) ** 2, sigma)
        for i in range(3)
    ]
    return np.where(np.min(roughness, axis=0) > noise**2 / 4, 0, data).astype(
        np.float32
    )


def _open(path: Path) -> nibabel.spatialimages.SpatialImage:
    """Read only the header."""
    check_fetched(path)
    if not path.exists():
        raise FileNotFoundError(f"The MRI {path} does not exist. Check the path.")
    is_dicom = path.is_dir() or path.suffix.lower() in (".dcm", ".ima")
    if not is_dicom:
        with path.open("rb") as file:
            is_dicom = file.read(132)[128:] == b"DICM"
    if is_dicom:
        raise ValueError(
            f"{path.name} seems to be DICOM. Convert it to NIfTI with dcm2niix."
        )
    if not path.name.lower().endswith((".nii", ".nii.gz", ".mgz", ".mgh")):
        raise ValueError(
            f"{path.name} is neither NIfTI nor MGZ. Convert it, as with dcm2niix."
        )
    try:
        return nibabel.load(path)
    except (
        Exception
    ) as error:  # nibabel raises many types of exception for a damaged header.
        raise ValueError(
            f"Cannot read the MRI {path.name} ({error}). Copy it again."
        ) from error


def without_bias(volume: Volume) -> tuple[Volume, Array]:
    """Correct the bias field, and also return a mask of the head."""
    data = volume.data
    for _ in range(2):
        tissue = data > 0.2
        local = [
            ndimage.gaussian_filter(x[::2, ::2, ::2].astype(np.float32), 8)
            for x in (volume.data * tissue, tissue)
        ]
        level = (local[0] + 1e-3 * volume.data[tissue].mean()) / (local[1] + 1e-3)
        level = (
            level.repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(map(slice, data.shape))]
        )
        data = TISSUE * volume.data / level
    solid = ndimage.binary_opening(data > 0.15)
    solid = ndimage.binary_closing(np.pad(solid, 3), iterations=3)[3:-3, 3:-3, 3:-3]
    # The skull is as dark as air and is connected to it through the neck and the ears, so holes
    # are filled slice by slice.
    solid = ndimage.binary_fill_holes(solid, IN_PLANE)
    labels = ndimage.label(solid)[0]
    return Volume(data, volume.affine), labels == 1 + np.bincount(labels.ravel())[
        1:
    ].argmax()


def find_cavities(volume: Volume, head: Array) -> Array:
    """Mask large bodies of fluid, as after a hemispherectomy, which the template lacks."""

    def within(mask: Array, mm: float) -> Array:
        return np.asarray(ndimage.distance_transform_edt(~mask, WORKING_VOXEL) <= mm)

    # Dark fluid can connect the inside of the head to the air, so the mask is closed first.
    outside = ~ndimage.binary_fill_holes(within(head, CAVITY))
    is_deep = ~within(outside, CAVITY + SCALP_AND_SKULL)
    heights = np.arange(head.shape[2]) * WORKING_VOXEL
    is_upper = heights > heights[head.any(axis=(0, 1))].max() - CEREBRUM
    dark = (ndimage.median_filter(volume.data, 3) < FLUID) & is_deep
    cores = ~within(~dark, CAVITY) & is_upper
    if cores.sum() * WORKING_VOXEL**3 < LEAST_CAVITY:
        return np.zeros_like(head)
    return dark & within(cores, 2 * CAVITY)


def crown_of(head: Array, affine: Array) -> Array:
    """Return the points (n, 3) of the head's mask that lie near its top."""
    points = apply_affine(affine, np.argwhere(head))
    return np.asarray(points[points[:, 2] > np.quantile(points[:, 2], 0.9995) - CROWN])
