"""The event table, which every stage of the scan reads or writes."""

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
