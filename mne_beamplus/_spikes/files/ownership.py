"""Whether the rows of a table of marks are those of a recording."""

import re
from datetime import datetime, time
from pathlib import Path

import mne

from ..._inputs.clinical.clock import Clock
from ..._inputs.reading.fingerprint import SAME, fingerprint, likeness
from ..._inputs.reading.reader import Reader
from ..._utils.text import MISSING, readable


def own_rows(table: dict[str, list[str]], raw: mne.io.BaseRaw) -> list[bool]:
    """Mark the rows that name this recording, or that name none.

    The start time decides unless it is anonymised, so that a renamed or converted file still
    matches its tables. If a table has a fingerprint of the signal, that must agree too.
    """
    n_rows = len(next(iter(table.values())))
    names, starts = (
        table.get(key, [""] * n_rows) for key in ("recording", "recording_start")
    )
    start = Clock.of(raw).start
    name = readable(Path(raw.filenames[0] or "").name)
    verdicts = {
        pair: _is_same(*pair, name, start)
        for pair in set(zip(names, starts, strict=True))
    }
    return [
        verdicts[name, start] and share > SAME
        for name, start, share in zip(
            names, starts, signal_likeness(table, raw), strict=True
        )
    ]


def signal_likeness(table: dict[str, list[str]], raw: mne.io.BaseRaw) -> list[float]:
    """Compare each row's fingerprint with the recording's. It is 1 where none can be."""
    if "recording_signal" not in table:
        return [1.0] * len(next(iter(table.values())))
    ours, column = fingerprint(Reader(raw)), table["recording_signal"]
    shares = {text: likeness(ours, text) for text in set(column)}
    return [1.0 if (share := shares[text]) is None else share for text in column]


def _is_same(theirs: str, their_start: str, ours: str, start: datetime | None) -> bool:
    if start and re.match(r"\d{4}-\d\d-\d\dT", their_start):
        if abs((datetime.fromisoformat(their_start) - start).total_seconds()) > 1:
            return False
        if start.time() != time():  # anonymised files all start at midnight
            return True
    return theirs.lower() in MISSING or not ours or _stem(theirs) == _stem(ours)


def _stem(name: str) -> str:
    return re.sub(
        r"([_-](raw|eeg|meg))?(\.\w+)(\.gz)?$",
        "",
        " ".join(name.lstrip("'").lower().split()),
    )
