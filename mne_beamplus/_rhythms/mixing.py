"""What the sliding MVDR filters of all sources share: ``A`` of `mvdr`, and its loading."""

import numpy as np

from .._compiled import can_compile
from .._linalg.types import Array

# With so few frames, adapting even to plain background causes signal cancellation. So the
# automatic loading is this multiple of the background level, which is taken from the first
# eigenvalue after the largest quarter.
OVER_BACKGROUND = 10.0
# Of the trace. With less, an error of the head model lets a strong source cancel itself.
LEAST_LOADING = 0.1


class Frames:
    """The remembered frames, and their products with each other."""

    def __init__(
        self, n_bins: int, memory: int, rank: int, loading: float | str
    ) -> None:
        """Take δ as ``loading`` times the trace, or "auto"."""
        self._frames = np.zeros((memory, n_bins, rank), complex)
        self._inner = np.zeros((memory, memory, n_bins), complex)
        self._held = np.zeros(memory, bool)
        if loading == "auto":
            self._loading = (LEAST_LOADING, OVER_BACKGROUND)
        else:
            self._loading = (float(loading), 0.0)
        self._rows = mixing_rows
        if can_compile():
            from .._compiled import mvdr_rows

            self._rows = mvdr_rows.mixing_rows

    def clear(self) -> None:
        """Forget all frames."""
        for array in (self._frames, self._inner, self._held):
            array.fill(0)

    def rows(self, spectrum: Array, slot: int, column: int) -> Array:
        """Put a frame (n_bins, rank) in a slot, and return the `mixing_rows`."""
        self._frames[slot] = spectrum
        self._held[slot] = spectrum.any()
        new = np.vecdot(self._frames, spectrum)
        self._inner[:, slot] = new.conj()
        self._inner[slot] = new
        n_above = int(self._held.sum()) // 4
        return self._rows(self._inner, column, n_above, *self._loading)


def mixing_rows(
    inner: Array, column: int, n_above: int, least: float, over_background: float
) -> Array:
    """Return the rows that turn ``P'`` into ``P δ A e_c`` and ``(P √A)'``, for `Tile.step`.

    ``inner`` is the transpose of ``V*V``, (memory, memory, n_bins), and the result is
    (n_bins, 1 + memory, memory). δ is ``least`` times the trace, or ``over_background``
    times the eigenvalue after the ``n_above`` largest, whichever is more.
    """
    inner = inner.transpose(2, 0, 1)
    trace = inner.trace(axis1=1, axis2=2).real
    delta = least * np.where(trace < 1e-290, 1.0, trace)  # a frequency may be silent
    if over_background:
        background = np.linalg.eigvalsh(inner)[:, -1 - n_above]
        delta = np.maximum(delta, over_background * background)
    delta = delta[:, None, None]
    root = np.linalg.inv(np.linalg.cholesky(inner + delta * np.eye(inner.shape[1])))
    weights = delta * root[:, None, :, column].conj() @ root
    return np.concatenate([weights, root], axis=1)
