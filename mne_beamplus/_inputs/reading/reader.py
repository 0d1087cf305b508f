"""The only code that asks a ``Raw`` for its samples."""

from itertools import pairwise
from threading import Lock

import mne
import numpy as np

from ..._linalg.types import Array
from ..._utils.checks import check_memory, check_type
from ..._utils.messages import logger, warn
from ..._utils.text import readable
from ..clinical.clock import Clock
from ..clinical.edf import annotations_of, edf_headers, edf_joins, scanned_info
from ..clinical.notes import is_bad, is_join, is_trusted

# Seconds read on either side of signals that MNE resamples, for the ringing to die away.
MARGIN = 4.0
# What MNE's readers raise if they cannot start or stop at the requested sample.
READ_FAULTS = (ValueError, IndexError, AssertionError)
# MNE does not promise that its readers are safe in threads.
_READING = Lock()


class Reader:
    """A recording's samples, with the facts of it that the layers below need."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        check_raw(raw)
        self._raw, self.info = raw, scanned_info(raw)
        self.sfreq = float(raw.info["sfreq"])
        self.n_times = int(raw.n_times)
        self.first_samp = int(raw.first_samp)
        self.name = readable(raw.filenames[0].name) if raw.filenames[0] else ""
        self.clock = Clock.of(raw)
        self.gaps = annotated_gaps(raw)
        # Some readers cannot cross from one block of their file into the next.
        self._joins = np.unique(self.gaps[self.gaps[:, 0] == self.gaps[:, 1], 0])
        self._record = 0  # samples, if only whole records can be read
        if not raw.preload and not self.name.endswith((".fif", ".fif.gz")):
            self._mend_partial_reads()

    def _mend_partial_reads(self) -> None:
        """Make sure that reading a span gives the same samples as reading the whole file.

        MNE stretches slower signals over whatever span is asked for, which warps their time
        unless the span is made of whole records.
        """
        raw, headers = self._raw, edf_headers(self._raw)
        picks = mne.pick_types(
            raw.info, meg=True, eeg=True, ecg=True, eog=True, emg=True, exclude=()
        )
        names = [raw.ch_names[i] for i in picks]
        if (
            all(h.at_rate(names, self.sfreq) for h in headers)
            if headers
            else self._parts_agree(picks)
        ):
            return
        if len(headers) != 1:
            self._load()
            return
        self._record = record = round(headers[0].record * self.sfreq)
        first, last = self._whole_records()
        if last - first < record:
            raise ValueError(
                "The recording is cropped to less than one record of an EDF file with "
                "several sampling rates. Read it with preload=True, and crop it then."
            )
        # What cropping left of a record cannot be read.
        ends = np.array([[0, first], [last, self.n_times]])
        self.gaps = np.vstack([self.gaps, ends[ends[:, 1] > ends[:, 0]]])

    def _parts_agree(self, picks: Array) -> bool:
        """Try overlapping reads at the start, in the middle and at the end.

        They are longer than any usual record, and start within one.
        """
        length = min(round(12.3 * self.sfreq), self.n_times // 2)
        if not len(picks) or length < 16:
            return True
        picks = picks[:: max(len(picks) // 32, 1)]
        shift = length // 3
        try:
            with _READING, mne.use_log_level("error"):
                pairs = [
                    (
                        self._get(picks, start, start + length)[:, skip:-1],
                        self._get(picks, start + skip, start + length - 1),
                    )
                    for start, skip in (
                        (0, shift),
                        (self.n_times // 2, shift + 1),
                        (self.n_times - length, shift + 2),
                    )
                ]
        except READ_FAULTS:
            return False
        return all(
            np.allclose(*pair, rtol=1e-6, atol=0, equal_nan=True) for pair in pairs
        )

    def _load(self) -> None:
        check_memory(
            8.0 * self.info["nchan"] * self.n_times,
            "This recording cannot be read in parts, and the whole",
            "Scan its files one by one, or convert it to FIF or to EDF of one sampling rate.",
        )
        logger.info("Loading the recording, as it cannot be read in parts")
        self._raw = self._raw.copy().load_data(verbose="error")

    def _get(self, picks: Array, start: int, stop: int) -> Array:
        inside = self._joins[(self._joins > start) & (self._joins < stop)]
        if self._raw.preload or not len(inside):
            return np.asarray(self._raw.get_data(picks, int(start), int(stop)))
        edges = pairwise([int(start), *inside.tolist(), int(stop)])
        return np.hstack([self._raw.get_data(picks, *span) for span in edges])

    def _whole_records(self) -> tuple[int, int]:
        first = -self.first_samp % self._record
        return first, self.n_times - (self.n_times - first) % self._record

    def trusted(self, names: tuple[str, ...]) -> tuple[Array, Array]:
        """Return a mask of the channels, and the spans, that the user vouches for."""
        notes = annotations_of(self._raw)
        channels = set()
        spans = []
        for note in notes:
            if is_trusted(note["description"]):
                start = note["onset"] - self._raw.first_time
                channels |= set(note.get("ch_names", ()))
                if not note.get("ch_names"):
                    spans.append((start, start + note["duration"]))
        samples = np.round(np.reshape(spans, (-1, 2)) * self.sfreq).astype(np.int64)
        return np.isin(names, list(channels)), samples

    def warn_of_other_clock(self) -> None:
        """Say so if the file's annotations count the time of its pauses."""
        headers = edf_headers(self._raw)
        if any(header.pauses for header in headers):
            warn(
                f"{self.name} has pauses (EDF+D). Times here count stored samples, as "
                "raw.times does, while times of day and marks.edf include the pauses. The "
                "file's own annotations count the pauses as well, and "
                + (
                    "are moved onto their samples."
                    if len(headers) == 1
                    else "lie too late in joined files. Move them, or scan each file by itself."
                )
            )

    def read(self, picks: Array, start: int, stop: int) -> Array:
        """Return samples (n_picks, n), counted like ``raw.times``."""
        with _READING:
            if not self._record:
                try:
                    return self._get(picks, start, stop)
                except READ_FAULTS:
                    if self._raw.preload:
                        raise
                self._load()
                return self._get(picks, start, stop)
            record, (first, last) = self._record, self._whole_records()
            margin = round(MARGIN * self.sfreq)
            low = first + max(start - margin - first, 0) // record * record
            high = min(first - (first - stop - margin) // record * record, last)
            data = self._raw.get_data(picks, int(low), int(high), verbose="error")
        before, after = max(low - start, 0), max(stop - high, 0)
        data = np.pad(data, ((0, 0), (before, after)), "edge")
        return data[:, start - low + before : stop - low + before]

    def notes(self) -> list[tuple[float, float, str]]:
        """Return each annotation's onset, timed like ``raw.times``, duration and text."""
        return timed_notes(self._raw)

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


def timed_notes(raw: mne.io.BaseRaw) -> list[tuple[float, float, str]]:
    """Return each annotation's onset, timed like ``raw.times``, duration and text."""
    notes = annotations_of(raw)
    columns = (notes.onset - raw.first_time, notes.duration, notes.description)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def annotated_gaps(raw: mne.io.BaseRaw) -> Array:
    """Return the BAD spans, and the joins as spans of no length."""
    gaps = [(time, time) for time in {*edf_joins(raw), *Clock.of(raw).pauses.stored}]
    for onset, duration, text in timed_notes(raw):
        if is_bad(text):
            gaps.append((onset, onset + duration))
        elif is_join(text):
            gaps.append((onset, onset))  # EEGLAB's duration is what was cut out
    # Some readers put a join half a sample before the first one of the next block.
    samples = np.floor(np.reshape(gaps, (-1, 2)) * raw.info["sfreq"] + 0.51).astype(
        np.int64
    )
    return np.unique(samples, axis=0)


def check_raw(raw: mne.io.BaseRaw) -> None:
    """Raise ``TypeError`` unless this is a continuous recording."""
    check_type(raw, mne.io.BaseRaw, "raw", "a continuous recording (mne.io.Raw)")
