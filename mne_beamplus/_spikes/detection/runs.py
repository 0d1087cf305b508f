"""Find runs of spike-and-wave, which a matched filter would count as background.

In such a run, the power of slow waves and of spikes rises far above baseline at many sensors,
and both recur at the same rate. The baseline is taken from the block's quieter seconds, so that
a run does not raise it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal

from ..._inputs.stretches import merged, runs_of
from ..._linalg.filters import divide
from ..._linalg.types import Array
from ..events import Events
from ..noise import TINY
from ..parameters import (
    FEWEST_IN_RUN,
    LEAST_RHYTHMICITY,
    LEAST_SPIKE_IN_RUN,
    ON_TIME,
    RUN_RATES,
    RUN_RISE,
    RUN_WINDOW,
    SPIKE_RATES,
    USUAL_QUANTILE,
)
from ..records import Run

STEPS_PER_SECOND = 4


def find_runs(data: Array, samples: Array, valid: Array, sfreq: float) -> list[Run]:
    """Return the runs in a few minutes of the `SensorArray.spread` (n, n_times).

    ``samples`` holds each column's sample, and ``valid`` masks those that may be used.
    """
    step = round(sfreq / STEPS_PER_SECOND)
    valid = np.asarray(
        valid[: data.shape[1] // step * step].reshape(-1, step).all(axis=1)
    )
    if sfreq <= 2 * SPIKE_RATES[1] or not valid.any():
        return []
    (slow, slow_rise), (fast, fast_rise) = (
        _relative_to_baseline(band, step, valid) for band in _bands(data, sfreq)
    )
    rise = np.sqrt(abs(slow_rise * fast_rise))
    runs = []
    for first, last in runs_of(valid & (np.median(rise, axis=0) > RUN_RISE)):
        rows = np.argsort(-rise[:, first:last].mean(axis=1))[: (len(rise) + 1) // 2]
        span = slice(first * step, last * step)
        waves = slow[rows, span]
        envelope = np.median(abs(signal.hilbert(fast[rows, span])), axis=0)
        for start, stop in _rhythmic_spans(waves, envelope, sfreq, step):
            period, rhythmicity = _rhythm(
                waves[:, start:stop], envelope[start:stop], sfreq
            )
            peaks = start + _spikes(envelope[start:stop], period)
            if len(peaks) >= FEWEST_IN_RUN and rhythmicity > LEAST_RHYTHMICITY:
                spikes = Events.of_peaks(samples[span][peaks], envelope[peaks], sfreq)
                sizes = data[:, span][:, start:stop].std(axis=1)
                runs.append(Run(spikes, sfreq / period, rhythmicity, sizes))
    return runs


def _bands(data: Array, sfreq: float) -> Iterator[Array]:
    """Yield the slow-wave band, then the spike band, with zero-phase Butterworth filters.

    They are applied by a cosine transform, which is much faster than ``filtfilt``.
    """
    n_times = data.shape[1]
    size = fft.next_fast_len(n_times, real=True)
    spectrum = fft.dct(np.pad(data, ((0, 0), (0, size - n_times)), "edge"))
    for band in (RUN_RATES, SPIKE_RATES):
        response = signal.freqz(*signal.butter(2, band, "bandpass", fs=sfreq), size)[1]
        yield fft.idct(spectrum * (abs(response) ** 2).astype(data.dtype))[:, :n_times]


def _relative_to_baseline(
    filtered: Array, step: int, valid: Array
) -> tuple[Array, Array]:
    """Return a band and its power in the second around each step, relative to baseline."""
    steps = filtered[:, : len(valid) * step].reshape(-1, len(valid), step)
    power = ndimage.uniform_filter1d(
        np.vecdot(steps, steps) * valid / step, STEPS_PER_SECOND
    )
    baseline = np.quantile(power[:, valid], USUAL_QUANTILE, axis=1, keepdims=True).clip(
        TINY
    )
    return filtered / np.sqrt(baseline), power / baseline


def _rhythmic_spans(waves: Array, envelope: Array, sfreq: float, step: int) -> Array:
    """Join the overlapping windows that are rhythmic; return their starts and stops."""
    length = min(round(RUN_WINDOW * sfreq), len(envelope))
    windows = np.arange(0, len(envelope) - length + step, step)[:, None] + [0, length]
    rhythmicity = [_rhythm(waves[:, a:b], envelope[a:b], sfreq)[1] for a, b in windows]
    return merged(windows[np.greater(rhythmicity, LEAST_RHYTHMICITY)])


def _rhythm(waves: Array, envelope: Array, sfreq: float) -> tuple[int, float]:
    """Return the period, in samples, at which slow waves and spikes both correlate best."""
    shortest = round(sfreq / RUN_RATES[1])
    longest = min(round(sfreq / RUN_RATES[0]), len(envelope) // FEWEST_IN_RUN)
    if longest <= shortest:
        return shortest, 0.0
    pulses = envelope - ndimage.uniform_filter1d(envelope, round(sfreq / RUN_RATES[0]))
    both = np.minimum(_autocorrelation(waves), _autocorrelation(pulses[None]))
    both = both[: longest + 1] * (np.arange(longest + 1) >= shortest)
    # Multiples of the period correlate about as well as the period, so take the first peak.
    tops = signal.find_peaks(np.r_[both, 0], height=both.max() / 2)[0]
    period = int(min(tops, default=shortest))
    return period, float(both[period] / (1 - period / len(envelope)))


def _autocorrelation(rows: Array) -> Array:
    """Return the mean of the rows' biased autocorrelations at lags from 0 on."""
    length = fft.next_fast_len(2 * rows.shape[1], real=True)
    products = fft.irfft(abs(fft.rfft(rows, length)) ** 2, length)
    return np.asarray(divide(products, products[:, :1]).mean(axis=0))


def _spikes(envelope: Array, period: int) -> Array:
    """Index the highest spike of each cycle."""
    peaks = signal.find_peaks(envelope, distance=max(ON_TIME[0] * period, 1))[0]
    if not len(peaks):
        return np.asarray(peaks)
    return np.asarray(
        peaks[envelope[peaks] > LEAST_SPIKE_IN_RUN * np.quantile(envelope[peaks], 0.75)]
    )
