"""The timing of events. This is the one definition of "periodic"."""

import numpy as np

from ..._inputs.stretches import merged
from ..._linalg.types import Array
from ..events import Events
from ..parameters import (
    FEWEST_PERIODIC,
    LONGEST_PERIOD,
    ON_TIME,
    PERIODIC_RATE,
    RUN_RATES,
)
from ..records import Pattern, Run, rhythmicity_at

PRIOR_INTERVALS = (
    4  # a few intervals prove little, so they count beside so many idle ones
)


def regularity(times: Array) -> float:
    """Return about the share of intervals that are near the usual one; 0 for random times."""
    intervals = np.diff(times)
    if not len(intervals) or (period := np.median(intervals)) > LONGEST_PERIOD:
        return 0.0
    by_chance = 2.0 ** -ON_TIME[0] - 2.0 ** -ON_TIME[1]
    excess = (_on_time(intervals, period) - by_chance).sum() / (1 - by_chance)
    return float(max(excess, 0) / (len(intervals) + PRIOR_INTERVALS))


def steadiness(times: Array) -> float:
    """Return how exactly events keep a pulse, of which beats may be missed; 1 is a clock."""
    intervals = np.diff(times)
    if not len(intervals):
        return 0.0
    beats = intervals / np.median(
        intervals[intervals <= 1.5 * np.quantile(intervals, 0.15)]
    )
    agreement = np.cos(2 * np.pi * beats).clip(0) ** 2 * (beats < 3.5)
    return float(
        max((agreement - 1 / 4).sum(), 0) * 4 / 3 / (len(beats) + PRIOR_INTERVALS)
    )


def find_pattern(events: Events, threshold: float, runs: list[Run]) -> Pattern:
    """Tell whether events are spike-and-wave, periodic or sporadic.

    Periodic discharges come at nearly regular intervals, at least six in a row (Hirsch et al.
    2021). Events below the threshold count there, so that a weak one does not end a run.
    """
    marks = events.above(threshold)
    inside = [run for run in runs if rhythmicity_at(marks.samples, [run]).any()]
    if np.mean(rhythmicity_at(marks.samples, inside) > 0) >= 1 / 2:
        spans = np.array([run.span for run in inside])
        frequency = np.average(
            [run.frequency for run in inside], weights=np.diff(spans)[:, 0]
        )
        return Pattern("spike-and-wave", float(frequency), merged(spans))

    sporadic = Pattern("sporadic", None, np.zeros((0, 2)))
    if len(marks) < FEWEST_PERIODIC:
        return sporadic
    intervals = np.diff(events.times)
    period = float(np.median(intervals))
    if not 1 / RUN_RATES[1] <= period <= LONGEST_PERIOD:
        return sporadic
    # One discharge may be missing within a run.
    breaks = 1 + np.flatnonzero(intervals > 2 * ON_TIME[1] * period)
    trains = [
        train
        for train in np.split(events.times, breaks)
        if len(train) >= FEWEST_PERIODIC
        and _on_time(np.diff(train), period).mean() >= 1 / 2
    ]
    if sum(map(len, trains)) < len(events) / 2:
        return sporadic
    frequency = 1 / float(np.mean(intervals[_on_time(intervals, period)]))
    name = "periodic" if frequency <= PERIODIC_RATE else "spike-and-wave"
    return Pattern(name, frequency, np.array([train[[0, -1]] for train in trains]))


def _on_time(intervals: Array, period: float) -> Array:
    return np.asarray(
        (intervals > ON_TIME[0] * period) & (intervals < ON_TIME[1] * period)
    )
