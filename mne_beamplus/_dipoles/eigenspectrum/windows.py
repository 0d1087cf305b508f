"""The largest eigenvalues of every window, without a decomposition for each."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._linalg.threads import thread_map
from ..._linalg.types import Array

# Windows that start and stop at multiples of this are decomposed, and each serves all
# that are up to STEP - 1 samples longer at either end.
STEP = 4
N_BISECTIONS = 20  # leaves an error of 1e-6 of the added samples' power


def window_powers(
    data: Array, first: int, max_width: int, max_rank: int, n_threads: int
) -> Array:
    """Return the sums of the 1, 2, ... largest squared singular values, and of all.

    The result is (max_rank + 1, max_width, n_ends), for the windows that end at each
    sample from ``first`` on. It is NaN where a window would start before the data.
    """
    n_dims, n_times = data.shape
    widths = np.arange(1, min(max_width, n_times) + 1)
    top = np.zeros(
        (max_rank, max_width + 3 * STEP, n_times + STEP + 1)
    )  # by width and stop
    padded = np.pad(data, ((0, 0), (STEP, STEP)))
    products = padded.T @ padded
    narrow, wide = 3 * STEP - 2, min(widths[-1], 3 * n_dims // 2)

    outer = np.zeros(0)
    if widths[-1] > n_dims:
        before = padded.T[STEP - 1 : -STEP]
        outer = np.cumsum(before[:, :, None] * before[:, None], axis=0)

    def widen(core: int) -> None:
        stops = np.arange(max((first + 1) // STEP * STEP, core), n_times + 1, STEP)
        left, right = np.divmod(np.arange(STEP**2), STEP)
        top[:, core + left + right, stops[:, None] + right] = _widened(
            products, stops - core + STEP, core, max_rank
        )

    def decompose(width: int) -> None:
        starts = np.arange(max(first - width + 1, 0), n_times - width + 1)
        if width <= n_dims:
            blocks = _blocks(products, starts + STEP, width)
        else:  # the sensors' side of the window is the smaller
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


def _widened(products: Array, starts: Array, core: int, n_top: int) -> Array:
    """Return the top eigenvalues (n_top, n_starts, STEP²) of all widenings of the cores.

    A widened Gram matrix has as many eigenvalues above x as the core has, plus the
    positive pivots of the added samples' Schur complement at x (Haynsworth). So they
    can be bisected at a cost that is linear in the width.
    """
    n, reach = len(starts), STEP - 1
    blocks = _blocks(products, starts - reach, core + 2 * reach)
    added = np.r_[:reach, reach + core : 2 * reach + core]
    values, vectors = np.linalg.eigh(blocks[:, reach:-reach, reach:-reach])
    # Single precision is as much as the bisection resolves.
    scale = max(blocks.max(), 1e-300) / 1e4
    values, blocks, vectors = (
        x.astype(np.float32) for x in (values / scale, blocks / scale, vectors)
    )
    border = blocks[:, added, reach:-reach] @ vectors
    pairs = (border[:, :, None] * border[:, None]).reshape(n, -1, core)
    corner = np.moveaxis(blocks[:, added[:, None], added], 0, -1)[..., None]

    left, right = np.divmod(np.repeat(np.arange(STEP**2), n_top), STEP)
    ranks = np.tile(np.arange(n_top), STEP**2)
    used = np.r_[np.arange(reach)[::-1, None] < left, np.arange(reach)[:, None] < right]
    low = np.pad(values[:, ::-1], ((0, 0), (0, n_top)))[:, ranks]
    span = blocks[:, added, added] @ used
    with np.errstate(
        divide="ignore", invalid="ignore", over="ignore"
    ):  # of samples that are zero
        for _ in range(N_BISECTIONS):
            span /= 2
            x = low + span
            gaps = values[:, :, None] - x[:, None]
            above = (values[:, : -n_top - 1 : -1, None] > x[:, None]).sum(axis=1)
            shift = (pairs @ np.reciprocal(gaps, out=gaps)).transpose(1, 0, 2)
            schur = corner - shift.reshape(len(added), len(added), n, -1)
            for i in range(len(added)):
                pivot = schur[i, i] - x
                above += (pivot > 0) & used[i]
                row = schur[i, i + 1 :]
                schur[i + 1 :, i + 1 :] -= (row * (used[i] / pivot))[:, None] * row
            low = np.where(above > ranks, x, low)
    return scale * np.moveaxis(
        (low + span / 2).astype(float).reshape(n, -1, n_top), 2, 0
    )
