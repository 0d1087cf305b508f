"""Compare every source of a grid with a subspace, or with data."""

from dataclasses import dataclass

import numpy as np

from .._linalg.filters import by_tiles, gram, silent_identity, stacked_matmul
from .._linalg.types import Array

# A direction of a source counts only if other sources leave this share of its power.
LEFT_OVER = 1e-4


@dataclass(frozen=True)
class Grid:
    """Places to try, with their whitened gain."""

    positions: Array  # (n, n_axes)
    gain: Array  # (n, n_orient, n_dims)
    basis: Array  # see audible_basis
    n_threads: int = 1

    def correlation(self, signal: Array, *, rotating: bool = False) -> Array:
        """Return the largest, or smallest, subspace correlation (Mosher 1993, 40-46).

        ``signal`` has orthonormal columns.
        """

        def solve(tile: slice) -> Array:
            overlap = self.basis[tile].mT @ stacked_matmul(self.gain[tile], signal)
            cosines = gram(overlap, overlap)
            if not rotating:
                return np.linalg.eigvalsh(cosines)[:, -1]
            lowest = np.linalg.eigvalsh(cosines + silent_identity(self.basis[tile]))
            return lowest[:, 0] * self.basis[tile].any(axis=(1, 2))

        return np.sqrt(by_tiles(solve, len(self.gain), self.n_threads).clip(0, 1))

    def explained(self, data: Array) -> Array:
        """Return the power of (n_dims, n) that one rotating dipole fits (equation 50)."""

        def solve(tile: slice) -> Array:
            overlap = self.basis[tile].mT @ stacked_matmul(self.gain[tile], data)
            return np.vecdot(overlap, overlap).sum(axis=1)

        return by_tiles(solve, len(self.gain), self.n_threads)

    def beside(self, span: Array) -> "Grid":
        """Return the grid for data from which orthonormal rows have been projected out."""
        if not len(span):
            return self

        def solve(tile: slice) -> Array:
            basis = self.basis[tile]
            overlap = basis.mT @ stacked_matmul(self.gain[tile], span.T)
            lost, directions = np.linalg.eigh(
                gram(overlap, overlap) + silent_identity(basis)
            )
            kept = 1 - lost > LEFT_OVER
            return (
                basis
                @ directions
                * (kept / np.sqrt(np.where(kept, 1 - lost, 1)))[:, None]
            )

        basis = by_tiles(solve, len(self.gain), self.n_threads)
        return Grid(self.positions, self.gain, basis, self.n_threads)
