"""The best cut of a time-eigenspectrum into segments."""

import numpy as np

from ..._linalg.order import noise_edge
from ..._linalg.types import Array


def best_segments(
    powers: Array, n_dims: int, oversampling: float
) -> list[tuple[int, int, int]]:
    """Return ``(start, stop, rank)`` of the segments that best explain the data.

    ``powers`` (n_ranks, max_width, n_times) is in units of the noise variance. The total score
    is maximised by dynamic programming. Each dimension of a segment scores its power minus the
    most that noise would give it, and samples outside all segments score 0.
    """
    n_ranks, max_width, n_times = powers.shape
    widths = np.arange(1, max_width + 1)
    chance = [w * noise_edge(n_dims, max(w / oversampling, 1)) for w in widths]
    earned = powers - np.outer(np.arange(1, n_ranks + 1), chance)[:, :, None]
    earned = np.nan_to_num(earned, nan=-np.inf)
    ranks = earned.argmax(axis=0) + 1
    earned = earned.max(axis=0)

    total, chosen = np.zeros(n_times + 1), np.zeros(n_times + 1, dtype=int)
    for stop in range(1, n_times + 1):
        n = min(stop, max_width)
        options = np.r_[
            total[stop - 1], total[stop - widths[:n]] + earned[:n, stop - 1]
        ]
        chosen[stop], total[stop] = options.argmax(), options.max()
    segments, stop = [], n_times
    while stop:
        if width := int(chosen[stop]):
            segments.append((stop - width, stop, int(ranks[width - 1, stop - 1])))
        stop -= max(width, 1)
    return segments[::-1]
