"""The waveform of a discharge, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._linalg.filters import divide
from ..._linalg.types import Array
from ..parameters import PEAK_REACH, SLOW, SLOW_WAVE, USUAL_LIKENESS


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


def mean_likeness(rows: Array, noise: float = 0.0) -> float:
    """Return the mean cosine between pairs of rows, drawn toward the usual if they are few.

    ``noise`` is power of each row that is not to count against it.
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
