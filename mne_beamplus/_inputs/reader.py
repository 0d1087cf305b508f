"""The only code that asks a ``Raw`` for its samples."""

from threading import Lock

import mne
import numpy as np

from .._linalg.types import Array
from .._utils.checks import check_type

# How MNE, EEGLAB and BrainVision mark the place where two recordings meet.
JOINS = ("edge", "boundary", "new segment")
# MNE does not promise that its readers are safe in threads.
_READING = Lock()


class Reader:
    """A recording's samples, with the facts of it that the layers below need."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        check_raw(raw)
        self._raw, self.info = raw, raw.info
        self.sfreq, self.n_times = float(raw.info["sfreq"]), int(raw.n_times)
        self.first_samp = int(raw.first_samp)
        self.name = raw.filenames[0].name if raw.filenames[0] else ""
        self.gaps = annotated_gaps(raw)

    def read(self, picks: Array, start: int, stop: int) -> Array:
        """Return samples (n_picks, n), counted like ``raw.times``."""
        with _READING:
            return self._raw.get_data(picks, int(start), int(stop))

    def detached(self) -> "Reader":
        """Return a reader for later, whose header the user cannot change meanwhile."""
        return self if self._raw.preload else Reader(self._raw.copy())

    def span(self, tmin: float | None = None, tmax: float | None = None) -> Array:
        """Return the samples from ``tmin`` to ``tmax`` (included) as one stretch."""
        length = self.n_times / self.sfreq
        first, last = tmin or 0.0, length if tmax is None else tmax
        if not 0 <= first < min(last, length):
            raise ValueError(
                f"tmin={tmin} and tmax={tmax} select no data. The recording runs from 0 "
                f"to {length:g} s."
            )
        stop = min(round(min(last, length) * self.sfreq) + 1, self.n_times)
        return np.array([[round(first * self.sfreq), stop]])


def annotated_gaps(raw: mne.io.BaseRaw) -> Array:
    """Return the BAD spans, and the joins as spans of no length."""
    gaps, notes = [], raw.annotations
    for onset, duration, text in zip(
        notes.onset - raw.first_time, notes.duration, notes.description, strict=True
    ):
        if text.lower().startswith("bad"):
            gaps.append((onset, onset + duration))
        elif text.lower().startswith(JOINS):
            gaps.append((onset, onset))  # EEGLAB's duration is what was cut out
    return np.round(np.reshape(gaps, (-1, 2)) * raw.info["sfreq"]).astype(np.int64)


def check_raw(raw: mne.io.BaseRaw) -> None:
    """Raise ``TypeError`` unless this is a continuous recording."""
    check_type(raw, mne.io.BaseRaw, "raw", "a continuous recording (mne.io.Raw)")
