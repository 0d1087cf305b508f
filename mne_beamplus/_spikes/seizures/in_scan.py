"""The seizures of a spike scan: which marks count, and what the scan leaves out for them."""

import numpy as np

from ..._inputs.reading.reader import Reader
from ..._inputs.stretches import merged, subtract, within
from ..._linalg.types import Array
from ..._utils.messages import logger, warn
from ..events import GivenMarks
from ..results.findings import IN_A_SEIZURE
from .locate import Located
from .notes import SeizureMark
from .parameters import MARGIN, SHORTEST_SCAN


def marks_within(marks: list[SeizureMark], span: Array) -> list[SeizureMark]:
    """Drop the notes of seizures outside a ``span`` of seconds. Own marks all count."""
    start, stop = span[0] - [0, MARGIN]
    kept = [
        m
        for m in marks
        if not m.notes or (m.onset < stop and (m.end or m.onset) >= start)
    ]
    if len(kept) < len(marks):
        logger.info(
            f"{len(marks) - len(kept)} seizure(s) lie outside the time that is scanned"
        )
    return kept


def spans_to_skip(
    seizures: list[Located], given: GivenMarks | None, reader: Reader, span: Array
) -> dict[str, Array]:
    """Return the samples of the ``span`` that seizures take up, under their reason.

    The data around the user's own marks of discharges are kept, even within a seizure.
    """
    spans = within(
        merged(np.vstack([span[:0], *(one.skipped for one in seizures)])), span
    )
    if given is not None:
        # An earlier scan's marks outside the seizures get no margin, so that the same data are
        # left out as in that scan.
        is_inside = np.searchsorted(spans.ravel(), given.onsets * reader.sfreq) % 2 == 1
        kept = np.isfinite(given.onsets) & (given.states != "rejected")
        times = given.onsets[kept & (is_inside | ~given.is_named)]
        around = (times.clip(0, 1e9)[:, None] + [-MARGIN, MARGIN]) * reader.sfreq
        spans = subtract(spans, around.astype(np.int64))
    if not len(spans):
        return {}
    if (
        np.diff(subtract(span, np.vstack([spans, reader.gaps]))).sum()
        < SHORTEST_SCAN * reader.sfreq
    ):
        warn(
            "Seizures fill nearly all of this time, so the maps and the foci include them. "
            "For sporadic discharges, scan a time between seizures."
        )
        return {}
    logger.info(
        f"Left out {np.diff(spans).sum() / reader.sfreq:.1f} s in which {IN_A_SEIZURE}"
    )
    return {IN_A_SEIZURE: spans}
