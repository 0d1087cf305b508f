"""The timing of events. This is the one definition of "periodic"."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.stats import t as student

from ..._inputs.stretches import merged
from ..._linalg.filters import divide, unit_rows
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..events import Events, above_chance, is_chance
from ..parameters import (
    BY_CHANCE,
    FEWEST_EVENTS,
    FEWEST_PERIODIC,
    FLASH_JITTER,
    FLASH_LATENCY,
    LEAST_REGULARITY,
    LONGEST_PERIOD,
    MOST_COMPARED,
    ON_TIME,
    PERIODIC_RATE,
    RECURRING,
    REFRACTORY,
    REGULAR_BY_CHANCE,
    RUN_RATES,
    SLOW,
    SLOW_WAVE,
)
from ..records import Pattern, Run, rhythmicity_at

# The share of the intervals between random times that are on time.
AT_RANDOM = 2.0 ** -ON_TIME[0] - 2.0 ** -ON_TIME[1]


def regularity(times: Array) -> float:
    """Return about the share of intervals that are near the usual one; 0 for random times."""
    intervals = np.diff(times)
    if not len(intervals) or (period := np.median(intervals)) > LONGEST_PERIOD:
        return 0.0
    return above_chance(_on_time(intervals, period), AT_RANDOM)


def find_pattern(
    events: Events,
    threshold: float,
    runs: list[Run],
    complex_period: Callable[[], float | None] = lambda: None,
) -> Pattern:
    """Tell whether events are spike-and-wave, periodic or sporadic.

    Periodic discharges come at nearly regular intervals, at least six in a row (Hirsch et al.
    2021). Events below the threshold count there, so that a weak one does not end a run. Where
    only some complexes carry a spike, ``complex_period`` gives their seconds apart.
    """
    marks = events.above(threshold)
    inside = [run for run in runs if rhythmicity_at(marks.samples, [run]).any()]
    if np.mean(rhythmicity_at(marks.samples, inside) > 0) >= 1 / 2:
        spans = np.array([run.span for run in inside])
        frequency = float(
            np.average([run.frequency for run in inside], weights=np.diff(spans)[:, 0])
        )
        trains = [
            t[[0, -1]]
            for t in _trains(marks.times, 1 / frequency)
            if len(t) >= FEWEST_EVENTS
        ]
        return Pattern("spike-and-wave", frequency, merged(np.vstack([spans, *trains])))

    sporadic = Pattern("sporadic", None, np.zeros((0, 2)))
    if len(marks) < FEWEST_PERIODIC:
        return sporadic
    intervals = np.diff(events.times)
    period = float(np.median(intervals))
    trains = [t for t in _trains(events.times, period) if len(t) >= FEWEST_PERIODIC]
    on_time = _on_time(intervals, period)
    is_regular = (
        period >= 1 / RUN_RATES[1]
        and regularity(events.times) > LEAST_REGULARITY
        and not is_chance(on_time.sum(), len(intervals), AT_RANDOM, REGULAR_BY_CHANCE)
    )
    if is_regular and sum(map(len, trains)) >= len(events) / 2:
        frequency = 1 / float(np.mean(intervals[on_time]))
    elif period < 2 * LONGEST_PERIOD and (hidden := complex_period()):
        frequency, trains = (
            1 / hidden,
            [t for t in _trains(events.times, period) if len(t) > 1],
        )
    else:
        return sporadic
    name = "periodic" if frequency <= PERIODIC_RATE else "spike-and-wave"
    return Pattern(
        name, frequency, np.reshape([train[[0, -1]] for train in trains], (-1, 2))
    )


def period_of_complexes(epochs: Array, sfreq: float) -> float | None:
    """Return the seconds after which the slow complex around marks comes again, if it does.

    ``epochs`` (n, n_dims, n_lags) reach `LONGEST_PERIOD` from each mark.
    """
    step = max(int(SLOW * sfreq), 1)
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
    typical, error = both.mean(axis=0), both.std(axis=0) / np.sqrt(len(both) - 1)
    typical *= typical > student.isf(BY_CHANCE, len(both) - 1) * error
    return float(lags[later][typical.argmax()]) if typical.max() > RECURRING else None


def _trains(times: Array, period: float) -> list[Array]:
    """Split times where more than one discharge is missing."""
    return np.split(times, 1 + np.flatnonzero(np.diff(times) > 2 * ON_TIME[1] * period))


def _on_time(intervals: Array, period: float) -> Array:
    return np.asarray(
        (intervals > ON_TIME[0] * period) & (intervals < ON_TIME[1] * period)
    )


def follows_flashes(times: Array, trains: list[Array]) -> bool:
    """Tell whether most events come at one delay after the flashes of slow trains."""
    locked, n_delays = np.zeros(len(times), dtype=bool), 0
    for flashes in trains:
        last = np.searchsorted(flashes, times) - 1
        periods = np.diff(flashes, append=np.inf)[last]
        delays = times - flashes[last]
        # After fast flashes, every instant has about the same delay.
        inside = (last >= 0) & (periods > REFRACTORY)
        inside &= delays < np.minimum(periods, FLASH_LATENCY)
        if inside.any():
            tried = spread_out(delays[inside], MOST_COMPARED)
            near = inside & (abs(delays - tried[:, None]) < FLASH_JITTER)
            locked |= near[near.sum(axis=1).argmax()]
            n_delays += 1
    return bool(locked.sum() - n_delays >= max(len(times) / 2, FEWEST_EVENTS))
