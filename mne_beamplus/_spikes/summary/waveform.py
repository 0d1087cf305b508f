"""The waveform of a discharge, on plain arrays."""

import numpy as np
from scipy import ndimage

from ..._linalg.filters import divide
from ..._linalg.types import Array
from ..parameters import PEAK_REACH, SLOW_SIGMA, SLOW_WAVE, SPIKE_WIDTH, USUAL_LIKENESS
from ..records import Shape


def shape_of(trace: Array, sfreq: float, reach: float) -> Shape:
    """Measure a trace whose middle is the mark, and whose troughs are within ``reach``."""
    lags = (np.arange(len(trace)) - len(trace) // 2) / sfreq
    peak = int(np.where(abs(lags) <= PEAK_REACH, trace, -np.inf).argmax())
    lags = lags - lags[peak]
    trough = max(
        trace[(side * lags >= 0) & (side * lags <= reach)].min() for side in (-1, 1)
    )
    base = np.median(trace)
    if trace[peak] - base < (trace[peak] - trough) / 2:  # it rides on a slower wave
        base = trough
    trace = divide(trace - base, abs(trace[peak] - base))

    def down_to(level: float, side: int) -> float:
        slope = np.r_[1.0, trace[peak::side][1:], 0.0]
        i = int(np.argmax(slope < level))
        return float(i - (level - slope[i]) / (slope[i - 1] - slope[i])) / sfreq

    def slow_beyond(edge: float, side: int) -> float:
        start = min(max(1.5 * edge, 2.5 * SLOW_SIGMA), SLOW_WAVE)
        inside = (side * lags > start) & (side * lags < start + SLOW_WAVE)
        return float(np.sqrt(np.mean(slow[inside] ** 2)))

    slow = ndimage.gaussian_filter1d(trace, SLOW_SIGMA * sfreq)
    rise, fall = down_to(0.5, -1), down_to(0.5, 1)
    tip = (down_to(0.8, -1) + down_to(0.8, 1)) / (rise + fall)
    return Shape(peak, rise, fall, tip, slow_beyond(rise, -1), slow_beyond(fall, 1))


def wave_between(mean: Array, sfreq: float, period: float) -> float:
    """Return the size of the slow wave in a train's mean (n_dims, n_lags), over the spike's.

    A running median over half a cycle takes the spikes away, and leaves a wave that is
    as long as that.
    """
    lags = (np.arange(mean.shape[1]) - mean.shape[1] // 2) / sfreq
    size = 2 * round(min(period / 2, 2 * SPIKE_WIDTH) * sfreq / 2) + 1
    slow = ndimage.median_filter(mean, (1, size))
    cycle = slow[:, (lags >= 0) & (lags < period)]
    wave = np.linalg.norm(cycle[:, :, None] - cycle[:, None], axis=0).max()
    spike = np.linalg.norm((mean - slow)[:, abs(lags) <= PEAK_REACH], axis=0).max()
    return float(divide(wave, spike))


def mean_likeness(rows: Array, noise: float = 0.0) -> float:
    """Return the mean cosine between pairs of rows, shrunk toward `USUAL_LIKENESS`.

    ``noise`` is the noise power of each row, which is subtracted before it is normalised.
    """
    power, n = np.vecdot(rows, rows), len(rows)
    unit = divide(rows, np.sqrt(np.maximum(power - noise, power / 3))[:, None])
    total = unit.sum(axis=0)
    return min(
        float(
            (total @ total - np.sum(unit**2) + 2 * USUAL_LIKENESS) / (n * (n - 1) + 2)
        ),
        1.0,
    )
