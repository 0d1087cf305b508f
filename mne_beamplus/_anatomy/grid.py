"""The template's volume source space.

MNE has no public way to switch sources of a grid off, so `template_grid` sets the fields
``inuse``, ``vertno``, ``nuse``, ``neighbor_vert`` and ``mri_volume_name`` itself,
`resized_sources` sets ``rr``, and the last two functions set the MRI's size and the
``interpolator``. Nothing else in the package writes to a source space, and a
test compares the result with MNE's own.
"""

import tempfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._linalg.filters import unit_rows
from .._utils.checks import check_memory, check_positive
from .._utils.text import fif_name
from .template_bem import fsaverage_surface

CUBE = 256  # voxels along each edge of FreeSurfer's images
TO_FREESURFER_CUBE = np.array(  # from their voxels to fsaverage's millimetres
    [[-1.0, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
)
MRI_SIZE = ("mri_width", "mri_height", "mri_depth")
CLEARANCE = 0.005  # metres; closer to the skull, the gains are poor
BRAIN_VOLUME = 2e6  # mm³ inside the grid
FINEST = 1e-3  # mm; any coarser grid that is too large is refused with its size
COARSEST = 50.0  # mm; a coarser grid has next to no point in a head


def template_grid(spacing: float) -> mne.SourceSpaces:
    """Fill the skull with sources ``spacing`` mm apart, 5 mm clear of it."""
    skull = fsaverage_surface("inner_skull-bem")
    centre = skull["rr"].mean(axis=0)
    radius = np.linalg.norm(skull["rr"] - centre, axis=1).max()
    # MNE makes a volume (and not a discrete) source space only beside an MRI,
    # of which it reads the geometry: here FreeSurfer's 1 mm cube.
    image = nibabel.MGHImage(np.zeros((CUBE,) * 3, np.uint8), TO_FREESURFER_CUBE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fsaverage", "mri", "T1.mgz")
        path.parent.mkdir(parents=True)
        nibabel.save(image, path)
        src = mne.setup_volume_source_space(
            "fsaverage",
            spacing,
            mri=path,  # or MNE would take a T1.mgz in the working directory
            sphere=(*centre, radius),
            subjects_dir=folder,
            add_interpolator=False,
            verbose="error",
        )
    (grid,) = src
    # MNE's inside test takes a minute for so dense a surface. The skull is star-shaped around
    # its centre, so it is enough to compare with the vertex in each point's direction.
    points, wall = grid["rr"][grid["vertno"]] - centre, skull["rr"] - centre
    ahead = wall[KDTree(unit_rows(wall)).query(unit_rows(points))[1]]
    inside = np.vecdot(points, points) < np.vecdot(ahead, ahead)
    distance = KDTree(wall).query(points, distance_upper_bound=2 * CLEARANCE)[0]
    grid["inuse"][grid["vertno"][~inside | (distance < CLEARANCE)]] = 0
    grid["neighbor_vert"][grid["inuse"][grid["neighbor_vert"]] == 0] = -1
    grid["neighbor_vert"][grid["inuse"] == 0] = -1
    vertno = np.flatnonzero(grid["inuse"])
    grid.update(vertno=vertno, nuse=len(vertno), mri_volume_name="T1.mgz")
    return src


def check_spacing(spacing: float, n_channels: int) -> None:
    """Refuse a grid that is no grid, or that the memory cannot hold."""
    check_positive(spacing, "spacing")
    if spacing < FINEST:
        raise ValueError(
            f"spacing={spacing:g} is too fine a grid. It is in mm, and 5 is usual."
        )
    n_sources = BRAIN_VOLUME / spacing**3
    check_memory(
        n_sources * (100 * n_channels + 4000),
        f"A grid of {spacing:g} mm ({n_sources:,.0f} sources)",
        "Use a larger spacing; it is in mm, and 5 is usual.",
    )
    if spacing > COARSEST:
        raise ValueError(
            f"spacing={spacing:g} mm leaves no grid in a head; 5 is usual."
        )


def resized_sources(src: mne.SourceSpaces, size: float) -> mne.SourceSpaces:
    """Return a copy that is scaled about the origin."""
    src = src.copy()
    for part in src:
        part["rr"] = size * part["rr"]
    return src


def with_voxels(forward: mne.Forward) -> mne.Forward:
    """Give each voxel of the MRI its nearest source, which MNE needs to morph and to label.

    MNE's own interpolator is linear, and takes ten times as long as the forward model.
    """
    (grid,) = forward["src"]
    if grid["mri_width"] == 1:  # from `write_bare`
        grid.update(dict.fromkeys(MRI_SIZE, CUBE))
    to_grid = np.linalg.inv(grid["src_mri_t"]["trans"]) @ grid["vox_mri_t"]["trans"]
    grid["interpolator"] = _nearest_sources(
        tuple(grid[key] for key in MRI_SIZE),
        tuple(grid["shape"]),
        to_grid.round(6).tobytes(),
        grid["inuse"].astype(bool).tobytes(),
    )
    return forward


@lru_cache(maxsize=1)
def _nearest_sources(
    size: tuple, shape: tuple, to_grid: bytes, inuse: bytes
) -> csr_array:
    """Return (n_voxels, n_points). The axes of FreeSurfer's voxels are those of the grid."""
    matrix = np.frombuffer(to_grid).reshape(4, 4)
    strides = np.cumprod([1, *shape[:2]])
    used = np.frombuffer(inuse, bool)
    voxels, points = np.zeros((2, 1), np.int32)
    for axis in (2, 1, 0):  # the first one runs fastest
        along = int(abs(matrix[:3, axis]).argmax())
        cells = np.round(matrix[along, axis] * np.arange(size[axis]) + matrix[along, 3])
        inside = np.flatnonzero((cells >= 0) & (cells < shape[along])).astype(np.int32)
        voxels = (voxels[:, None] * size[axis] + inside).ravel()
        points = (
            points[:, None] + (strides[along] * cells[inside]).astype(np.int32)
        ).ravel()
    kept = used[points]
    # Each row holds one entry or none, so the rows' starts count the entries before them.
    lengths = np.diff(np.r_[-1, voxels[kept], np.prod(size)])
    starts = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    entries = np.ones(len(lengths) - 1, np.float32)
    return csr_array((entries, points[kept], starts), (np.prod(size), len(used)))


def write_bare(path: Path, forward: mne.Forward) -> None:
    """Write a forward model without the MRI's voxels (67 MB), or any folder's name."""
    src = mne.SourceSpaces([part.copy() for part in forward["src"]])
    for part in (part for part in src if part["type"] != "surf"):
        part.update(dict.fromkeys(MRI_SIZE, 1), interpolator=None, mri_file=None)
        part["mri_volume_name"] = "T1.mgz"
    bare = mne.Forward(forward, src=src, info=forward["info"].copy())
    for key in ("working_dir", "command_line"):
        bare["info"].pop(key, None)
    mne.write_forward_solution(path, _renamed(bare, fif_name), verbose="error")


def with_labels(forward: mne.Forward, labels: list[str]) -> mne.Forward:
    """Give a forward model from `write_bare` the labels that its file could not hold."""
    own = {fif_name(label): label for label in labels if fif_name(label) != label}
    return _renamed(forward, lambda name: own.get(name, name)) if own else forward


def _renamed(forward: mne.Forward, rename: Callable[[str], str]) -> mne.Forward:
    info, gain = forward["info"].copy(), forward["sol"]
    mne.rename_channels(info, rename, verbose="error")
    rows = list(map(rename, gain["row_names"]))
    return mne.Forward(forward, info=info, sol=gain | {"row_names": rows})
