"""Several dipoles as one model: least squares and Fisher information (Mosher 1993).

The moments enter linearly, and are projected out. What is left are the positions,
and the orientation of each dipole that has a fixed one.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares

from .._linalg.filters import audible_basis, divide, unit_rows
from .._linalg.types import Array
from .field import GainField

# A unit field, or a derivative of one, is linearly dependent on the others if it is closer than
# this to their span.
APART = 1e-6
# A moment is silent if less than this fraction of it lies along non-silent orientations.
# Interpolation gives the silent orientation with about that error.
HEARD = 0.01
# A parameter is unidentifiable if it has more than this weight in a null direction of the
# Fisher information.
INVOLVED = 1e-3


@dataclass(frozen=True)
class Sites:
    """Where dipoles are, and along what those that cannot rotate point."""

    positions: Array  # (n, n_axes)
    ori: Array  # (n, n_orient); zeros for a dipole that rotates

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def fixed(self) -> Array:
        """A mask of the dipoles that keep their orientation."""
        return np.asarray(self.ori.any(axis=1))


@dataclass(frozen=True)
class DipoleModel:
    """The fields of some dipoles: one for each direction that a moment can take."""

    sites: Sites
    gain: Array  # (n, n_orient, n_dims)
    slope: Array  # (n, n_axes, n_orient, n_dims)

    @classmethod
    def at(cls, sites: Sites, field: GainField) -> "DipoleModel":
        """Evaluate a field; where it is not known, a dipole is silent."""
        gain, slope = field(sites.positions)
        return cls(sites, np.nan_to_num(gain), np.nan_to_num(slope))

    @cached_property
    def ori(self) -> Array:
        """The sites' unit orientations, without their arbitrary silent part."""
        audible = unit_rows(audible_basis(self.gain).mT)
        return unit_rows((self.sites.ori[:, None] @ audible.mT @ audible)[:, 0])

    @cached_property
    def components(self) -> tuple[Array, Array]:
        """Each component's dipole (k,), and its moment (k, n_orient) of unit field."""
        moments, fixed = audible_basis(self.gain).mT, self.sites.fixed
        ori = self.ori[fixed, None] if fixed.any() else moments[fixed, :1]
        lead = ori @ self.gain[fixed]
        moments[fixed] = 0.0
        moments[fixed, :1] = divide(ori, np.linalg.norm(lead, axis=2, keepdims=True))
        owner, index = np.nonzero(moments.any(axis=2))
        return owner, moments[owner, index]

    @cached_property
    def fields(self) -> Array:
        """The unit field of each component, (k, n_dims): ``H'`` of equation 13."""
        owner, moments = self.components
        return (moments[:, None] @ self.gain[owner])[:, 0]

    @cached_property
    def unmixing(self) -> Array:
        """The map from data to the components' time series (equation 22)."""
        return np.linalg.pinv(self.fields.T, rcond=APART)

    def residual(self, data: Array) -> Array:
        """Return the part of (n_dims, n) that no moments explain."""
        return data - self.fields.T @ (self.unmixing @ data)

    def cost(self, data: Array) -> float:
        """Return the sum of the squared residuals (equation 25)."""
        return float(np.sum(self.residual(data) ** 2))

    def moments(self, series: Array) -> Array:
        """Turn the components' series (k, n_times) into (n, n_orient, n_times)."""
        owner, moments = self.components
        owned = owner == np.arange(len(self.sites))[:, None]
        return (owned[:, None] * moments.T) @ series

    def series(self, moments: Array) -> Array:
        """Undo `moments`; what points in a silent direction is dropped."""
        owner, _ = self.components
        non_silent = np.linalg.norm(
            unit_rows(audible_basis(self.gain).mT) @ moments, axis=1
        )
        moments = (
            moments * (non_silent > HEARD * np.linalg.norm(moments, axis=1))[:, None]
        )
        return ((self.gain[owner] @ self.fields[:, :, None]).mT @ moments[owner])[:, 0]

    def changes(self, series: Array) -> Array:
        """Differentiate the data (n_dims, n_times) by positions, then orientations."""
        (owner, moments), fixed = self.components, self.sites.fixed
        moved = self.slope.mT @ self.moments(series)[:, None]
        sizes = np.linalg.norm(moments, axis=1, keepdims=True) * series
        amplitude = (owner == np.flatnonzero(fixed)[:, None]) @ sizes
        turned = self.gain[fixed, :, :, None] * amplitude[:, None, None]
        shape = (-1, self.gain.shape[2], series.shape[1])
        return np.concatenate([moved.reshape(shape), turned.reshape(shape)])

    @cached_property
    def confounded(self) -> Array:
        """A mask of the dipoles that are silent, or whose field others can make."""
        owner, _ = self.components
        values, vectors = np.linalg.eigh(self.fields @ self.fields.T)
        lost = (abs(vectors[:, values < APART**2]) > INVOLVED).any(axis=1)
        index = np.arange(len(self.sites))
        return ~np.isin(index, owner) | np.isin(index, owner[lost])

    def bound(self, series: Array) -> tuple[Array, Array]:
        """Return the Cramér-Rao bounds for white noise of unit variance.

        They are the covariance of all positions (n * n_axes, n * n_axes; equation
        66) and of each moment (n, n_times, n_orient, n_orient; equation 67), and inf
        for a dipole that cannot be located.
        """
        n, n_axes = self.sites.positions.shape
        rows = _row_space(series)
        changes = self.changes(series @ rows.T)
        sizes = np.linalg.norm(changes, axis=(1, 2))
        visible = divide(self.residual(changes).reshape(len(sizes), -1), sizes[:, None])
        values, vectors = np.linalg.eigh(visible @ visible.T)
        known = values > APART**2
        root = divide(vectors[:, known] / np.sqrt(values[known]), sizes[:, None])
        blind = (
            (abs(vectors[: n * n_axes, ~known]) > INVOLVED).reshape(n, -1).any(axis=1)
        )
        blind |= self.confounded

        # Errors of the positions and orientations propagate to the moments.
        errors = self.unmixing @ np.tensordot(root.T, changes, axes=1) @ rows
        errors = np.array([self.moments(e) for e in errors]).reshape(
            -1, n, self.gain.shape[1], series.shape[1]
        )
        turned = root[n * n_axes :].T.reshape(*errors[:, self.sites.fixed].shape[:3], 1)
        amplitude = self.ori[:, None] @ self.moments(series)
        errors[:, self.sites.fixed] -= turned * amplitude[self.sites.fixed]
        direct = self.moments(self.unmixing)
        moment_cov = (direct @ direct.mT)[:, None] + np.einsum(
            "mnot,mnpt->ntop", errors, errors
        )
        position_cov = root[: n * n_axes] @ root[: n * n_axes].T
        lost = np.repeat(blind, n_axes)
        position_cov[lost], position_cov[:, lost], moment_cov[blind] = (np.inf,) * 3
        return position_cov, moment_cov


def _row_space(series: Array) -> Array:
    """Return orthonormal rows, at least one, that span the time series."""
    if not series.any():
        return np.eye(1, series.shape[1])
    return np.linalg.svd(series, full_matrices=False)[2]


def descend(start: Sites, field: GainField, data: Array) -> DipoleModel:
    """Move and turn dipoles to the nearest least-squares fit of (n_dims, n_times)."""
    data, fixed = data / np.linalg.norm(data), start.fixed
    steps = np.r_[
        np.full(start.positions.size, field.spacing / 5),
        np.full(start.ori[fixed].size, 0.05),
    ]

    @lru_cache(maxsize=2)
    def evaluate(*x: float) -> tuple[DipoleModel, Array, Array]:
        shift, turn = np.split(steps * x, [start.positions.size])
        ori = start.ori.copy()
        ori[fixed] = unit_rows(ori[fixed] + turn.reshape(-1, ori.shape[1]))
        positions = field.confine(start.positions + shift.reshape(len(start), -1))
        model = DipoleModel.at(Sites(positions, ori), field)
        series = model.unmixing @ data
        residual = model.residual(data)
        # Kaufman's Jacobian is the part of the derivative that the moments cannot absorb. It
        # lies in the row space of the series, so the residual outside that space enters only
        # through its norm.
        rows = _row_space(series)
        size = len(data) * min(data.shape[1], start.ori.size)
        misfit, jacobian = np.zeros(size + 1), np.zeros((size + 1, len(steps)))
        inside = residual @ rows.T
        misfit[: inside.size] = inside.ravel()
        misfit[-1] = np.linalg.norm(residual - inside @ rows)
        changes = model.residual(model.changes(series @ rows.T))
        jacobian[: inside.size] = -changes.reshape(len(steps), -1).T * steps
        return model, misfit, jacobian

    found = least_squares(
        lambda x: evaluate(*x)[1],
        np.zeros(len(steps)),
        lambda x: evaluate(*x)[2],
        ftol=1e-8,
        xtol=1e-4,
        gtol=1e-12,
        max_nfev=40,
    )
    return evaluate(*found.x)[0]


def span_of(fields: Array) -> Array:
    """Return orthonormal rows that span the rows of ``fields``, whatever their sizes."""
    return orth(unit_rows(fields).T, APART).T if len(fields) else fields
