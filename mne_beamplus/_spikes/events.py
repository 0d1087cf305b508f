"""The event table, which every stage of the scan reads or writes."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.stats import binom

from .._linalg.threads import spread_out
from .._linalg.types import Array
from .parameters import BY_CHANCE, ON_TIME, PRIOR_INTERVALS

Origin = Literal["detected", "run", "given"]  # by a template, in a run, or by the user


@dataclass(frozen=True)
class Events:
    """Events in order of time: single discharges at their peaks, or runs from their start."""

    samples: Array  # (n,), at the rate of the blocks
    durations: Array  # (n,), in samples; 0 for a single discharge
    zscores: Array  # (n,); negative where the polarity is opposite to the cluster's
    sfreq: float
    origin: Origin = "detected"

    @classmethod
    def of_peaks(
        cls, samples: Array, zscores: Array, sfreq: float, origin: Origin = "detected"
    ) -> "Events":
        """Make a table of single discharges."""
        table = cls(samples, np.zeros_like(samples), zscores, sfreq, origin)
        return table[np.argsort(samples, kind="stable")]

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Array) -> "Events":
        return replace(
            self,
            samples=self.samples[index],
            durations=self.durations[index],
            zscores=self.zscores[index],
        )

    def __add__(self, other: "Events") -> "Events":
        both = replace(
            self,
            samples=np.r_[self.samples, other.samples],
            durations=np.r_[self.durations, other.durations],
            zscores=np.r_[self.zscores, other.zscores],
        )
        return both[np.argsort(both.samples, kind="stable")]

    @property
    def times(self) -> Array:
        """The onsets in seconds from the first sample."""
        return self.samples / self.sfreq

    @property
    def spans(self) -> Array:
        """The start and the end of each event in seconds, shape (n, 2)."""
        return (
            np.column_stack([self.samples, self.samples + self.durations]) / self.sfreq
        )

    def above(self, threshold: float) -> "Events":
        """Keep the events that count as marks. Only those of a template need a threshold."""
        if self.origin != "detected":
            return self
        return self[abs(self.zscores) > threshold]

    def thinned(self, most: int) -> "Events":
        """Keep at most this many, from all over the recording."""
        return self[spread_out(np.arange(len(self)), most)]

    def cover(self, within: float, minutes: float) -> float:
        """Return the share of a recording that lies ``within`` seconds of an event."""
        return min(2 * within * len(self) / (60 * minutes), 1.0)

    def nearest(self, samples: Array) -> Array:
        """Index the event that is nearest to each sample."""
        return np.searchsorted((self.samples[1:] + self.samples[:-1]) / 2, samples)

    def zscores_at(self, samples: Array, within: float) -> Array:
        """Return the z-score of the event ``within`` seconds of each sample, or else 0."""
        if not len(self):
            return np.zeros(len(samples))
        nearest = self.nearest(samples)
        is_near = abs(self.samples[nearest] - samples) <= round(within * self.sfreq)
        return np.where(is_near, self.zscores[nearest], 0.0)


def steadiness(times: Array) -> float:
    """Return how exactly events keep a pulse, of which beats may be missed; 1 is a clock."""
    intervals = np.diff(times)
    if not len(intervals):
        return 0.0
    beats = intervals / np.median(
        intervals[intervals <= ON_TIME[1] * np.quantile(intervals, 0.15)]
    )
    agreement = np.cos(2 * np.pi * beats).clip(0) ** 2 * (beats < 3.5)
    return above_chance(agreement, 1 / 4)  # the mean of such half waves


def above_chance(scores: Array, chance: float) -> float:
    """Return how far intervals score above chance, from 0 to 1. A few cannot reach 1."""
    excess = (scores - chance).sum() / (1 - chance)
    return float(max(excess, 0) / (len(scores) + PRIOR_INTERVALS))


def is_chance(hits: int, trials: int, chance: float, level: float = BY_CHANCE) -> bool:
    """Tell whether so many hits, such as meetings with other events, may be chance."""
    return bool(binom.sf(hits - 1, trials, chance) > level)


@dataclass(frozen=True)
class GivenMarks:
    """Marks as the user has set them, timed like ``raw.times``."""

    source: str  # in words
    onsets: Array
    durations: Array
    labels: Array
    states: Array  # "accepted", "rejected", or anything else for neither
    unused: tuple[list, ...] = ()  # pairs of a time and why its mark cannot be used

    def states_at(self, times: Array) -> Array:
        """Return "accepted" or "unreviewed" for marks that were moved onto their peaks."""
        kept = np.flatnonzero((self.states != "rejected") & np.isfinite(self.onsets))
        centres = (self.onsets + self.durations / 2)[kept]
        order = np.argsort(centres)
        nearest = np.searchsorted((centres[order][1:] + centres[order][:-1]) / 2, times)
        is_accepted = self.states[kept[order[nearest]]] == "accepted"
        return np.where(is_accepted, "accepted", "unreviewed")
