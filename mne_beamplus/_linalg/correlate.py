"""Short filters as matrix products, which are several times as fast as transforms."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .types import Array

OUTPUTS_PER_PRODUCT = 64


def correlate(data: Array, kernels: Array, step: int = 1) -> Array:
    """Slide kernels (k, n_taps) along rows (n, n_times), wherever they fit wholly.

    Returns every ``step``-th output, as (k, n, n_out) in the type of ``data``.
    """
    n_taps, size = kernels.shape[1], OUTPUTS_PER_PRODUCT
    n_out = (data.shape[1] - n_taps) // step + 1
    n_frames = math.ceil(n_out / size)
    width = (size - 1) * step + n_taps
    banded = np.zeros((len(kernels), width, size), data.dtype)
    for i in range(size):
        banded[:, i * step : i * step + n_taps, i] = kernels
    padded = np.zeros((len(data), (n_frames - 1) * size * step + width), data.dtype)
    used = min(data.shape[1], padded.shape[1])
    padded[:, :used] = data[:, :used]
    frames = sliding_window_view(padded, width, axis=1)[:, :: size * step]
    out = np.ascontiguousarray(frames).reshape(-1, width) @ banded
    return out.reshape(len(kernels), len(data), -1)[:, :, :n_out]
