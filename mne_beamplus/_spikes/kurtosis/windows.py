"""Turn the moments of half windows, as they arrive, into the kurtosis metrics."""

import math

import numpy as np

from ..._linalg.moments import Moments
from ..._linalg.types import Array

# Over some windows: the largest g2, and the sum of the positive ones.
MaxAndSum = tuple[Array, Array]


def whole_windows(stretches: Array, hop: int) -> Array:
    """List the windows inside one stretch; window k spans k to k + 2 hops."""
    ranges = [
        np.arange(math.ceil(start / hop), stop // hop - 1) for start, stop in stretches
    ]
    return np.concatenate(ranges)


class WindowMetrics:
    """Running g2, sum and max (Neugebauer 2016, equations 3.4-3.6).

    Only the last half window is remembered, so memory does not grow with the
    recording unless ``keep_series`` asks for every window.
    """

    def __init__(
        self, windows: Array, hop: int, n_signals: int, keep_series: bool
    ) -> None:
        self.windows, self.hop = windows, hop
        self.sum = np.zeros(n_signals)
        self.max = np.full(n_signals, -np.inf)
        n_kept = windows[-1] - windows[0] + 1 if keep_series else 0
        self.series = np.zeros((n_signals, n_kept))
        self._open: dict[int, Moments] = {}  # the half window that a chunk has cut
        self._last: Moments | None = None  # the latest complete half window

    def inside(self, start: int, blocks: Moments) -> MaxAndSum:
        """Sum up the windows that lie within one chunk. Any thread may do this."""
        full = blocks.count == self.hop
        firsts = np.flatnonzero(full[:-1] & full[1:])
        g2 = blocks.pair_kurtosis()[firsts]
        return self._summary(start // self.hop + firsts, g2)

    def add(self, start: int, blocks: Moments, inside: MaxAndSum) -> None:
        """Take, in order, a chunk's blocks (cut at multiples of the hop) and its `inside`."""
        self._add(inside)
        half = start // self.hop
        for i in sorted({0, len(blocks) - 1}):
            block = blocks[i : i + 1]
            if half + i in self._open:
                block = self._open[half + i] + block
            if block.count[0] < self.hop:
                self._open = {half + i: block}
                continue
            if i == 0 and self._last is not None and self._is_whole(half - 1):
                self._add(
                    self._summary(np.array([half - 1]), (self._last + block).kurtosis())
                )
            self._last = block

    def _is_whole(self, window: int) -> bool:
        place = np.searchsorted(self.windows, window)
        return bool(place < len(self.windows) and self.windows[place] == window)

    def _summary(self, windows: Array, g2: Array) -> MaxAndSum:
        if self.series.size:
            self.series[:, windows - self.windows[0]] = g2.T
        return g2.max(axis=0, initial=-np.inf), np.maximum(g2, 0, out=g2).sum(axis=0)

    def _add(self, summary: MaxAndSum) -> None:
        np.maximum(self.max, summary[0], out=self.max)
        self.sum += summary[1]
