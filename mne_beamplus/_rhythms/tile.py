"""One frame of the sliding MVDR filters of some sources, whose formula is in `mvdr`."""

from typing import TYPE_CHECKING

import numpy as np

from .._compiled import can_compile
from .._linalg.types import Array

if TYPE_CHECKING:
    from .._compiled.mvdr_tile import CompiledTile


class Tile:
    """Some sources' fields, and their products ``P`` with the remembered frames."""

    def __init__(self, fields: Array, grams: Array, n_bins: int, memory: int) -> None:
        """Take ``L'`` (n, n_orient, rank) and ``L'L``, both in the precision to work in."""
        n, n_orient, _ = fields.shape
        # The sources come last, so that NumPy's inner loops are long.
        self._fields = fields.transpose(1, 2, 0).copy()
        self._grams = grams.transpose(1, 2, 0).copy()
        self.seen = np.zeros(
            (n_orient, n_bins, memory, n), np.result_type(fields, np.complex64)
        )

    def step(self, spectrum: Array, slot: int, rows: Array) -> Array:
        """Put a frame (n_bins, rank) in a slot, and solve ``(L'L - T T*) x = P r``.

        The first of the complex ``rows`` (n_bins, 1 + memory, memory) is ``r``, and the
        lower triangle after it turns ``P'`` into ``T'``. Returns float32,
        (n_orient, real then imaginary parts, n).
        """
        self.seen[:, :, slot].real = spectrum.real @ self._fields
        self.seen[:, :, slot].imag = spectrum.imag @ self._fields
        mixed = rows @ self.seen
        right, t = mixed[:, :, 0], mixed[:, :, 1:]
        matrix = self._grams[:, :, None] - (t[:, None] * t.conj()).sum(axis=3)
        x = _solve(matrix, right)
        return np.concatenate([x.real, x.imag], axis=1, dtype=np.float32)


def _solve(matrix: Array, right: Array) -> Array:
    """Solve positive Hermitian systems (k, k, ...) in place, by Gauss-Jordan elimination.

    For such small matrices, LAPACK's call overhead would dominate.
    """
    for i in range(len(matrix)):
        over = 1 / matrix[i, i].real
        matrix[i] *= over
        right[i] *= over
        for j in range(len(matrix)):
            if j != i:
                right[j] -= matrix[j, i] * right[i]
                matrix[j] -= matrix[j, i] * matrix[i]
    return right


def make_tile(
    fields: Array, grams: Array, n_bins: int, memory: int
) -> "Tile | CompiledTile":
    """Return a `Tile`, or its compiled twin where that can run."""
    if can_compile():
        from .._compiled.mvdr_tile import CompiledTile

        return CompiledTile(fields, grams, n_bins, memory)
    return Tile(fields, grams, n_bins, memory)
