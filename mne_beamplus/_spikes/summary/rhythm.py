"""The timing of events. This is the one definition of "periodic"."""

import numpy as np
from scipy import ndimage
from scipy.stats import binom
from scipy.stats import t as student

from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..parameters import (
    BY_CHANCE,
    FEWEST_IN_RUN,
    FEWEST_PERIODIC,
    LEAST_REGULARITY,
    LEAST_WAVE,
    LONGEST_PERIOD,
    MIN_RECURRENCE,
    ON_TIME,
    PERIODIC_RATE,
    PRIOR_INTERVALS,
    REGULAR_BY_CHANCE,
    RUN_RATES,
    SLOW_SIGMA,
    SLOW_WAVE,
)
from ..records import Cluster, MeanEvent, Pattern, Run, rhythmicity_at
from .waveform import wave_between

# The fraction of a Poisson process's intervals that lie within ON_TIME of their median.
AT_RANDOM = 2.0 ** -ON_TIME[0] - 2.0 ** -ON_TIME[1]
MOST_COMPLEXES = 20  # that are read to find their period
SPORADIC = Pattern("sporadic", None, np.zeros((0, 2)))


def regularity(times: Array) -> float:
    """Return about the share of intervals that are near the usual one; 0 for random times."""
    intervals = np.diff(times)
    if not len(intervals) or (period := np.median(intervals)) > LONGEST_PERIOD:
        return 0.0
    return _above_chance(_on_time(intervals, period), AT_RANDOM)


def steadiness(times: Array) -> float:
    """Return how constant the events' rate is, from 0 to 1. Missed beats are allowed."""
    intervals = np.diff(times)
    if not len(intervals):
        return 0.0
    beats = intervals / usual_interval(times)
    agreement = np.cos(2 * np.pi * beats).clip(0) ** 2 * (beats < 3.5)
    # 1/4 is the mean agreement of random intervals.
    return _above_chance(agreement, 1 / 4)


def usual_interval(times: Array) -> float:
    """Return the seconds between events where none is missed; inf for a single event."""
    intervals = np.diff(times)
    if not len(intervals):
        return np.inf
    longest = ON_TIME[1] * np.quantile(intervals, 0.15)
    return float(np.median(intervals[intervals <= longest]))


def find_pattern(
    cluster: Cluster, mean: MeanEvent, runs: list[Run], blocks: Blocks
) -> Pattern:
    """Tell whether a cluster's events are spike-and-wave, periodic or sporadic."""
    times = cluster.events.times
    pattern = _marked_runs(cluster, runs)
    in_runs = pattern.frequency is not None
    if not in_runs and len(cluster.marks) >= FEWEST_PERIODIC:
        # Events below the threshold may fill gaps in a periodic train, but only if the marks
        # themselves are frequent enough.
        if np.median(np.diff(cluster.marks.times)) <= LONGEST_PERIOD:
            pattern = periodic_pattern(times)
        if pattern.frequency is None:
            pattern = _unmarked_complexes(cluster.events, blocks)
    if pattern.frequency is None or not (in_runs or pattern.frequency > PERIODIC_RATE):
        return pattern
    wave = wave_between(blocks.basis @ mean.data, blocks.sfreq, 1 / pattern.frequency)
    if wave < LEAST_WAVE:
        return pattern
    return Pattern("spike-and-wave", pattern.frequency, pattern.runs)


def periodic_pattern(times: Array) -> Pattern:
    """Find at least six events in a row at nearly regular intervals (Hirsch et al. 2021)."""
    intervals = np.diff(times)
    if len(times) < FEWEST_PERIODIC:
        return SPORADIC
    period = float(np.median(intervals))
    trains = _trains(times, period, FEWEST_PERIODIC)
    on_time = _on_time(intervals, period)
    if (
        period >= 1 / RUN_RATES[1]
        and regularity(times) > LEAST_REGULARITY
        and binom.sf(on_time.sum() - 1, len(intervals), AT_RANDOM) <= REGULAR_BY_CHANCE
        and sum(map(len, trains)) >= len(times) / 2
    ):
        return _periodic(float(np.mean(intervals[on_time])), trains)
    return SPORADIC


def _marked_runs(cluster: Cluster, runs: list[Run]) -> Pattern:
    """Find the trains of marks, if most of the marks lie in runs."""
    marks = cluster.marks
    inside = [run for run in runs if rhythmicity_at(marks.samples, [run]).any()]
    if np.mean(rhythmicity_at(marks.samples, inside) > 0) < 1 / 2:
        return SPORADIC
    lengths = [np.ptp(run.span) for run in inside]
    period = 1 / float(np.average([run.frequency for run in inside], weights=lengths))
    trains = _trains(marks.times, period, FEWEST_IN_RUN)
    return _periodic(period, trains) if trains else SPORADIC


def _unmarked_complexes(events: Events, blocks: Blocks) -> Pattern:
    """Find periodic complexes of which only some carry a spike."""
    times = events.times
    interval = float(np.median(np.diff(times)))
    if interval >= 2 * LONGEST_PERIOD:
        return SPORADIC
    few = events[events.zscores > 0].thinned(MOST_COMPLEXES)
    epochs = blocks.cut(few.samples, blocks.samples_in(LONGEST_PERIOD))
    period = period_of_complexes(blocks.basis @ epochs[:, : blocks.rank], blocks.sfreq)
    return _periodic(period, _trains(times, interval, 2)) if period else SPORADIC


def _periodic(period: float, trains: list[Array]) -> Pattern:
    spans = np.reshape([train[[0, -1]] for train in trains], (-1, 2))
    return Pattern("periodic", 1 / period, spans)


def period_of_complexes(epochs: Array, sfreq: float) -> float | None:
    """Return the seconds after which the slow complex around marks comes again, if it does.

    ``epochs`` (n, n_dims, n_lags) reach `LONGEST_PERIOD` from each mark.
    """
    step = max(int(SLOW_SIGMA * sfreq), 1)
    slow = ndimage.uniform_filter1d(epochs, step)[
        ..., epochs.shape[2] // 2 % step :: step
    ]
    # This takes the spike away. SciPy filters one long row far faster than many.
    slow = np.pad(slow, ((0, 0), (0, 0), (2, 2)), "symmetric")
    slow = ndimage.median_filter(slow.ravel(), 5).reshape(slow.shape)[..., 2:-2]
    slow = slow - ndimage.uniform_filter1d(
        slow, round(LONGEST_PERIOD / 2 * sfreq / step)
    )
    lags = (np.arange(slow.shape[2]) - epochs.shape[2] // 2 // step) * step / sfreq
    mean = slow[..., abs(lags) < SLOW_WAVE].mean(axis=0)
    field = np.linalg.svd(mean, full_matrices=False)[0][:, 0]
    shape, trace = field @ mean, field @ slow
    power = ndimage.correlate1d(trace**2, np.ones_like(shape))
    size = divide(ndimage.correlate1d(trace, unit_rows(shape)), np.sqrt(power))
    later = (lags > 2 * SLOW_WAVE) & (lags < LONGEST_PERIOD - SLOW_WAVE)
    both = np.vstack([size[:, later], size[:, ::-1][:, later]])
    typical = both.mean(axis=0)
    error = both.std(axis=0) / np.sqrt(len(both) - 1)
    typical *= typical > student.isf(BY_CHANCE, len(both) - 1) * error
    return (
        float(lags[later][typical.argmax()]) if typical.max() > MIN_RECURRENCE else None
    )


def _trains(times: Array, period: float, fewest: int) -> list[Array]:
    """Split times where more than one discharge is missing, and keep the longer parts."""
    gaps = 1 + np.flatnonzero(np.diff(times) > 2 * ON_TIME[1] * period)
    return [train for train in np.split(times, gaps) if len(train) >= fewest]


def _on_time(intervals: Array, period: float) -> Array:
    return np.asarray(
        (intervals > ON_TIME[0] * period) & (intervals < ON_TIME[1] * period)
    )


def _above_chance(scores: Array, chance: float) -> float:
    """Return how far intervals score above chance, from 0 to 1. A few cannot reach 1."""
    excess = (scores - chance).sum() / (1 - chance)
    return float(max(excess, 0) / (len(scores) + PRIOR_INTERVALS))
