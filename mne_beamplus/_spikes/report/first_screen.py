"""What a clinician reads first: one picture, and a line for each finding."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._anatomy.slices import BrainSlices
from ..._utils.html import bullets, details, paragraph, picture, table
from ..._utils.messages import listing
from ..results.findings import Findings, Provenance, minutes_of
from ..results.focus import Focus
from ..results.tables import foci_table, seizures_table
from ..results.verdict import (
    NOT_SOUGHT,
    agreement,
    count_of,
    count_seizures,
    headline,
    in_lobes,
    kind_of,
    peak_of,
    rate_of,
    review_of,
)
from .brain import likely_marks, plot_overview
from .seizure_page import seizures_html

NOTICE = (
    "For research, not for diagnosis. A grade is a program's opinion: look at the events "
    "before you rely on it."
)
COLUMNS = ("Focus", "Grade", "Where", "Largest", "Events", "Rate", "Kind")
LEGEND = "Circles hold the source nine times in ten, and are seen through {}."
LESION_LEGEND = (
    "The lesion is outlined in blue, and a slice shows its whole extent as dots."
)


def focus_line(
    number: int, focus: Focus, scan: Provenance, count: int, minutes: float
) -> tuple:
    """Return a focus's cells under `COLUMNS`."""
    where = (
        in_lobes(focus.lobes).replace("in the ", "")
        if focus.lobes
        else focus.region or ""
    )
    peak, unit = peak_of(focus, scan)
    return (
        number,
        focus.grade,
        "generalised" if focus.generalised else where.replace(" the ", " "),
        f"{peak:+.0f} {unit} at {focus.electrode}" if unit else "",
        count,
        rate_of(count / minutes),
        f"{kind_of(focus)}s"
        + (f" at {focus.frequency:.1f} Hz" if focus.frequency else ""),
    )


def first_screen(findings: Findings, brain: BrainSlices) -> str:
    """Return it as HTML."""
    scan = findings.provenance
    foci = findings.foci
    minutes = minutes_of(findings.provenance)
    likely = [focus for focus in foci if focus.grade == "likely"]
    opening = [headline(len(likely))]
    if seizures := findings.seizures:
        opening += [count_seizures(seizures), *agreement(seizures, likely)]
    parts = [paragraph(" ".join(opening), "primary" if likely else "secondary")]
    marks = likely_marks(findings)
    if marks or findings.lesion:
        parts.append(
            picture(plot_overview(brain, marks), "The likely foci and the seizures")
        )
    lines = [
        focus_line(i, focus, scan, len(focus.times), minutes)
        for i, focus in enumerate(foci, 1)
        if focus.grade != "unlikely"
    ]
    parts += [
        table(lines, COLUMNS) if lines else "",
        seizures_html(
            seizures_table(findings.seizures, findings.sources, findings.lesion)
        ),
        _lesion(findings) if findings.lesion else "",
        _notes_passed_over(scan.notes_passed_over),
        paragraph(" ".join(_what_was_used(scan, foci))),
        paragraph(LEGEND.format(brain.description)) if marks else "",
        *(paragraph(text, "danger") for text in scan.warnings),
        _given(scan.given) if scan.given else "",
        paragraph(NOTICE, "warning"),
    ]
    return "".join(parts)


def _lesion(findings: Findings) -> str:
    rows = foci_table(findings).dropna(subset="lesion_mm")
    said = [
        f"Focus {row.focus} lies "
        + (f"{row.lesion_mm:.0f} mm from it." if row.lesion_mm else "within it.")
        for row in rows[rows.grade != "unlikely"].itertuples()
    ]
    return paragraph(" ".join([LESION_LEGEND, *said]))


def _notes_passed_over(notes: list[str]) -> str:
    if not notes:
        return ""
    counted = count_of(
        len(notes),
        "note mentions a seizure and was",
        "notes mention a seizure and were",
    )
    return details(f"{counted} not taken for one", bullets(notes))


def _what_was_used(scan: Provenance, foci: Sequence[Focus]) -> list[str]:
    used = 60 * minutes_of(scan)
    whole = float(np.diff(scan.span)[0])
    said = [
        f"{scan.recording or 'The recording'}: {_length(used)} of {_length(whole)} were used."
    ]
    said += [
        f"{_length(np.diff(spans).sum())} were left out in which {why}."
        for why, spans in scan.left_out.items()
    ]
    if scan.dropped:
        said.append(f"These channels were left out: {listing(list(scan.dropped))}.")
    if n_unlikely := sum(focus.grade == "unlikely" for focus in foci):
        said.append(
            f"{count_of(n_unlikely, 'unlikely focus is', 'unlikely foci are')} listed below."
        )
    elif not foci and not scan.given:
        said.append(f"Nothing crossed {scan.threshold:g} standard deviations.")
    return [*said, NOT_SOUGHT]


def _length(seconds: float) -> str:
    if seconds < 180:
        return f"{seconds:.1f} s"
    return (
        f"{seconds / 60:.1f} minutes"
        if seconds < 10_800
        else f"{seconds / 3600:.1f} hours"
    )


def _given(given: dict[str, Any]) -> str:
    """Say where the user's own marks are from, what was reviewed, and what was not used."""
    rows = [
        ("none" if time is None else f"{time:g}", why) for time, why in given["unused"]
    ]
    title = count_of(len(rows), "mark", "marks") + " could not be used"
    html = paragraph(review_of(given), "info")
    if rows:
        html += details(title, table(rows, ["Time (s)", "Reason"]))
    return html
