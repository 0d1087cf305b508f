"""The foci and the seizures on the brain."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from ..._anatomy.overlays import Mark
from ..._anatomy.slices import BrainSlices
from ..._anatomy.views import plot_from_all_sides
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.figures import new_figure, report_figure
from ..results.findings import Findings
from ..results.focus import has_place, has_spread
from ..results.seizure import is_lateral

OVERVIEW_HEIGHT, SLICES_HEIGHT = 2.7, 3.5  # inches
MOST_PLOTTED = 3  # foci


def brain_of(
    findings: Findings, subjects_dir: str | PathLike[str] | None
) -> BrainSlices:
    """Return the anatomy on which a scan is drawn, with its lesion."""
    return BrainSlices(findings.sources, subjects_dir, findings.lesion)


def likely_marks(findings: Findings) -> list[Mark]:
    """Mark each likely focus and each likely seizure that has a place."""
    to_world = findings.sources.to_world
    return [
        Mark(str(i), to_world(focus.pos), focus.radius)
        for i, focus in enumerate(findings.foci, 1)
        if focus.grade == "likely" and has_place(focus)
    ] + [
        Mark(f"S{i}", to_world(one.pos), one.radius or np.nan, is_seizure=True)
        for i, one in enumerate(findings.seizures, 1)
        if one.grade == "likely" and is_lateral(one) and one.pos is not None
    ]


def plot_overview(brain: BrainSlices, marks: Sequence[Mark]) -> Figure:
    """Draw marks on the brain from four sides, for a report."""
    return plot_from_all_sides(brain, marks, report_figure(OVERVIEW_HEIGHT))


def image_at_peak(findings: Findings, index: int) -> Array:
    """Return a focus's image, which is all NaN in a scan from before there were any."""
    if findings.images:
        return findings.images[index].at_peak
    return np.full(len(findings.sources), np.nan)


def plot_focus(
    findings: Findings,
    brain: BrainSlices,
    index: int,
    figure: Figure | SubFigure | None = None,
) -> Any:
    """Draw a focus's own image, with its dipoles and the path from its onset."""
    focus, to_world = findings.foci[index], findings.sources.to_world
    point = to_world(focus.pos)
    values = image_at_peak(findings, index)
    title = "Image (times the background)" if findings.images else ""
    if focus.generalised:
        return brain.plot(values, title, point, [], figure=figure)
    mark = Mark(
        str(index + 1),
        point,
        focus.radius,
        unit_rows(to_world(focus.pos + 0.01 * focus.ori) - point),
        to_world(findings.images[index].scatter) if findings.images else None,
        to_world(focus.onset_pos)
        if focus.onset_pos is not None and has_spread(focus)
        else None,
    )
    return brain.plot(values, title, point, [mark], figure=figure)


def plot_scan(findings: Findings, brain: BrainSlices, focus: int | None) -> Figure:
    """Draw one focus, or the overview above the first likely foci, for pyplot."""
    if focus is not None:
        figure = new_figure(10, SLICES_HEIGHT)
        figure.set_layout_engine("none")
        return plot_focus(findings, brain, focus, figure)
    shown = [
        i
        for i, one in enumerate(findings.foci)
        if one.grade == "likely" and has_place(one)
    ][:MOST_PLOTTED]
    heights = [OVERVIEW_HEIGHT] + [SLICES_HEIGHT] * len(shown)
    figure = new_figure(10, sum(heights))
    figure.set_layout_engine("none")
    top, *rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[
        :, 0
    ]
    plot_from_all_sides(brain, likely_marks(findings), top)
    for i, row in zip(shown, rows, strict=True):
        plot_focus(findings, brain, i, row)
    return figure
