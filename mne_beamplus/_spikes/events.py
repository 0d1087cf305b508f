"""The event table, which every stage of the scan reads or writes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from .._linalg.threads import spread_out
from .._linalg.types import Array


@dataclass(frozen=True)
class Events:
    """Events in order of time: each at its peak, or from the start of its duration."""

    samples: Array  # (n,), at the rate of the blocks
    durations: Array  # (n,), in samples; only a reader's marks have any
    zscores: Array  # (n,); negative where the polarity is opposite to the cluster's
    sfreq: float

    @classmethod
    def of_peaks(cls, samples: Array, zscores: Array, sfreq: float) -> "Events":
        """Make a table of single discharges."""
        table = cls(samples, np.zeros_like(samples), zscores, sfreq)
        return table[np.argsort(samples, kind="stable")]

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Array | slice) -> "Events":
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

    def thinned(self, most: int) -> "Events":
        """Keep at most this many, from all over the recording."""
        return self[spread_out(np.arange(len(self)), most)]

    def pairs_with(self, other: "Events", within: int) -> tuple[Array, Array]:
        """Index each event, and each one of ``other``, that are ``within`` samples."""
        first = np.searchsorted(other.samples, self.samples - within)
        counts = np.searchsorted(other.samples, self.samples + within, "right") - first
        ours = np.repeat(np.arange(len(self)), counts)
        return ours, np.arange(len(ours)) + (first - counts.cumsum() + counts)[ours]


@dataclass(frozen=True)
class GivenMarks:
    """Marks as the user has set them, timed like ``raw.times``."""

    source: str  # in words
    onsets: Array
    durations: Array
    labels: Array
    # "accepted", "rejected", or anything else for neither. "doubted" is an undecided mark of
    # a focus that a scan has graded unlikely.
    states: Array
    heights: Array  # as a scan's table gives them, and otherwise NaN
    unused: tuple[list, ...] = ()  # pairs of a time and why its mark cannot be used

    def __getitem__(self, index: Array) -> "GivenMarks":
        return replace(
            self,
            onsets=self.onsets[index],
            durations=self.durations[index],
            labels=self.labels[index],
            states=self.states[index],
            heights=self.heights[index],
        )

    @property
    def centres(self) -> Array:
        """The middle of each mark, in seconds."""
        return np.asarray(self.onsets + self.durations / 2)

    @property
    def is_named(self) -> Array:
        """A mask of the marks that bear the name of a focus, as those of a scan do."""
        return is_focus_name(self.labels)

    def states_at(self, times: Array) -> Array:
        """Return the states of marks that were moved onto their peaks."""
        kept = np.flatnonzero((self.states != "rejected") & np.isfinite(self.onsets))
        kept = kept[np.argsort(self.centres[kept], kind="stable")]
        centres = self.centres[kept]
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, times)
        return np.asarray(self.states[kept[nearest]])


def is_focus_name(labels: Array) -> Array:
    """Mark the labels ``focus_1``, ``focus_2``, ..."""
    return np.array([bool(re.fullmatch(r"focus_\d+", str(x))) for x in labels], bool)
