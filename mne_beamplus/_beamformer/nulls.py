"""Linear constraints on a minimum-variance filter (Mohseni et al. 2014, 17-19, 38)."""

import numpy as np

from .._linalg.filters import SILENT, gram, stacked_matmul
from .._linalg.types import Array

# A direction is given up if the nulls leave less than this share of its field's
# power: unit gain would then amplify the noise more than thirtyfold.
TOO_CLOSE = 1e-3


def with_nulls(inverse: Array, nulls: Array) -> Array:
    """Return the ``M`` for which every filter ``M l`` ignores the rows of ``nulls``."""
    if not len(nulls):
        return inverse
    # Work in the orthogonal complement of the nulls. The usual Schur complement loses precision
    # for a high power of the inverse.
    free = np.linalg.svd(nulls)[2][len(nulls) :]
    values, vectors = np.linalg.eigh(inverse)
    root = (free @ vectors) / np.sqrt(values)
    factor = np.linalg.solve(np.linalg.qr(root.T).R.T, free)
    return factor.T @ factor


def clear_of(gain: Array, nulls: Array) -> Array:
    """Return `audible_basis` without the directions that lie in the span of the nulls."""
    whole = gram(gain, gain)
    overlap = stacked_matmul(gain, nulls.T)
    left, directions = np.linalg.eigh(whole - gram(overlap, overlap))
    before = np.vecdot(directions.mT @ whole, directions.mT)
    kept = (left > TOO_CLOSE * before) & (
        left > SILENT**2 * before.sum(axis=1, keepdims=True)
    )
    return directions * (kept / np.sqrt(np.where(kept, left, 1.0)))[:, None, :]


def with_responses(
    weights: Array, gain: Array, inverse: Array, fields: Array, responses: Array
) -> Array:
    """Give these responses to unit-gain filters (n, n_dims) that null ``fields``."""
    adapted = fields @ inverse
    fixed = np.linalg.solve(adapted @ fields.T, responses) @ adapted
    live = weights.any(axis=1, keepdims=True)
    return live * fixed + weights * (1 - gain @ fixed)[:, None]
