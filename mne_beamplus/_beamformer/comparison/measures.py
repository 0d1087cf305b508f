"""Gain, width at half maximum and sensitivity, on plain arrays."""

import numpy as np
from scipy import fft

from ..._linalg.filters import divide
from ..._linalg.types import Array


def add_source(background: Array, field: Array, cycles: int, snr: float) -> Array:
    """Add a sine to the second half of a trial, at this power ratio (equation 29)."""
    half = background.shape[1] // 2
    source = np.outer(field, np.sin(2 * np.pi * cycles * np.arange(half) / half))
    source *= (
        np.sqrt(snr) * np.linalg.norm(background[:, half:]) / np.linalg.norm(source)
    )
    return np.hstack([background[:, :half], background[:, half:] + source])


def snr_gain(outputs: Array, cycles: int, snr: float) -> Array:
    """Return output SNR over input SNR (equations 31 and 32) for each time course."""
    active = outputs[:, outputs.shape[1] // 2 :]
    signal = 2 * abs(fft.rfft(active)[:, cycles]) ** 2 / active.shape[1]
    return divide(signal, np.vecdot(active, active) - signal) / snr


def full_width(x: Array, y: Array) -> float:
    """Return the width of a peak at half its height; inf if a side never falls so far."""
    top, edges = int(y.argmax()), []
    for side in (slice(top, None), slice(top, None, -1)):
        below = np.flatnonzero(y[side] < y[top] / 2)
        if not len(below):
            return np.inf
        pair = [below[0], below[0] - 1]
        edges.append(np.interp(y[top] / 2, y[side][pair], x[side][pair]))
    return float(edges[0] - edges[1])


def fall_of(gains: Array) -> float:
    """Return the fall from the highest gain to the lowest, as a share of the highest."""
    return float(1 - divide(gains.min(), gains.max()))


def sensitivity(gains: Array) -> str:
    """Grade the fall in gain, as the paper's Table 1 does."""
    fall = fall_of(gains)
    return f"{'high' if fall > 0.5 else 'medium' if fall >= 0.2 else 'minimal'} ({fall:.0%})"
