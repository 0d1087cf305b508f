"""What a recording's annotations say of its samples, however a format spells it."""

import re

# How MNE, EEGLAB, BrainVision, Nihon Kohden, EGI and clinical EDF mark a break in a recording.
JOINS = re.compile(
    r"edge|boundary|new segment|dc correction|(segment: )?rec start|break cnt|-99(\.0)?$"
    r"|recording (paused|resumed)"
)
# Annotations that start so keep the quality check off their span, or off their channels.
TRUSTED = "trusted"


# As EDF+, the scoring manuals and MNE's sleep data spell them.
STAGE = re.compile(
    r"(?:sleep[ _-]?)?stage[ _:-]*(w|wake|r|rem|n?[1-4]|3/4)|(wake|rem|n[1-4])",
    re.IGNORECASE,
)


def sleep_stage(text: str) -> str | None:
    """Return the stage of sleep that a note gives, such as "N2", if it gives one."""
    found = STAGE.fullmatch(plain_note(text))
    return (found[1] or found[2]).upper().replace("WAKE", "W") if found else None


def plain_note(text: str) -> str:
    """Return a description without the marker type that an export to BrainVision adds."""
    return str(text).strip().removeprefix("Comment/")


def is_bad(text: str) -> bool:
    """Tell whether a note marks a span to leave out."""
    return plain_note(text).lower().startswith("bad")


def is_join(text: str) -> bool:
    """Tell whether a note marks a break in the recording."""
    return bool(JOINS.match(plain_note(text).lower()))


def is_gap(text: str) -> bool:
    """Tell whether a note is of either kind, and so of no event."""
    return is_bad(text) or is_join(text)


def is_trusted(text: str) -> bool:
    """Tell whether a note overrules the quality check."""
    return plain_note(text).lower().startswith(TRUSTED)
