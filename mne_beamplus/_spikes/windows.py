"""Turn the moments of half windows, as they arrive, into the kurtosis metrics."""

import numpy as np

from .._linalg.moments import Moments
from .._linalg.types import Array


def whole_windows(stretches: Array, hop: int) -> Array:
    """List the windows inside one stretch; window k spans k to k + 2 hops."""
    ranges = [np.arange(-(-start // hop), stop // hop - 1) for start, stop in stretches]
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

    def add(self, start: int, blocks: Moments, rows: Array) -> None:
        """Take the blocks of a chunk, cut at multiples of the hop, for these rows."""
        half = start // self.hop
        for i in range(len(blocks)):
            block = blocks[i : i + 1]
            if half + i in self._open:
                block = self._open[half + i] + block
            if block.count[0] < self.hop:
                self._open = {half + i: block}
                continue
            if self._last is not None and self._is_whole(half + i - 1):
                self._add_window(half + i - 1, (self._last + block).kurtosis()[0], rows)
            self._last = block

    def _is_whole(self, window: int) -> bool:
        place = np.searchsorted(self.windows, window)
        return bool(place < len(self.windows) and self.windows[place] == window)

    def _add_window(self, window: int, g2: Array, rows: Array) -> None:
        ordered = np.empty_like(g2)
        ordered[rows] = g2
        self.sum += np.maximum(ordered, 0)
        np.maximum(self.max, ordered, out=self.max)
        if self.series.size:
            self.series[:, window - self.windows[0]] = ordered
