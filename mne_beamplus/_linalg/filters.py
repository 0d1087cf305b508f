"""The minimum-variance filter core, in whitened space.

A gain has shape (n_sources, n_orient, n_dims): each source's ``L'``.
"""

from dataclasses import dataclass

import numpy as np

from .threads import thread_map, tiles
from .types import Array

SOURCES_PER_TILE = 512
# A float32 forward model leaves a silent direction at about 1e-7 of the others.
SILENT = 1e-5


def gram(left: Array, right: Array) -> Array:
    """Return ``left @ right'`` for each source."""
    return np.vecdot(left[:, :, None], right[:, None])


def audible_basis(gain: Array, drop_weakest: bool = False) -> Array:
    """Find the moments that give each source orthonormal fields.

    Returns ``Q`` of shape (n_sources, n_orient, n_orient), such that ``L Q`` has
    orthonormal columns, except for zero columns in place of silent directions.
    """
    power, directions = np.linalg.eigh(gram(gain, gain))
    audible = power > SILENT**2 * power[:, -1:]
    if drop_weakest and gain.shape[1] > 1:
        audible[:, 0] = False
    scale = audible / np.sqrt(np.where(audible, power, 1.0))
    return directions * scale[:, None, :]


def silent_identity(basis: Array) -> Array:
    """Return ones on the diagonal for silent directions, to make a form invertible."""
    return (abs(basis).sum(axis=1, keepdims=True) == 0) * np.eye(basis.shape[2])


def top_generalised(a: Array, b: Array, basis: Array) -> Array:
    """Maximise ``e'Ae / e'Be`` over the span of ``basis``, for each source.

    The symmetric form keeps the result real. Unit vectors come back, and zeros
    where the basis is empty.
    """
    a, b = basis.mT @ a @ basis, basis.mT @ b @ basis
    root = np.linalg.inv(np.linalg.cholesky(b + silent_identity(basis)))
    top = np.linalg.eigh(root @ a @ root.mT)[1][:, :, -1:]
    return unit_rows((basis @ root.mT @ top)[:, :, 0])


def unit_rows(rows: Array) -> Array:
    """Scale each row to unit length; zero rows stay zero."""
    return divide(rows, np.sqrt(np.vecdot(rows, rows))[..., None])


def divide(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where the divisor is 0, as it is for a silent source."""
    return top / np.where(bottom == 0, np.inf, bottom)


def along(gain: Array, ori: Array) -> Array:
    """Return ``L e``, of shape (n_sources, n_dims)."""
    return (ori[:, None, :] @ gain)[:, 0]


@dataclass(frozen=True)
class ScalarFilters:
    """One filter for each source, with unit gain along its orientation."""

    weights: Array  # (n_sources, n_dims)
    ori: Array  # (n_sources, n_orient)


def sam_filters(
    gain: Array, basis: Array, cov_inv: Array, n_threads: int = 1
) -> ScalarFilters:
    """Compute SAM filters (Neugebauer 2016, equations 2.67 and 2.74-2.76).

    The orientation maximises pseudo-Z. Its last component is never negative.
    """
    weights = np.empty((len(gain), gain.shape[2]))
    ori = np.empty(gain.shape[:2])

    def solve(tile: slice) -> None:
        lead = gain[tile]
        adapted = (lead.reshape(-1, len(cov_inv)) @ cov_inv).reshape(lead.shape)
        a = gram(lead, adapted)
        e = top_generalised(a, gram(adapted, adapted), basis[tile])
        e *= np.where(e[:, -1:] < 0, -1, 1)
        ori[tile] = e
        weights[tile] = along(adapted, divide(e, np.vecdot(e, along(a, e))[:, None]))

    list(thread_map(solve, tiles(len(gain), SOURCES_PER_TILE), n_threads))
    return ScalarFilters(weights, ori)
