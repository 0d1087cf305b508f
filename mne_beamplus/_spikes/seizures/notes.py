"""The ``seizures`` argument: a recording's notes of seizures, or the user's own marks."""

import re
import unicodedata
from dataclasses import dataclass, replace

import mne
import numpy as np

from ..._inputs.reading.reader import timed_notes
from ..._utils.messages import listing, logger
from ..files.marks import EventsLike, read_marks

# Whole words, in English, German, French, Dutch, Spanish and Italian. Labels such as "fnsz"
# are those of the Temple University Hospital's corpus.
SEIZURE = re.compile(
    r"\b(seizures?|seiz|szs?|szr|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|ictal|iktal\w*|gtcs?|fbtcs?"
    r"|absence(?! (of|de|d)\b)|\w*anfall\w*|crises?|crisis?|aanval)\b"
)
# What is said of a seizure that did not happen here, or of the time around one.
NONE = re.compile(
    r"\b((no|not|non|without|kein\w*|ohne|pas|sans|geen|sin) (\w+ ){0,3}?"
    + SEIZURE.pattern
    + "|"
    r"(inter|post|pre|prae|anti|after|nach|apres) ?(ictal|iktal\w*|seizure|sz|anfall|crise)"
    r"|free|\w*frei|history|hx|medications?|meds?|precautions?|test"
    r"|(detection|detector) (on|off|enabled|disabled|started|stopped))\b"
)
END = re.compile(r"\b(end|ends|ended|stop\w*|off|offset|over|\w*ende|fin|fine|einde)\b")
SAME_EPISODE = (
    20.0  # seconds after a note in which another start is of the same seizure
)
LONGEST = 1800.0  # seconds after a start in which an end belongs to it
SHORTEST = 2.0  # seconds; many programs give a note without a duration a nominal one
OVERRULE = (
    "To overrule them, give seizures= (--seizures) your own marks, or None (none)."
)


@dataclass(frozen=True)
class SeizureMark:
    """Where a seizure is said to be, timed like ``raw.times``."""

    onset: float
    end: float | None
    notes: tuple[str, ...] = ()  # those that it was taken from, with their times


def seizure_marks(
    seizures: EventsLike | None, raw: mne.io.BaseRaw
) -> list[SeizureMark]:
    """Return the marks in order of time. Each of the user's own gives one."""
    if seizures is None or (
        isinstance(seizures, list | tuple | np.ndarray) and not len(seizures)
    ):
        return []
    if isinstance(seizures, str) and seizures == "auto":
        marks = _episodes([row for row in timed_notes(raw) if names_a_seizure(row[2])])
        if marks:
            taken = listing([note for mark in marks for note in mark.notes])
            logger.info(f"Notes taken for seizures: {taken}. {OVERRULE}")
        return marks
    try:
        given = read_marks(seizures, raw)
    except ValueError as error:
        raise ValueError(f"seizures takes what events takes. {error}") from error
    kept = np.flatnonzero(given.states != "rejected")
    rows = zip(
        given.onsets[kept], given.durations[kept], given.labels[kept], strict=True
    )
    if not np.isfinite(given.onsets[kept]).all():
        raise ValueError(
            "A mark in seizures has no time. Give seconds from the first sample."
        )
    return _episodes(list(rows), each=True)


def names_a_seizure(text: str) -> bool:
    """Tell whether a note says that a seizure begins, goes on or ends."""
    words = _words(text)
    return bool(SEIZURE.search(words)) and not NONE.search(words)


def _words(text: str) -> str:
    """Part words such as "SeizureDetection" and "sz_1", and drop case and accents."""
    plain = unicodedata.normalize("NFKD", str(text)).encode("ascii", "ignore").decode()
    return " ".join(
        re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", plain).lower())
    )


def _episodes(
    notes: list[tuple[float, float, str]], *, each: bool = False
) -> list[SeizureMark]:
    """Join the notes of one seizure. With ``each``, only an end is joined to its start."""
    marks: list[SeizureMark] = []
    for onset, duration, text in sorted(notes):
        said = () if each else (f"{str(text)!r} at {onset:.1f} s",)
        end = float(onset + duration) if duration > SHORTEST else None
        last = marks[-1] if marks else None
        if names_a_seizure(text) and END.search(_words(text)):
            if last and onset - last.onset < LONGEST:
                marks[-1] = replace(last, end=float(onset), notes=last.notes + said)
            else:
                logger.info(
                    f"{str(text)!r} at {onset:.1f} s ends a seizure whose start has no note"
                )
        elif last and not each and onset <= (last.end or last.onset + SAME_EPISODE):
            ends = [time for time in (last.end, end) if time]
            marks[-1] = replace(
                last, end=max(ends, default=None), notes=last.notes + said
            )
        else:
            marks.append(SeizureMark(float(onset), end, said))
    return marks
