"""What the header of an EDF or BDF file holds and MNE does not pass on.

That is each signal's own rate and filters, and the places where the recording paused.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice
from pathlib import Path

import mne
import numpy as np

from ..._linalg.types import Array
from .labels import Derivation
from .pauses import Note, Pauses, parse_lists

# Bytes of a signal's fields, which the header lists field by field.
FIELDS = {"label": 16, "units": 120, "filters": 80, "samples": 8}
NEW_EPOCH = 1  # BioSemi's bit 16, in the third byte of a Status sample


@dataclass(frozen=True)
class EdfHeader:
    """The signals, without the annotations, and the data records of one file."""

    labels: tuple[str, ...]
    rates: Array  # Hz
    passbands: Array  # (n_signals, 2) in Hz, NaN where the header is silent
    record: float  # seconds
    seconds: float
    joins: Array  # seconds of stored data before each pause
    pauses: Pauses | None  # if annotations run on a clock that includes them
    start: datetime | None  # the header's second
    fraction: float  # the seconds from there to the first record
    notes: tuple[Note, ...]  # only if they were asked for

    def signals_of(self, names: list[str]) -> Array:
        """Return a mask of the signals behind these channels, which may have been renamed."""
        wanted = {Derivation.parse(name).electrode for name in names}
        return np.array(
            [Derivation.parse(label).electrode in wanted for label in self.labels]
        )

    def at_rate(self, names: list[str], sfreq: float) -> bool:
        """Tell whether these channels are sure to be stored at this sampling rate."""
        slow = self.rates < (1 - 1e-9) * sfreq
        own = self.signals_of(names)
        return not slow.any() or bool(own.sum() >= len(names) and not slow[own].any())


def edf_headers(raw: mne.io.BaseRaw) -> list[EdfHeader]:
    """Return the header of each of a recording's files; none unless all are EDF or BDF."""
    paths = [Path(name or "") for name in raw.filenames]
    if not all(p.suffix.lower() in (".edf", ".bdf") and p.is_file() for p in paths):
        return []
    return [
        _read_header(path, path.stat().st_mtime_ns, path.stat().st_size)
        for path in paths
    ]


def edf_notes(path: Path) -> EdfHeader:
    """Return a file's header with its annotations, which count from the header's second."""
    status = path.stat()
    return _read_header(path, status.st_mtime_ns, status.st_size, with_notes=True)


@lru_cache(maxsize=16)
def _read_header(
    path: Path, changed: int, size: int, *, with_notes: bool = False
) -> EdfHeader:
    with path.open("rb") as file:
        head = file.read(256).decode("latin-1").replace("\0", " ")
        n_signals = int(head[252:])
        record = float(head[244:252]) or 1.0
        columns = {
            name: [
                file.read(width).decode("latin-1").strip(" \0")
                for _ in range(n_signals)
            ]
            for name, width in FIELDS.items()
        }
        labels = columns["label"]
        counts = np.array(columns["samples"], dtype=float)
        width = 3 if head[0] == "\xff" else 2
        edges = width * np.r_[0, np.cumsum(counts)].astype(int)
        records = range(256 * (n_signals + 1), size - edges[-1] + 1, edges[-1])

        def in_each_record(signal: int) -> Iterator[bytes]:
            for start in records:
                file.seek(start + edges[signal])
                yield file.read(edges[signal + 1] - edges[signal])

        notes = np.array(
            [label in ("EDF Annotations", "BDF Annotations") for label in labels]
        )
        pauses, new_epochs = None, np.zeros(0)
        if head[192:197] in ("EDF+D", "BDF+D") and notes.any():
            pauses = Pauses.read(
                [in_each_record(i) for i in np.flatnonzero(notes).tolist()],
                record,
                record / counts.max(),
            )
        stamps, texts = parse_lists(
            [
                islice(in_each_record(i), None if with_notes else 1)
                for i in np.flatnonzero(notes).tolist()
            ]
        )
        if width == 3 and "Status" in labels:
            new_epochs = record * _new_epochs(in_each_record(labels.index("Status")))
    passbands = [
        [_corner(text, key) for key in ("HP", "LP")] for text in columns["filters"]
    ]
    return EdfHeader(
        tuple(np.compress(~notes, labels).tolist()),
        counts[~notes] / record,
        np.array(passbands)[~notes],
        record,
        record * len(records),
        np.r_[pauses.stored if pauses else [], new_epochs],
        pauses,
        _start(head[168:184]),
        float(np.nan_to_num(stamps[0])) if stamps else 0.0,
        tuple(texts) if with_notes else (),
    )


def _start(text: str) -> datetime | None:
    """Read "dd.mm.yyhh.mm.ss", whose years run from 1985."""
    try:
        day, month, year, hour, minute, second = map(int, re.findall(r"\d\d", text))
        year += 1900 if year >= 85 else 2000
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None


def _corner(text: str, key: str) -> float:
    found = re.search(rf"{key}:?\s*(\d+[.,]?\d*)", text)
    return float(found[1].replace(",", ".")) if found else np.nan


def _new_epochs(records: Iterator[bytes]) -> Array:
    """Return, in records, where BioSemi's flag for a new epoch goes up."""
    found, last = [], NEW_EPOCH
    for i, content in enumerate(records):
        flag = np.frombuffer(content, np.uint8)[2::3] & NEW_EPOCH
        if flag.any():
            found += (
                i + np.flatnonzero(flag > np.r_[last, flag[:-1]]) / len(flag)
            ).tolist()
        last = flag[-1]
    return np.array(found)


def edf_joins(raw: mne.io.BaseRaw) -> Array:
    """Return the pauses in a recording's files, in seconds like ``raw.times``."""
    headers = edf_headers(raw)
    starts = np.cumsum([0.0, *(header.seconds for header in headers)])
    if not np.isclose(starts[-1], raw.n_times / raw.info["sfreq"] + raw.first_time):
        headers = headers[:1]  # of cropped files, only the first has a known place
    joins = [
        start + header.joins for start, header in zip(starts, headers, strict=False)
    ]
    return np.concatenate([np.zeros(0), *joins]) - raw.first_time


def annotations_of(raw: mne.io.BaseRaw) -> mne.Annotations:
    """Return a recording's annotations, all on the clock of its samples."""
    headers = edf_headers(raw)
    pauses = headers[0].pauses if len(headers) == 1 else None
    return pauses.move(raw) if pauses else raw.annotations


def scanned_info(raw: mne.io.BaseRaw) -> mne.Info:
    """Return the header with the pass band of the good EEG channels alone.

    MNE takes the narrowest filter of any signal, be it a breathing belt's.
    """
    info, headers = raw.info, edf_headers(raw)
    names = [raw.ch_names[i] for i in mne.pick_types(info, eeg=True)]
    if not headers or not (own := headers[0].signals_of(names)).any():
        return info
    header, low, high = headers[0], info["highpass"], info["lowpass"]
    lows, highs = header.passbands.T
    # A value that is not in the file's header comes from the user's own filter, and is kept.
    if low in lows[~own]:
        low = np.nan_to_num(lows[own]).max()
    if high in highs[~own]:
        high = np.where(highs[own] > 0, highs[own], np.inf).min()
    high = min(high, header.rates[own].max() / 2, info["sfreq"] / 2)
    if (low, high) == (info["highpass"], info["lowpass"]) or low >= high:
        return info
    return mne.Info({**info, "highpass": float(low), "lowpass": float(high)})
