"""The waveform of a discharge and the rhythm of its marks, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.stats import binom
from scipy.stats import t as student

from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array

# Seconds: how far the peak of the mean may be from the marks, and how long a slow wave lasts.
PEAK_REACH, SLOW_WAVE = 0.03, 0.35
# Seconds: the σ of the smoothing that leaves a slow wave and takes a spike away.
SLOW = 0.025
# Periodic discharges are this many seconds apart, and most of their intervals are
# within these multiples of the median. Random times put a third of them there.
SHORTEST_PERIOD, LONGEST_PERIOD = 0.27, 3.0
ON_TIME, ON_TIME_BY_CHANCE = (0.6, 1.5), 1 / 3
# The mean correlation with which a complex must come back, though the period wavers.
# Sporadic discharges in resting EEG reach 0.25.
RECURRING = 0.28
HEART_PERIOD = (0.33, 1.5)  # seconds: 180 to 40 beats a minute
# A pulse shows in ten beats, most of which are within this share of a period of their time.
FEWEST_BEATS, BEAT_JITTER = 10, 0.15


@dataclass(frozen=True)
class Shape:
    """A mean discharge, which points up. Sizes are shares of its height."""

    peak: int  # the sample
    rise: float  # seconds from half the height to the peak
    fall: float
    tip: float  # its width at 80 % of the height over that at half: a bell has 0.57
    before: float  # the RMS of what is slow before it
    after: float  # and after it

    @classmethod
    def of(cls, trace: Array, sfreq: float, reach: float) -> "Shape":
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
            start = min(max(1.5 * edge, 2.5 * SLOW), SLOW_WAVE)
            inside = (side * lags > start) & (side * lags < start + SLOW_WAVE)
            return float(np.sqrt(np.mean(slow[inside] ** 2)))

        slow = ndimage.gaussian_filter1d(trace, SLOW * sfreq)
        rise, fall = down_to(0.5, -1), down_to(0.5, 1)
        tip = (down_to(0.8, -1) + down_to(0.8, 1)) / (rise + fall)
        return cls(peak, rise, fall, tip, slow_beyond(rise, -1), slow_beyond(fall, 1))

    @property
    def width(self) -> float:
        """The duration at the base, where the flanks' straight lines would end."""
        return 2 * (self.rise + self.fall)


def is_periodic(times: Array) -> bool:
    """Tell whether events recur at nearly regular intervals (Hirsch et al. 2021)."""
    intervals = np.diff(times)
    if (
        len(intervals) < 3
        or not SHORTEST_PERIOD < (period := np.median(intervals)) <= LONGEST_PERIOD
    ):
        return False
    on_time = (intervals > ON_TIME[0] * period) & (intervals < ON_TIME[1] * period)
    # Discharges seldom come every two seconds by chance, so only slower ones need more proof.
    proven = (
        period < 2
        or binom.sf(on_time.sum() - 1, len(on_time), ON_TIME_BY_CHANCE) < 0.05
    )
    return bool(on_time.mean() >= 0.5 and on_time.sum() >= 3 and proven)


def mean_likeness(rows: Array, noise: float = 0.0) -> float:
    """Return the mean cosine between pairs of rows, drawn toward 0.6 if they are few.

    ``noise`` is power of each row that is not to count against it.
    """
    power, n = np.vecdot(rows, rows), len(rows)
    unit = divide(rows, np.sqrt(np.maximum(power - noise, power / 3))[:, None])
    total = unit.sum(axis=0)
    return min(
        float((total @ total - np.sum(unit**2) + 2 * 0.6) / (n * (n - 1) + 2)), 1.0
    )


def is_pulse(times: Array) -> bool:
    """Tell whether events are as steady as a heart, of which beats may be missed."""
    if len(times) < FEWEST_BEATS:
        return False
    intervals = np.diff(times)
    period = np.median(intervals[intervals < 1.4 * np.quantile(intervals, 0.15)])
    beats = intervals / period
    on_time = abs(beats - np.clip(beats.round(), 1, 3)) < BEAT_JITTER
    return bool(HEART_PERIOD[0] < period < HEART_PERIOD[1] and on_time.mean() > 0.7)


def complex_recurs(epochs: Array, sfreq: float) -> bool:
    """Tell whether the slow complex around marks comes again, one period to either side.

    Only some complexes of a periodic pattern may carry a spike that can be marked.
    ``epochs`` (n, n_dims, n_lags) reach `LONGEST_PERIOD` from each mark.
    """
    step = max(int(SLOW * sfreq), 1)
    slow = ndimage.uniform_filter1d(epochs, step)[
        ..., epochs.shape[2] // 2 % step :: step
    ]
    slow = ndimage.median_filter(slow, 5, axes=2)  # takes the spike away
    slow = slow - ndimage.uniform_filter1d(slow, round(1.5 * sfreq / step))
    lags = (np.arange(slow.shape[2]) - epochs.shape[2] // 2 // step) * step / sfreq
    mean = slow[..., abs(lags) < SLOW_WAVE].mean(axis=0)
    field = np.linalg.svd(mean, full_matrices=False)[0][:, 0]
    shape = field @ mean
    trace = field @ slow
    power = ndimage.correlate1d(trace**2, np.ones_like(shape))
    size = divide(ndimage.correlate1d(trace, unit_rows(shape)), np.sqrt(power))
    later = (lags > 2 * SLOW_WAVE) & (lags < LONGEST_PERIOD - SLOW_WAVE)
    both = np.vstack([size[:, later], size[:, ::-1][:, later]])
    typical, error = both.mean(axis=0), both.std(axis=0) / np.sqrt(len(both) - 1)
    proven = typical > student.isf(0.003, len(both) - 1) * error
    return bool(((typical > RECURRING) & proven).any())
