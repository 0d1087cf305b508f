"""Fit one dipole to each topography: on a coarse grid, on the fine one, then off it.

All topographies are iterated together, since one step for one of them is mostly overhead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..._forward.field import InterpolatedField
from ..._linalg.filters import audible_basis, gram, stacked_matmul, unit_rows
from ..._linalg.types import Array
from ..head import ReducedHead, Scanner
from ..noise import TINY
from ..parameters import MODEL_ERRORS, USUAL_MODEL_ERROR
from ..records import Dipole

N_NEAR = 200  # the sources around the best coarse one that are tried next
MOST_STEPS, LEAST_STEP = 25, 1e-5  # metres


def fit_dipole(head: ReducedHead, topography: Array, noise_cov: Array) -> Dipole:
    """Fit one topography, as `fit_each` does."""
    return fit_each(head, [topography], [noise_cov])[0]


def fit_each(
    head: ReducedHead, topographies: Sequence[Array], noise_covs: Sequence[Array]
) -> list[Dipole]:
    """Fit topographies whose noise has these covariances.

    Whitening by the noise alone would trust details of the field that only an exact
    head model has. So the model's error counts as further noise, at the mean of the
    levels that the residual makes likely.
    """
    if not topographies:
        return []
    fields = np.array(topographies, float)
    values, vectors = np.linalg.eigh(noise_covs)
    power = np.mean(fields**2, axis=1, keepdims=True)

    def fit_with(error: Array | float) -> list[Dipole]:
        deviations = np.sqrt(values + power * error)
        return _fit(head, fields, vectors.mT / deviations[:, :, None])

    first = np.array([dipole.field for dipole in fit_with(USUAL_MODEL_ERROR)])
    variances = values[:, None] + (power * MODEL_ERRORS)[:, :, None]
    targets, fitted = (
        rows[:, None] @ vectors / np.sqrt(variances) for rows in (fields, first)
    )
    explained = np.vecdot(targets, unit_rows(fitted)) ** 2
    deviance = np.vecdot(targets, targets) - explained + np.log(variances).sum(axis=2)
    errors = np.exp(softmax(-deviance / 2, axis=1) @ np.log(MODEL_ERRORS))
    return fit_with(errors[:, None])


@dataclass(frozen=True)
class _Fits:
    """The best moment at one place for each topography, after whitening."""

    topographies: Array  # (n, n_dims)
    whiteners: Array  # (n, n_dims, n_dims)
    gain: Array  # (n, n_orient, n_dims), not whitened
    slope: Array  # (n, 3, n_orient, n_dims): its derivative by the position

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """The moments that give orthonormal whitened fields, and those fields."""
        gain = self.gain @ self.whiteners.mT
        basis = audible_basis(gain)
        return basis, basis.mT @ gain

    @cached_property
    def targets(self) -> Array:
        """The whitened topographies, (n, 1, n_dims)."""
        return self.topographies[:, None] @ self.whiteners.mT

    @cached_property
    def moments(self) -> Array:
        """The moments, (n, n_orient)."""
        basis, fields = self._spans
        return np.asarray((self.targets @ fields.mT @ basis.mT)[:, 0])

    @cached_property
    def changes(self) -> Array:
        """The derivative of each fitted field by the position, (n, 3, n_dims)."""
        return np.asarray((self.moments[:, None, None] @ self.slope)[:, :, 0])

    def unexplained(self, rows: Array) -> Array:
        """Return the part of whitened rows (n, k, n_dims) that no moment makes."""
        fields = self._spans[1]
        return np.asarray(rows - rows @ fields.mT @ fields)

    def linearised(self) -> tuple[Array, Array]:
        """Return the residuals (n, n_dims) and Kaufman's Jacobian for the position."""
        moved = self.unexplained(self.changes @ self.whiteners.mT)
        return self.unexplained(self.targets)[:, 0], moved


def _fit(head: ReducedHead, topographies: Array, whiteners: Array) -> list[Dipole]:
    """Minimise ``|whitener @ (topography - L q)|``, off the grid where that is possible."""
    model, field = head.model, head.gain_field
    sources = [
        _best_source(head, *pair) for pair in zip(topographies, whiteners, strict=True)
    ]
    positions, gain = model.sources.positions[sources], model.gain[sources]
    slope, free = np.zeros((len(gain), 3, *gain.shape[1:])), np.zeros(len(gain), bool)
    if field is not None:
        free = model.sources.in_volume[sources] & field.covers(positions)
    if field is not None and free.any():
        positions[free] = _descend(
            field, head.basis, topographies[free], whiteners[free], positions[free]
        )
        gain[free], slope[free] = field(positions[free])
    fits = _Fits(topographies, whiteners, *_onto(head.basis, gain, slope))
    residuals, moved = fits.linearised()
    misfit = np.vecdot(residuals, residuals) / (fits.targets**2).sum(axis=(1, 2))
    sensitivity = np.linalg.pinv(moved.mT) @ whiteners
    ori = unit_rows(fits.moments)
    return [
        Dipole(
            pos=positions[i],
            ori=ori[i] * model.normals[source] if model.is_fixed else ori[i],
            field=ori[i] @ fits.gain[i],
            gof=float(1 - misfit[i]),
            refined=bool(free[i]),
            gain=fits.gain[i],
            slopes=fits.changes[i],
            sensitivity=sensitivity[i],
        )
        for i, source in enumerate(sources)
    ]


def _onto(basis: Array, gain: Array, slope: Array) -> tuple[Array, Array]:
    slopes = stacked_matmul(slope.reshape(len(slope), -1, slope.shape[3]), basis.T)
    return stacked_matmul(gain, basis.T), slopes.reshape(*slope.shape[:3], -1)


def _best_source(head: ReducedHead, topography: Array, whitener: Array) -> int:
    target = unit_rows(whitener @ topography)[None]
    start = head.coarse_positions[head.scanner(whitener).best(target)[0]]
    sources = head.model.sources
    near = np.atleast_1d(sources.tree.query(start, min(N_NEAR, len(sources)))[1])
    return int(near[Scanner.of(head.fields_of(near), whitener).best(target)[0]])


def _descend(
    field: InterpolatedField,
    basis: Array,
    topographies: Array,
    whiteners: Array,
    starts: Array,
) -> Array:
    """Move each position downhill by Levenberg and Marquardt's steps, within the brain."""

    def at(positions: Array, rows: Array | slice) -> tuple[Array, Array]:
        gains = _onto(basis, *field(positions))
        return _Fits(topographies[rows], whiteners[rows], *gains).linearised()

    positions = starts.copy()
    damping = np.full(len(starts), 1e-3)
    residuals, moved = at(positions, slice(None))
    for _ in range(MOST_STEPS):
        curvature = gram(moved, moved)
        ridge = damping * curvature.trace(axis1=1, axis2=2) + TINY
        curvature += ridge[:, None, None] * np.eye(3)
        steps = np.linalg.solve(curvature, moved @ residuals[:, :, None])[:, :, 0]
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        steps *= field.spacing / np.maximum(lengths, field.spacing)
        tried = field.confine(positions + steps)
        rows = np.flatnonzero(np.linalg.norm(tried - positions, axis=1) > LEAST_STEP)
        if not len(rows):
            break
        left, slopes = at(tried[rows], rows)
        better = np.vecdot(left, left) < np.vecdot(residuals, residuals)[rows]
        damping[rows] *= np.where(better, 1 / 3, 10)
        rows = rows[better]
        positions[rows], residuals[rows] = tried[rows], left[better]
        moved[rows] = slopes[better]
    return positions
