"""The largest eigenvalues of every window, without a decomposition for each."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._linalg.threads import thread_map
from ..._linalg.types import Array
from .widening import LEFT, RIGHT, STEP, widened


def window_powers(
    data: Array, first: int, max_width: int, max_rank: int, n_threads: int
) -> Array:
    """Return the sums of the 1, 2, ... largest squared singular values, and of all.

    The result is (max_rank + 1, max_width, n_ends), for the windows that end at each
    sample from ``first`` on. It is NaN where a window would start before the data.
    """
    n_dims, n_times = data.shape
    widths = np.arange(1, min(max_width, n_times) + 1)
    # Indexed by rank, width and stop.
    top = np.zeros((max_rank, max_width + 3 * STEP, n_times + STEP + 1))
    padded = np.pad(data, ((0, 0), (STEP, STEP)))
    products = padded.T @ padded
    narrow = 3 * STEP - 2
    wide = min(widths[-1], 3 * n_dims // 2)

    outer = np.zeros(0)
    if widths[-1] > n_dims:
        before = padded.T[STEP - 1 : -STEP]
        outer = np.cumsum(before[:, :, None] * before[:, None], axis=0)

    def widen(core: int) -> None:
        stops = np.arange(max((first + 1) // STEP * STEP, core), n_times + 1, STEP)
        blocks = _blocks(products, stops - core + 1, core + 2 * (STEP - 1))
        top[:, core + LEFT + RIGHT, stops[:, None] + RIGHT] = widened(blocks, max_rank)

    def decompose(width: int) -> None:
        starts = np.arange(max(first - width + 1, 0), n_times - width + 1)
        if width <= n_dims:
            blocks = _blocks(products, starts + STEP, width)
        else:  # The Gram matrix over sensors is smaller than that over samples.
            blocks = outer[starts + width] - outer[starts]
        values = np.linalg.eigvalsh(blocks)[:, ::-1][:, :max_rank].T
        top[: len(values), width, starts + width] = values

    list(thread_map(widen, range(2 * STEP, wide + 1, STEP)[::-1], n_threads))
    list(thread_map(decompose, widths[(widths <= narrow) | (widths > wide)], n_threads))

    stops = np.arange(first + 1, n_times + 1)
    starts = stops - np.arange(1, max_width + 1)[:, None]
    running = np.r_[0, np.cumsum(np.vecdot(data.T, data.T))]
    total = np.where(starts < 0, np.nan, running[stops] - running[starts.clip(0)])
    sums = np.cumsum(top[:, 1 : max_width + 1, stops].clip(0), axis=0)
    return np.concatenate([np.minimum(sums, total), total[None]])


def _blocks(products: Array, starts: Array, width: int) -> Array:
    """Return the Gram matrices of windows."""
    return sliding_window_view(products, (width, width))[starts, starts]
