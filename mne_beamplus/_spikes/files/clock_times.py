"""Marks that come as a time of day, or from a file with a clock of its own."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import mne
import numpy as np

from ..._inputs.clinical.clock import Clock
from ..._linalg.types import Array
from ..._utils.messages import logger, warn

DAY = 86400.0
TIME = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]")
# What an EDF header holds in place of an unknown start.
UNDATED = datetime(1985, 1, 1, tzinfo=UTC)


def are_clock_times(cells: Sequence[str]) -> bool:
    """Tell whether texts are all dates with a time, or all times of day."""
    return bool(cells) and (
        all(map(DATE.match, cells)) or all(map(TIME.fullmatch, cells))
    )


def from_clock_times(cells: Sequence[str], raw: mne.io.BaseRaw) -> Array:
    """Return seconds like ``raw.times``.

    A time without a date is read as a time of day or, if that fits worse, as the time since the
    recording's start.
    """
    clock = Clock.of(raw)
    if DATE.match(cells[0]):
        if clock.start is None:
            raise ValueError("the marks have dates, and the recording has none")
        return clock.at(since(clock.start, cells))
    seconds = np.array([_seconds(cell) for cell in cells])
    length = _length(clock, raw)
    of_day = (seconds - clock.since_midnight) % DAY
    has_hours = all(cell.count(":") == 2 for cell in cells)
    if not has_hours or np.sum(of_day < length) < np.sum(seconds < length):
        logger.info("The marks' times are taken to count from the recording's start")
        return clock.at(seconds)
    if (of_day + DAY < length).any():
        raise ValueError(
            "the recording is longer than a day, so the times need their dates"
        )
    if not (of_day < length).any():
        raise ValueError(f"{cells[0]} is not in the recording, which {_starts(clock)}")
    logger.info("The marks' times are taken as times of day")
    return clock.at(of_day)


def since(start: datetime, cells: Sequence[str]) -> Array:
    """Return the seconds from a start to dates in ISO form."""
    dates = [datetime.fromisoformat(cell) for cell in cells]
    return np.array(
        [(d.replace(tzinfo=d.tzinfo or UTC) - start).total_seconds() for d in dates]
    )


def from_other_start(
    onsets: Array, start: datetime | None, raw: mne.io.BaseRaw
) -> Array:
    """Convert onsets, which count from ``start`` and include pauses, to ``raw.times``."""
    clock = Clock.of(raw)
    if start is None or clock.start is None:
        return clock.at(onsets)
    elapsed = onsets + (start - clock.start).total_seconds()
    length = _length(clock, raw)
    if ((elapsed >= 0) & (elapsed < length)).any():
        return clock.at(elapsed)
    if start == UNDATED:
        return clock.at(onsets)
    if (elapsed % DAY < length).all() and length < DAY:
        warn(
            f"The marks are dated {start:%Y-%m-%d}, and the recording {_starts(clock)}. Their "
            "times of day fit, so one date is taken to be anonymised. Check that they belong."
        )
        return clock.at(elapsed % DAY)
    raise ValueError(
        f"The marks count from {start:%Y-%m-%d %H:%M:%S}, and the recording {_starts(clock)}, "
        "so none lies in it. They seem to be of another recording."
    )


def _seconds(cell: str) -> float:
    found = TIME.fullmatch(cell)
    assert found is not None
    hours = int(found[1] or 0)
    if found[4]:
        hours = hours % 12 + 12 * (found[4].lower() == "pm")
    return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))


def _length(clock: Clock, raw: mne.io.BaseRaw) -> float:
    return float(clock.elapsed(np.array([raw.duration]))[0])


def _starts(clock: Clock) -> str:
    return (
        f"starts at {clock.start:%Y-%m-%d %H:%M:%S}" if clock.start else "has no clock"
    )
