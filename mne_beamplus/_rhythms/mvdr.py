"""MVDR outputs from the last few frames, without inverting a cross-spectrum.

With the frames of one frequency as the columns of ``V``, ``R ∝ V V* + δ I`` has low rank
but for its loading. By the Woodbury identity, with ``A = (V*V + δ I)⁻¹`` and ``P = L'V``
for a source's gain ``L``, the output for column ``c`` is

    (L'R⁻¹L)⁻¹ L'R⁻¹ v = (L'L - P A P*)⁻¹ P (δ A e_c)        (Stabenau 2016, 5.9 and 5.11).

``A`` is as small as the memory, and all but one column of ``P`` carry over each hop.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.filters import gram, unit_rows
from .._linalg.threads import thread_map, tiles
from .._linalg.types import Array
from .kernel import Tile

SOURCES_PER_TILE = 256
OVER_BACKGROUND = 10.0
# Of the trace. With less, an error of the head model lets a strong source cancel itself.
LEAST_LOADING = 0.1


class SlidingFilters:
    """The filters of all sources and frequencies."""

    def __init__(
        self,
        gain: Array,
        basis: Array,
        n_bins: int,
        memory: int,
        loading: float | str | None,
        n_threads: int,
    ) -> None:
        """Take δ as ``loading`` times the trace, or "auto"; None gives quiescent filters."""
        self.tiles = tiles(len(gain), SOURCES_PER_TILE)
        self.shape = gain.shape[1::-1]  # of the outputs: orientations and filters
        axes = unit_rows(basis.mT)
        audible = axes.mT @ axes
        fields = (basis @ basis.mT if loading is None else audible) @ gain
        grams = gram(fields, fields)
        power = grams.trace(axis1=1, axis2=2)[:, None, None]
        # Silent directions get any positive power, and then an output of 0.
        grams += np.where(power > 0, power, 1.0) * (np.eye(gain.shape[1]) - audible)
        # A light loading leaves small differences of large numbers, and the automatic one not.
        self._type = np.float32 if loading == "auto" else np.float64
        if loading is None:
            grams[:] = np.eye(gain.shape[1])
        fields, grams = fields.astype(self._type), grams.astype(self._type)
        self._tiles = [Tile(fields[t], grams[t], n_bins, memory) for t in self.tiles]
        self._n_threads = min(n_threads, len(self.tiles))
        self._frames = np.zeros((n_bins, memory, gain.shape[2]), complex)
        self._loading, self._count = loading, 0
        least = LEAST_LOADING if isinstance(loading, str) else loading or 1.0
        self._border = np.kron(
            [[0, 1.0], [1.0, 2 / least]], np.eye(memory, dtype=complex)
        )

    def clear(self) -> None:
        """Forget all frames."""
        self._frames[:], self._count = 0.0, 0
        for tile in self._tiles:
            tile.seen[:] = 0.0

    def step(
        self,
        spectrum: Array,
        back: int = 0,
        use: Callable[[slice, Array], None] | None = None,
    ) -> None:
        """Take a frame (n_bins, rank), and filter the one from ``back`` steps ago.

        ``use`` is called, from threads, with each tile of the filters and its outputs:
        (n_orient, real then imaginary parts, n), in single precision.
        """
        memory, kind = self._frames.shape[1], np.result_type(self._type, np.complex64)
        slot = self._count % memory
        self._frames[:, slot], self._count = spectrum, self._count + 1
        rows = self._mixing((slot - back) % memory)
        spectrum, rows = (np.ascontiguousarray(x, kind) for x in (spectrum, rows))

        def solve(lane: int) -> None:
            for i in range(lane, len(self.tiles), self._n_threads):
                found = self._tiles[i].step(spectrum, slot, rows)
                if use is not None:
                    use(self.tiles[i], found)

        if self._n_threads == 1:
            solve(0)
        else:
            list(thread_map(solve, range(self._n_threads), self._n_threads))

    def _mixing(self, column: int) -> Array:
        """Return the rows that turn ``P'`` into ``P δ A e_c`` and ``(P √A)'``."""
        n_bins, memory, _ = self._frames.shape
        if self._loading is None:
            rows = np.zeros((n_bins, 1 + memory, memory))
            rows[:, 0, column] = 1.0
            return rows
        inner = self._frames.conj() @ self._frames.mT
        trace = inner.trace(axis1=1, axis2=2).real[:, None, None]
        trace[trace < 1e-290] = 1.0  # a frequency without any signal
        # The Cholesky factor of [[G, I], [I, large]] holds the inverse of G's factor,
        # at half the cost of inverting it.
        bordered = np.tile(self._border, (n_bins, 1, 1))
        inner *= 1 / trace
        loading = _automatic(inner) if isinstance(self._loading, str) else self._loading
        bordered[:, :memory, :memory] = inner + loading * np.eye(memory)
        root = np.linalg.cholesky(bordered)[:, memory:, :memory].mT  # conjugated
        weights = loading * root[:, None, :, column].conj() @ root
        return np.concatenate([weights, root * trace**-0.5], axis=1)


def _automatic(inner: Array) -> Array:
    """Return each frequency's loading, from the frames' products of unit trace.

    A filter cancels its own source with whatever it adapts to, and a few frames of mere
    background are enough for that. So the loading covers the background, whose level shows
    in the eigenvalues after the largest quarter.
    """
    n_held = int(inner.any(axis=(0, 1)).sum())
    level = np.linalg.eigvalsh(inner)[:, -1 - n_held // 4]
    return np.maximum(OVER_BACKGROUND * level, LEAST_LOADING)[:, None, None]
