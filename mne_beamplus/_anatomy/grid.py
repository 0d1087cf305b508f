"""The template's volume source space.

MNE has no public way to switch sources of a grid off, so `template_grid` sets the fields
``inuse``, ``vertno``, ``nuse``, ``neighbor_vert`` and ``mri_volume_name`` itself, and
`resized_sources` sets ``rr``. Nothing else in the package writes to a source space, and a
test compares the result with MNE's own.
"""

import tempfile
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.spatial import KDTree

from .._linalg.filters import unit_rows
from .._utils.checks import check_memory, check_positive
from .template_bem import fsaverage_surface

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
    cube = [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
    image = nibabel.MGHImage(np.zeros((256,) * 3, np.uint8), np.array(cube, float))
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
    # MNE's own test against a surface this dense takes a minute. But a ray from the
    # centre meets the skull once, so the vertex in a point's direction tells as much.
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
