"""The ``events`` argument: the user's own marks, in any of the forms that they come in."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.clinical.edf import annotations_of, edf_notes
from ..._inputs.clinical.notes import is_gap, plain_note
from ..._inputs.reading.formats import main_file, open_recording
from ..._linalg.types import Array
from ..._utils.files import read_file
from ..._utils.messages import listing, logger
from ..._utils.text import MISSING, has_header, parse_numbers, parse_table, read_text
from ..events import GivenMarks, is_focus_name
from .clock_times import (
    DATE,
    are_clock_times,
    from_clock_times,
    from_other_start,
    since,
)
from .ownership import own_rows

EventsLike: TypeAlias = (
    ArrayLike | mne.Annotations | mne.io.BaseRaw | str | PathLike[str] | Sequence[str]
)

# The titles that a table's columns may have, in order of preference.
ONSETS = (
    "onset",
    "onset_s",
    "onset_(s)",
    "time",
    "time_s",
    "time_(s)",
    "seconds",
    "#_onset",
    "clock_time",
    "clock",
)
LABELS = ("trial_type", "eventtype", "event_type", "description", "label")
# Files other than tables: those that ``mne.read_annotations`` reads, and recordings.
ANNOTATIONS = (
    ".fif",
    ".gz",
    ".vmrk",
    ".amrk",
    ".set",
    ".cnt",
    ".ds",
    ".cdt",
    ".cef",
    ".gdf",
    ".mat",
)
RECORDINGS = (".vhdr", ".ahdr", ".lay", ".eeg", ".mff", ".dat")
STATES = ("accepted", "rejected", "unreviewed", *MISSING)


class OtherRecordingError(ValueError):
    """A table of marks names another recording."""


def read_marks(events: EventsLike, raw: mne.io.BaseRaw) -> GivenMarks:
    """Check the argument. Rejected marks are kept, to be counted."""
    if isinstance(events, mne.io.BaseRaw):
        return _of_annotations(
            annotations_of(events), raw, "the annotations given", absolute=True
        )
    if isinstance(events, mne.Annotations):
        notes = annotations_of(raw) if events is raw.annotations else events
        return _of_annotations(
            notes, raw, "the annotations given", absolute=events is raw.annotations
        )
    if isinstance(events, PathLike) or (
        isinstance(events, str)
        and events not in annotations_of(raw).description.tolist()
        and _is_file(events)
    ):
        return _of_file(Path(events).expanduser(), raw)
    given = np.atleast_1d(np.asarray(events))
    if given.dtype.kind == "M" or (
        given.size and isinstance(given.flat[0], datetime | time)
    ):
        given = np.array([str(one) for one in given.ravel()])
    if given.dtype.kind in "UT" and are_clock_times(given.tolist()):
        return _plain("the times given", from_clock_times(given.tolist(), raw))
    if given.dtype.kind in "UT":
        return _of_descriptions(given.tolist(), raw)
    if given.dtype.kind not in "fiu" or given.ndim != 1:
        raise ValueError(
            "events must be seconds of shape (n,), annotations, their descriptions or a "
            f"file; got {given.dtype} of shape {given.shape}. For MNE's array of events, "
            "pass (events[:, 0] - raw.first_samp) / sfreq."
        )
    return _plain("the seconds given", given)


def _is_file(text: str) -> bool:
    with suppress(OSError):  # a long description is no valid name
        return Path(text).expanduser().exists() and bool(
            Path(text).suffix or Path(text).is_file()
        )
    return False


def _plain(
    source: str,
    onsets: Array,
    durations: Any = 0.0,
    labels: Any = "",
    states: Any = "",
    heights: Any = np.nan,
) -> GivenMarks:
    if not len(onsets):
        raise ValueError(
            f"There is no mark in {source}. Leave events out to detect them."
        )
    onsets, durations, labels, states, heights = np.broadcast_arrays(
        onsets.astype(float), np.nan_to_num(durations), labels, states, heights
    )
    return GivenMarks(source, onsets, durations, labels, states, heights)


def _of_annotations(
    notes: mne.Annotations, raw: mne.io.BaseRaw, source: str, *, absolute: bool = False
) -> GivenMarks:
    date = raw.info["meas_date"]
    # A recording's own annotations count from sample 0, and so do all that have a date.
    # Others count from the first sample, as they do for set_annotations.
    own = np.isin(notes.onset, raw.annotations.onset).all()
    onsets = notes.onset - (
        raw.first_time if absolute or own or notes.orig_time else 0.0
    )
    if notes.orig_time and date:
        onsets = onsets + (notes.orig_time - date).total_seconds()
    return _of_notes(source, onsets, notes.duration, notes.description.tolist())


def _of_notes(
    source: str, onsets: Array, durations: Array, descriptions: list[str]
) -> GivenMarks:
    texts = np.array([plain_note(text) for text in descriptions], dtype=str)
    # If some annotations are a scan's marks, the others are ordinary notes and not discharges.
    kept = is_focus_name(texts)
    if not kept.any():
        kept = np.array([not is_gap(text) for text in texts], dtype=bool)
    if not kept.all():
        logger.info(
            f"Not taken for marks: {listing(sorted(set(texts[~kept].tolist())))}"
        )
    return _plain(source, onsets[kept], durations[kept], texts[kept])


def _of_descriptions(wanted: list[str], raw: mne.io.BaseRaw) -> GivenMarks:
    notes = annotations_of(raw)
    texts = np.array([plain_note(text) for text in notes.description], dtype=str)
    wanted = [plain_note(text) for text in wanted]
    if missing := [text for text in wanted if text not in texts]:
        raise ValueError(
            f"{missing[0]!r} is neither a file nor the description of an annotation. The "
            f"recording has {listing(sorted(set(texts.tolist()))) or 'no annotation'}."
        )
    kept = np.isin(texts, wanted)
    source = f"the annotations {listing([repr(text) for text in wanted])}"
    return _plain(
        source, notes.onset[kept] - raw.first_time, notes.duration[kept], texts[kept]
    )


def _of_file(path: Path, raw: mne.io.BaseRaw) -> GivenMarks:
    def by_mne(path: Path, verbose: str) -> mne.Annotations:
        return mne.read_annotations(path)

    suffix = path.suffix.lower()
    own = [main_file(Path(name)).resolve() for name in raw.filenames if name]
    if main_file(path).resolve() in own:
        return _of_annotations(annotations_of(raw), raw, path.name, absolute=True)
    if suffix in (".edf", ".bdf"):
        header = read_file(lambda p, verbose: edf_notes(p), path, "events file")
        onsets, durations = np.reshape([note[:2] for note in header.notes], (-1, 2)).T
        if len(onsets):
            onsets = from_other_start(onsets, header.start, raw)
        return _of_notes(
            path.name, onsets, durations, [note[2] for note in header.notes]
        )
    if suffix in RECORDINGS:
        other = read_file(open_recording, path, "events file")
        return _of_annotations(other.annotations, raw, path.name, absolute=True)
    text = ""
    if suffix not in ANNOTATIONS:
        text = read_file(lambda p, verbose: read_text(p), path, "events file")
    if not text or text.startswith("# MNE-Annotations"):
        notes = read_file(by_mne, path, "events file")
        # MNE writes an orig_time without fractional seconds, but does not read it back.
        if notes.orig_time is None and (
            date := re.search(r"# orig_time *: *(\d.*\d)", text)
        ):
            origin = datetime.fromisoformat(date[1]).replace(tzinfo=UTC)
            notes = mne.Annotations(
                notes.onset, notes.duration, notes.description, origin
            )
        return _of_annotations(notes, raw, path.name)
    try:
        return _of_table(text, path.name, raw)
    except OtherRecordingError:
        raise
    except ValueError as error:
        raise ValueError(
            f"Cannot read the events file {path}: {str(error).rstrip('.')}. It needs a column "
            "onset, in seconds from the recording's start or as times of day."
        ) from error


def _of_table(text: str, name: str, raw: mne.io.BaseRaw) -> GivenMarks:
    if re.fullmatch(r"(\s*\d+(\.\d*)?\s*\n)*\s*\d+(\.\d*)?\s*", text):  # only numbers
        return _plain(name, np.array(text.split(), dtype=float))
    if are_clock_times(
        lines := [line.strip() for line in text.splitlines() if line.strip()]
    ):
        return _plain(name, from_clock_times(lines, raw))
    title = next((title for title in ONSETS if has_header(text, [title])), ONSETS[0])
    table = parse_table(text, [title])
    own = own_rows(table, raw)
    if own and not any(own):
        raise OtherRecordingError(
            f"{name} holds the marks of another recording, {table.get('recording', ['?'])[0]}, "
            f"which starts at {table.get('recording_start', ['?'])[0]}. Its name, its start "
            "or its signal differs. Give this recording's table. If it is that, remove the "
            "columns whose titles begin with recording."
        )
    table = {key: list(compress(column, own)) for key, column in table.items()}
    cells = table[title]
    if list(table)[:3] == ["onset", "duration", "description"] and all(
        map(DATE.match, cells)
    ):
        # MNE's own CSV files hold dates, which count from 1970 if the recording has none.
        date = raw.info["meas_date"]
        onsets = since(date or datetime(1970, 1, 1, tzinfo=UTC), cells)
        if date:
            onsets -= raw.first_time
    elif are_clock_times(cells):
        onsets = from_clock_times(cells, raw)
    else:
        onsets = parse_numbers(table[title], title)
    states = np.array([cell.lower() for cell in table.get("status", [""])], dtype=str)
    if odd := set(states.tolist()) - set(STATES):
        raise ValueError(
            f"the status {min(odd)!r} is not accepted, rejected or unreviewed"
        )
    if table.get("grade"):
        is_open = ~np.isin(states, ["accepted", "rejected"])
        is_doubted = is_open & (np.char.lower(table["grade"]) == "unlikely")
        states = np.where(is_doubted, "doubted", states)
    labels = next((table[title] for title in LABELS if title in table), [""])
    durations = parse_numbers(table.get("duration", ["0"]), "duration")
    if (durations < 0).any():
        raise ValueError("a duration is negative")
    heights: Any = np.nan
    with suppress(
        KeyError, ValueError
    ):  # they only help to recognise a scan's own events
        heights = parse_numbers(table["height_sd"], "height_sd")
    spans = np.array([is_gap(label) for label in labels], dtype=bool)
    return _plain(
        name,
        onsets,
        durations,
        np.array(labels, dtype=str),
        np.where(spans, "rejected", states),
        heights,
    )
