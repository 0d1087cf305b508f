"""Fit a cloud of points to a head-shaped surface, or to named places. Plain arrays."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from .._linalg.filters import unit_rows
from .._linalg.types import Array

# Metres: the scale of the robust loss. Points with larger residuals get less weight.
USUAL_GAP = 0.004
# The prior scales of a fit: the shift in metres, the rotation in radians, and the log of each
# axis's stretch.
USUAL_SHIFT, USUAL_TURN, USUAL_STRETCH = 0.02, 0.15, 0.06


@dataclass(frozen=True)
class Surface:
    """A surface that every ray from its centre meets once."""

    centre: Array
    radius: RBFInterpolator  # of a unit direction

    @classmethod
    def through(cls, points: Array, centre: Array) -> "Surface":
        """Interpolate distinct points."""
        away = points - centre
        return cls(
            centre,
            RBFInterpolator(
                unit_rows(away), np.linalg.norm(away, axis=1), smoothing=1e-4
            ),
        )

    def gaps(self, points: Array) -> Array:
        """Return how far each point lies outside it, in metres."""
        away = points - self.centre
        return np.asarray(np.linalg.norm(away, axis=1) - self.radius(unit_rows(away)))

    def fit(self, points: Array, *, turn: bool, stretch: bool) -> tuple[Array, float]:
        """Return the affine map (4, 4) that lays points on it, and their median gap then."""
        usual = np.repeat([USUAL_SHIFT, USUAL_TURN * turn, USUAL_STRETCH * stretch], 3)

        def affine(x: Array) -> Array:
            shift, angles, logs = np.split(x[1:] * usual, 3)
            linear = (
                np.exp(x[0] + logs)[:, None] * Rotation.from_rotvec(angles).as_matrix()
            )
            return from_matvec(linear, self.centre + shift - linear @ self.centre)

        def misfit(x: Array) -> Array:
            # Divide by the scale, or the fit could lower its residual by shrinking the points.
            gaps = self.gaps(apply_affine(affine(x), points)) / np.exp(x[0])
            return np.r_[gaps / USUAL_GAP, x[1:] / 2]

        best = affine(least_squares(misfit, np.zeros(10), loss="soft_l1", ftol=1e-4).x)
        return best, float(np.median(abs(self.gaps(apply_affine(best, points)))))


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of the sphere nearest to some points."""
    design = np.c_[2 * points, np.ones(len(points))]
    centre = np.linalg.lstsq(design, np.vecdot(points, points))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def similarity(have: Array, want: Array) -> Array:
    """Return the similarity transform (4, 4) that best maps ``have`` onto ``want``."""
    weights = np.ones(len(have))
    for _ in range(5):  # so that a few wrong labels do not pull the rest
        ours, theirs = (np.average(x, axis=0, weights=weights) for x in (have, want))
        a, b = have - ours, want - theirs
        turn = Rotation.align_vectors(b, a, weights)[0].as_matrix()
        linear = turn * np.sqrt((weights @ b**2).sum() / (weights @ a**2).sum())
        matrix = from_matvec(linear, theirs - linear @ ours)
        gaps = np.linalg.norm(apply_affine(matrix, have) - want, axis=1)
        weights = 1 / (1 + (gaps / (4 * USUAL_GAP)) ** 2)
    return np.asarray(matrix)


def split_affine(matrix: Array, about: Array) -> tuple[Array, float]:
    """Return the nearest map without stretch that agrees at one point, and its scale."""
    left, sizes, right = np.linalg.svd(matrix[:3, :3])
    scale = float(np.cbrt(sizes.prod()))
    linear = scale * left @ right
    return from_matvec(linear, apply_affine(matrix, about) - linear @ about), scale


def angle_of(matrix: Array) -> float:
    """Return by how many degrees an affine map turns."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return float(np.degrees(Rotation.from_matrix(left @ right).magnitude()))
