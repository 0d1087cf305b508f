"""The one-sample position bound of many sources, as a function of orientation."""

from dataclasses import dataclass

import numpy as np

from ..._forward.dipole_model import APART, HEARD
from ..._linalg.filters import audible_basis, gram, stacked_matmul, unit_rows
from ..._linalg.types import Array

N_TRIED = 180
_ANGLES = np.pi * np.arange(N_TRIED) / N_TRIED
_HEIGHTS = (np.arange(N_TRIED) + 0.5) / N_TRIED
_SPIRAL = np.pi * (3 - np.sqrt(5)) * np.arange(N_TRIED)
# Even spreads over half a circle and half a sphere; the first axis is the weakest.
CIRCLE = np.c_[0 * _ANGLES, np.cos(_ANGLES), np.sin(_ANGLES)]
SPHERE = np.c_[
    _HEIGHTS,
    np.sqrt(1 - _HEIGHTS[:, None] ** 2) * np.c_[np.cos(_SPIRAL), np.sin(_SPIRAL)],
]
_AROUND = np.stack(np.meshgrid(*[[0, -1, 1]] * 3), axis=-1).reshape(-1, 3)


@dataclass(frozen=True)
class Information:
    """Equation 70 of Mosher (1993), with the orientation left open."""

    terms: Array  # (n, 9, 9): pairs of moment axes by pairs of position axes
    sizes: Array  # (n,): the Fisher information if the moments were known
    axes: Array  # (n, 3, 3): the moment axes as rows, weakest first, and 0 if silent

    @classmethod
    def of(cls, gain: Array, slope: Array, others: Array) -> "Information":
        """Project out each source's fields, and the orthonormal rows ``others``."""
        gain, slope = np.nan_to_num(gain), np.nan_to_num(slope)
        basis = audible_basis(gain)
        axes, fields = unit_rows(basis.mT), basis.mT @ gain
        changes = (axes[:, None] @ slope).reshape(len(gain), 9, -1)
        sizes = np.vecdot(changes, changes).sum(axis=1)
        if len(others):
            fields, changes = (
                x - stacked_matmul(stacked_matmul(x, others.T), others)
                for x in (fields, changes)
            )
            left = np.linalg.eigvalsh(gram(fields, fields))
            apart = (left > APART**2).sum(axis=1) == basis.any(axis=1).sum(axis=1)
            fields = audible_basis(fields).mT @ fields
            changes = changes * apart[:, None, None]
        changes -= changes @ fields.mT @ fields
        terms = (changes @ changes.mT).reshape(-1, 3, 3, 3, 3).transpose(0, 2, 4, 1, 3)
        return cls(terms.reshape(-1, 9, 9), sizes, axes)

    def along(self, ori: Array) -> Array:
        """Return the RMS bound of a unit moment along head-frame (n, 3)."""
        components = ori[:, None] @ self.axes.mT
        return self._rms(
            components * (np.linalg.norm(components, axis=2, keepdims=True) > HEARD)
        )[:, 0]

    def over_orientations(self, summary: str) -> Array:
        """Return the "best", "mean" or "worst" bound over the audible orientations."""
        audible = np.any(self.axes[:, None], axis=3)
        tried = unit_rows(
            audible
            * np.where(
                self.axes[:, :1].any(axis=2, keepdims=True), SPHERE, CIRCLE + 1e-9
            )
        )
        if summary == "mean":
            return self._rms(tried).mean(axis=1)
        # The worst case is a narrow peak at the weakest orientation, which even sampling would
        # miss. So the principal axes are tried too.
        tried = np.concatenate([tried, np.eye(3) * audible], axis=1)
        tried = np.where(tried.any(axis=2, keepdims=True), tried, tried[:, :1])
        sign = 1 if summary == "best" else -1
        for step in 0.1 / 2.0 ** np.arange(9):
            values = sign * self._rms(tried)
            leader = tried[np.arange(len(tried)), values.argmin(axis=1), None]
            tried = unit_rows(audible * (leader + step * _AROUND))
        return sign * values.min(axis=1)

    def _rms(self, ori: Array) -> Array:
        """Return the root of the trace of the inverse, for orientations (n, k, 3)."""
        pairs = (ori[..., None] * ori[..., None, :]).reshape(*ori.shape[:2], 9)
        a, b, c, _, d, e, _, _, f = np.moveaxis(pairs @ self.terms, 2, 0)
        minors = (d * f - e * e) + (a * f - c * c) + (a * d - b * b)
        det = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
        floor = APART**2 * self.sizes[:, None]
        known = (
            (det > floor * minors)
            & (minors > floor * (a + d + f))
            & (a + d + f > floor)
        )
        return np.sqrt(np.where(known, minors, np.inf) / np.where(known, det, 1.0))
