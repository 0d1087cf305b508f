"""The ``seizures`` argument: a recording's notes of seizures, or the user's own marks."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from ..._inputs.reading.reader import timed_notes
from ..._utils.messages import listing, logger, warn
from ..files.marks import EventsLike, read_marks
from .parameters import HIGH_PASS, READ_AFTER, TIME_STEP, WINDOW
from .wording import meaning_of

Limits = tuple[float, float]

# Seconds after a note in which another start is of the same seizure.
SAME_EPISODE = 20.0
LONGEST = 1800.0  # seconds after a start in which an end belongs to it
SHORTEST = 2.0  # seconds; many programs give a note without a duration a nominal one
BACKGROUND = ("bckg", "background")  # the labels of the time between a table's seizures
OVERRULE = (
    "To overrule them, give seizures= (--seizures) your own marks, or None (none)."
)


@dataclass(frozen=True)
class SeizureMark:
    """Where a seizure is said to be, timed like ``raw.times``."""

    onset: float
    end: float | None
    notes: tuple[str, ...] = ()  # those that it was taken from, with their times
    span: Limits | None = None  # the seconds after it that are to be imaged
    band: Limits | None = None  # the Hz that are to be imaged

    @property
    def covered(self) -> Limits:
        """The seconds from the mark or its span, whichever is first, to the span's end."""
        start, stop = self.span or (0.0, 0.0)
        return self.onset + min(start, 0.0), self.onset + stop

    @property
    def windows(self) -> Limits:
        """The first and the last centre of the windows that lie within the span."""
        start, stop = np.add(self.onset, self.span or (0.0, 0.0))
        return start + (WINDOW - TIME_STEP) / 2, stop - (WINDOW - TIME_STEP) / 2


def seizure_marks(
    seizures: EventsLike | None,
    raw: mne.io.BaseRaw,
    span: Limits | None = None,
    band: Limits | None = None,
) -> tuple[list[SeizureMark], list[str]]:
    """Return the marks in order of time, and the notes on seizures that were not taken."""
    span = _checked_span(span)
    band = _checked_band(band, raw.info["sfreq"])
    marks: list[SeizureMark] = []
    passed_over: list[str] = []
    if isinstance(seizures, str) and seizures == "auto":
        marks, passed_over = _noted_marks(timed_notes(raw))
        if marks:
            taken = listing([note for mark in marks for note in mark.notes])
            logger.info(f"Notes taken for seizures: {taken}. {OVERRULE}")
        if passed_over:
            logger.info(
                f"Notes not taken for seizures: {listing(passed_over)}. {OVERRULE}"
            )
    elif seizures is not None and (
        not isinstance(seizures, list | tuple | np.ndarray) or len(seizures)
    ):
        marks = _own_marks(seizures, raw)
    if (span or band) and not marks:
        warn(
            "A span or a band was given for seizures, but no seizure is marked. Give their "
            "times with seizures= (--seizures)."
        )
    return [replace(mark, span=span, band=band) for mark in marks], passed_over


def _noted_marks(
    notes: list[tuple[float, float, str]],
) -> tuple[list[SeizureMark], list[str]]:
    """Join the notes of each seizure, and list those that mention one and give none."""
    marks: list[SeizureMark] = []
    passed_over = []
    for onset, duration, text in sorted(notes):
        meaning = meaning_of(text)
        quoted = f"{str(text)!r} at {onset:.1f} s"
        end = _end(onset, duration)
        last = marks[-1] if marks else None
        if meaning == "ends" and last and onset - last.onset < LONGEST:
            marks[-1] = replace(last, end=float(onset), notes=(*last.notes, quoted))
        elif meaning in ("ends", "denied"):
            passed_over.append(quoted)
        elif meaning and last and onset <= (last.end or last.onset + SAME_EPISODE):
            end = max((time for time in (last.end, end) if time), default=None)
            marks[-1] = replace(last, end=end, notes=(*last.notes, quoted))
        elif meaning:
            marks.append(SeizureMark(float(onset), end, (quoted,)))
    return marks, passed_over


def _own_marks(seizures: EventsLike, raw: mne.io.BaseRaw) -> list[SeizureMark]:
    """Give each row a mark, whatever it says, unless it is the end of the one before."""
    try:
        given = read_marks(seizures, raw)
    except ValueError as error:
        raise ValueError(f"seizures takes what events takes. {error}") from error
    is_background = np.isin(np.char.lower(given.labels.astype(str)), BACKGROUND)
    if is_background.any():
        logger.info(f"{is_background.sum()} row(s) of background are no seizures")
    kept = (given.states != "rejected") & ~is_background
    if not np.isfinite(given.onsets[kept]).all():
        raise ValueError(
            "A mark in seizures has no time. Give seconds from the first sample."
        )
    marks: list[SeizureMark] = []
    rows = zip(
        given.onsets[kept], given.durations[kept], given.labels[kept], strict=True
    )
    for onset, duration, text in sorted(rows):
        is_open = (
            marks and marks[-1].end is None and 0 < onset - marks[-1].onset < LONGEST
        )
        if is_open and meaning_of(text) == "ends":
            marks[-1] = replace(marks[-1], end=float(onset))
        else:
            marks.append(SeizureMark(float(onset), _end(onset, duration)))
    return marks


def _end(onset: float, duration: float) -> float | None:
    return float(onset + duration) if duration > SHORTEST else None


def _checked_span(span: Limits | None) -> Limits | None:
    if span is None:
        return None
    start, stop = _limits(
        span, "A seizure's span", "(start, stop) in seconds after its mark"
    )
    if not WINDOW <= stop - start <= READ_AFTER:
        raise ValueError(
            f"A seizure's span must last from {WINDOW:g} to {READ_AFTER:g} s, got {span!r}."
        )
    return start, stop


def _checked_band(band: Limits | None, sfreq: float) -> Limits | None:
    if band is None:
        return None
    low, high = _limits(band, "A seizure's band", "(low, high) in Hz")
    if low < HIGH_PASS or high > sfreq / 2:
        raise ValueError(
            f"A seizure's band must lie between {HIGH_PASS:g} Hz and the Nyquist frequency of "
            f"{sfreq / 2:g} Hz, got {band!r}."
        )
    return low, high


def _limits(value: object, name: str, form: str) -> Limits:
    pair = np.asarray(value)
    if (
        pair.shape != (2,)
        or pair.dtype.kind not in "fiu"
        or not np.isfinite(pair).all()
        or pair[0] >= pair[1]
    ):
        raise ValueError(f"{name} must be {form}, the smaller first; got {value!r}.")
    return float(pair[0]), float(pair[1])
