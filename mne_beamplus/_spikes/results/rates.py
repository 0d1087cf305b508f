"""How often each focus fires, in each hour or in each stage of sleep."""

from typing import TYPE_CHECKING

import numpy as np

from ..._inputs.clinical.notes import sleep_stage
from ..._inputs.stretches import merged
from ..._linalg.types import Array
from .findings import Findings, Provenance

if TYPE_CHECKING:
    import pandas

UNSCORED = "unscored"
STAGE_ORDER = ("W", "N1", "1", "N2", "2", "N3", "3", "N4", "4", "R", "REM")


def rates_table(findings: Findings, by: str) -> "pandas.DataFrame":
    """Return one row for each focus in each hour or stage that was scanned."""
    import pandas

    scan, rows = findings.provenance, []
    starts, names = _hours(scan) if by == "hour" else _stages(scan)
    # The cumulative scanned time is piecewise linear: it rises in the clean spans and is
    # constant between them.
    used = np.array(scan.used)
    before = np.cumsum(np.diff(used) * [0, 1]).reshape(-1, 2)
    seconds = np.diff(np.interp([*starts, np.inf], used.ravel(), before.ravel()))
    for name in sorted(set(names.tolist()), key=_rank):
        minutes = seconds[names == name].sum() / 60
        for i, focus in enumerate(findings.foci if minutes > 0 else [], 1):
            own = names[np.searchsorted(starts, focus.times, "right") - 1] == name
            rows.append((name, i, minutes, int(own.sum()), own.sum() / minutes))
    return pandas.DataFrame(
        rows, columns=[by, "focus", "minutes", "n_spikes", "per_minute"]
    )


def has_stages(scan: Provenance) -> bool:
    """Tell whether the recording's notes give stages of sleep."""
    return any(sleep_stage(text) for *_, text in scan.notes)


def _hours(scan: Provenance) -> tuple[Array, Array]:
    """Return the seconds at which the hours begin, and their numbers. Pauses count."""
    clock = scan.clock
    hours = np.arange(int(clock.elapsed(np.array(scan.span[1:]))[0] // 3600) + 1)
    return clock.pauses.without(3600.0 * hours), hours


def _stages(scan: Provenance) -> tuple[Array, Array]:
    """Return the seconds at which the stage changes, and each new one.

    A note without a duration holds until the next.
    """
    notes = sorted(
        (a, b, stage) for a, b, text in scan.notes if (stage := sleep_stage(text))
    )
    if not notes:
        raise ValueError(
            "No note of the recording gives a stage of sleep. Add annotations such as "
            "'Sleep stage N2' before the scan, or use by='hour'."
        )
    changes = {min(notes[0][0], 0.0): UNSCORED}
    for _, stop in merged(
        np.array([(a, a + b) for a, b, _ in notes if b]).reshape(-1, 2)
    ):
        changes[stop] = UNSCORED
    changes |= {onset: stage for onset, _, stage in notes}
    starts = sorted(changes)
    return np.array(starts), np.array([changes[start] for start in starts])


def _rank(name: int | str) -> tuple:
    return (STAGE_ORDER.index(name) if name in STAGE_ORDER else len(STAGE_ORDER), name)
