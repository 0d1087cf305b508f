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
from .mixing import Frames
from .tile import make_tile

SOURCES_PER_TILE = 256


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
        # A light loading needs float64 because of cancellation. The automatic one does not.
        self._type = np.float32 if loading == "auto" else np.float64
        if loading is None:
            grams[:] = np.eye(gain.shape[1])
        fields, grams = fields.astype(self._type), grams.astype(self._type)
        self._tiles = [
            make_tile(fields[t], grams[t], n_bins, memory) for t in self.tiles
        ]
        self._n_threads = min(n_threads, len(self.tiles))
        self._memory, self._count, self._frames = memory, 0, None
        if loading is not None:
            self._frames = Frames(n_bins, memory, gain.shape[2], loading)
        # Compile now, so that a live stream does not fall behind at its first frame.
        self.step(np.zeros((n_bins, gain.shape[2]), complex))
        self.clear()

    def clear(self) -> None:
        """Forget all frames."""
        self._count = 0
        if self._frames is not None:
            self._frames.clear()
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
        slot, column = self._count % self._memory, (self._count - back) % self._memory
        self._count += 1
        if self._frames is None:
            rows = np.zeros((len(spectrum), 1 + self._memory, self._memory))
            rows[:, 0, column] = 1.0
        else:
            rows = self._frames.rows(spectrum, slot, column)
        dtype = np.result_type(self._type, np.complex64)
        rows = np.ascontiguousarray(rows, dtype)
        spectrum = np.ascontiguousarray(spectrum, dtype)

        def solve(lane: int) -> None:
            for i in range(lane, len(self.tiles), self._n_threads):
                found = self._tiles[i].step(spectrum, slot, rows)
                if use is not None:
                    use(self.tiles[i], found)

        if self._n_threads == 1:
            solve(0)
        else:
            list(thread_map(solve, range(self._n_threads), self._n_threads))
