"""Fit the template's brain to a T1."""

from functools import cache
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..slices import template_image
from .image import Volume

VOXEL = 4.0  # mm, of the template
RIM = 5.0  # mm around the brain, in which a T1 is dark
BRAIN_CENTRE = np.array([0.0, -20.0, 8.0])  # in MNI305
# The starts that are compared: degrees about each axis, sizes, and mm from the crown's centre.
TURNS = (range(-40, 41, 10), range(-20, 21, 10), range(-20, 21, 10))
SIZES, SHIFTS = (0.62, 0.7, 0.78, 0.86, 0.94, 1.02), (-16, -8, 0, 8, 16)
SHRINKS = (1.0, 0.92, 0.84)


@cache
def template_brain() -> tuple[Volume, Array]:
    """Return the template in MNI305, and a mask of its brain with a dark rim."""
    image = template_image()
    fine = Volume(image.get_fdata(dtype=np.float32) / 255, image.affine)
    coarse = fine.upright(VOXEL)
    outside = ndimage.distance_transform_edt(coarse.data < 0.25, VOXEL)
    return coarse, outside <= RIM


def likeness(volume: Volume, matrices: Array, step: int = 1) -> Array:
    """Return the correlation of an image with the template, for maps (n, 4, 4) from MNI305."""
    template, mask = template_brain()
    points = apply_affine(template.affine, np.argwhere(mask)[::step])
    values = volume.at(points @ matrices[:, :3, :3].mT + matrices[:, None, :3, 3])
    wanted = template.data[mask][::step]
    centred = (x - x.mean(axis=-1, keepdims=True) for x in (values, wanted))
    return np.asarray(np.vecdot(*map(unit_rows, centred)))


def register(volume: Volume, crown: Array) -> Array:
    """Return the affine map from MNI305 to the scanner, in mm."""
    from dipy.align.imaffine import AffineRegistration, MutualInformationMetric
    from dipy.align.transforms import AffineTransform3D

    template, mask = template_brain()
    smooth = volume.upright(VOXEL)
    fit = AffineRegistration(
        metric=MutualInformationMetric(nbins=24),
        level_iters=[60, 40],
        sigmas=[0.7, 0.0],
        factors=[2, 1],
        verbosity=0,
    ).optimize(
        template.data,
        smooth.data,
        AffineTransform3D(),
        None,
        static_grid2world=template.affine,
        moving_grid2world=smooth.affine,
        starting_affine=_start(smooth, crown),
        static_mask=mask.astype(np.int32),
    )
    return np.asarray(fit.affine)


def _start(volume: Volume, crown: Array) -> Array:
    """Find a starting affine by grid searches. A single fixed start often fails."""
    turn, size, centre = np.eye(3), 1.0, crown.mean(axis=0)

    def matrix(turn: Array, size: float, centre: Array) -> Array:
        return np.asarray(from_matvec(size * turn, centre - size * turn @ BRAIN_CENTRE))

    def best(trials: list[tuple]) -> tuple:
        return trials[
            likeness(volume, np.array([matrix(*t) for t in trials]), 23).argmax()
        ]

    for reach in (1, 1, 0.5):
        shifts = reach * np.array(list(product(SHIFTS, repeat=3)))
        _, size, centre = best([(turn, s, centre + d) for s in SIZES for d in shifts])
        turns = Rotation.from_euler(
            "xyz", reach * np.array(list(product(*TURNS))), degrees=True
        )
        turn = best([(one @ turn, size, centre) for one in turns.as_matrix()])[0]
    # The template's dark rim can also match the air outside the scalp, so smaller sizes are
    # tried as well.
    trials = np.array(
        [_polished(volume, matrix(turn, s * size, centre)) for s in SHRINKS]
    )
    return np.asarray(trials[likeness(volume, trials, 5).argmax()])


def _polished(volume: Volume, start: Array) -> Array:
    """Optimise the shift, the rotation and each axis's scale locally."""

    def matrix(x: Array) -> Array:  # in units that move the cortex by about 1 mm
        change = Rotation.from_rotvec(x[3:6] / 70).as_matrix() * np.exp(x[6:] / 70)
        return np.asarray(start @ from_matvec(change, x[:3]))

    def cost(x: Array) -> tuple[float, Array]:
        steps = np.vstack([np.zeros(9), np.eye(9), -np.eye(9)])
        costs = -100 * likeness(volume, np.array([matrix(x + dx) for dx in steps]), 11)
        return costs[0], (costs[1:10] - costs[10:]) / 2

    fit = optimize.minimize(
        cost, np.zeros(9), jac=True, bounds=[(-25, 25)] * 9, options={"maxiter": 30}
    )
    return matrix(fit.x)
