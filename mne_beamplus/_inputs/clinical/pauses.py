"""The two clocks of an EDF+D file: its annotations count the pauses, and its samples do not."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np

from ..._linalg.types import Array

# An onset, perhaps a duration, and texts (Kemp and Olivan 2003).
TIMED_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
# Seconds. Writers round the records' stamps, and MNE the onsets.
STAMP_ERROR, ONSET_ERROR = 0.002, 1e-5
# The annotation that marks each pause once the onsets have been converted to sample time.
MOVED = "EDGE pause"

Note = tuple[float, float, str]  # onset, duration and text


def parse_lists(signals: list[Iterable[bytes]]) -> tuple[list[float], list[Note]]:
    """Return the records' stamps and the notes, in seconds from the header's time."""
    stamps, notes = [], []
    for i, records in enumerate(signals):
        for content in records:
            lists = TIMED_LIST.findall(content)
            if i == 0:
                stamps.append(float(lists[0][0]) if lists else np.nan)
            notes += [
                (float(onset), float(duration or 0), text.decode(errors="replace"))
                for onset, duration, texts in lists
                for text in texts.split(b"\x14")
                if text
            ]
    return stamps, notes


@dataclass(frozen=True)
class Pauses:
    """Where a file pauses, and its annotations. Seconds count from its first record."""

    stored: Array  # the seconds of samples before each pause
    lengths: Array
    notes: tuple[Note, ...]

    @classmethod
    def read(
        cls, signals: list[Iterable[bytes]], record: float, sample: float
    ) -> "Pauses | None":
        """Parse the records of the annotation signals; None if no time is skipped."""
        stamps, notes = parse_lists(signals)
        skipped = np.diff(stamps) - record
        late = np.flatnonzero(abs(skipped) > max(sample, STAMP_ERROR))
        if not len(late):
            return None
        first = np.nan_to_num(stamps[0])
        return cls(
            record * (late + 1.0),
            skipped[late],
            tuple((t - first, d, text) for t, d, text in notes),
        )

    def including(self, times: Array) -> Array:
        """Add the pauses before them to times of stored samples."""
        before = np.r_[0, np.cumsum(self.lengths.clip(0))]
        return np.asarray(times + before[np.searchsorted(self.stored, times, "right")])

    def without(self, times: Array) -> Array:
        """Take the pauses out of times; one within a pause goes to the join."""
        lengths = self.lengths.clip(0)
        starts = self.stored + np.cumsum(lengths) - lengths
        return times - np.clip(times[:, None] - starts, 0, lengths).sum(axis=1)

    def move(self, raw: mne.io.BaseRaw) -> mne.Annotations:
        """Return a recording's annotations, with the file's own at their samples.

        The file's annotations are recognised by their onsets, as the user may have renamed
        them. Those that MNE dropped for lying beyond the end are restored.
        """
        notes, first = raw.annotations, raw.first_time
        if not self.notes or MOVED in notes.description:
            return notes
        onsets, durations, texts = map(np.array, zip(*sorted(self.notes), strict=True))
        nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, notes.onset)
        own = abs(onsets[nearest] - notes.onset) < ONSET_ERROR
        last = first + raw.n_times / raw.info["sfreq"]
        ends = notes.onset + notes.duration
        ends = np.where(
            own & (ends > last - ONSET_ERROR),
            np.maximum(ends, (onsets + durations)[nearest]),
            ends,
        )
        lost = onsets > last
        starts, ends = (
            np.r_[np.where(own, self.without(kept), kept), self.without(beyond[lost])]
            for kept, beyond in ((notes.onset, onsets), (ends, onsets + durations))
        )
        moved = mne.Annotations(
            starts,
            ends - starts,
            [*notes.description, *texts[lost]],
            notes.orig_time,
            [*notes.ch_names, *[()] * lost.sum()],
        )
        return moved[(moved.onset <= last) & (moved.onset + moved.duration >= first)]
