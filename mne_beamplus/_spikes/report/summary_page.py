"""The report of one person's runs."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas
from matplotlib.figure import Figure

from ..._anatomy.overlays import Mark
from ..._anatomy.slices import BrainSlices
from ..._inputs.stretches import cut
from ..._linalg.types import Array
from ..._utils.html import Link, paragraph, picture, table
from ..results.findings import Provenance, minutes_of
from ..results.focus import Focus, has_place
from ..results.verdict import NOT_SOUGHT, headline, rate_of
from .brain import plot_overview
from .first_screen import COLUMNS, LEGEND, NOTICE, focus_line
from .seizure_page import seizures_html

MOST_DRAWN = 5  # foci


@dataclass(frozen=True)
class Summed:
    """A focus over all runs."""

    focus: Focus  # as the run with most of its events has it, at the mean position
    scan: Provenance  # of that run
    times: list[Array]  # its marks in each run


def summary_report(
    foci: list[Summed],
    runs: pandas.DataFrame,
    links: list[str | None],
    seizures: pandas.DataFrame,
    remarks: list[str],
    scans: list[Provenance],
    brain: BrainSlices,
) -> mne.Report:
    """Build the report. ``runs`` ends with those that failed, and ``links`` lead to reports."""
    likely = [one.focus.grade == "likely" for one in foci]
    opening = " ".join([headline(sum(likely)), *remarks])
    parts = [paragraph(opening, "primary" if any(likely) else "secondary")]
    marks = [
        Mark(str(i), brain.sources.to_world(one.focus.pos), one.focus.radius)
        for i, one in enumerate(foci, 1)
        if likely[i - 1] and has_place(one.focus)
    ] + [
        Mark(
            f"S{row.run}.{row.seizure}",
            np.array([row.x_mm, row.y_mm, row.z_mm]),
            row.radius_mm / 1e3,
            is_seizure=True,
        )
        for row in seizures[seizures.grade == "likely"]
        .dropna(subset="x_mm")
        .itertuples()
    ]
    legend = NOT_SOUGHT
    if marks:
        parts.append(
            picture(plot_overview(brain, marks), "The likely foci and the seizures")
        )
        legend = f"{LEGEND.format(brain.description)} {NOT_SOUGHT}"
        if brain.lesion:
            legend += " The lesion is outlined in blue."
    minutes = sum(map(minutes_of, scans))
    lines = [
        (
            *focus_line(i, one.focus, one.scan, sum(map(len, one.times)), minutes),
            f"in {sum(len(own) > 0 for own in one.times)} of {len(scans)} runs",
        )
        for i, one in enumerate(foci, 1)
    ]
    parts += [
        table(lines, [*COLUMNS, "Seen"]) if lines else "",
        _runs(foci, runs[: len(scans)], links, scans),
        seizures_html(seizures),
        *(
            paragraph(f"{run.name} failed. {run.error}", "danger")
            for run in runs[len(scans) :].itertuples()
        ),
        paragraph(legend),
        paragraph(NOTICE, "warning"),
    ]
    report = mne.Report(title="Spike summary", image_format="png", verbose="error")
    report.add_html("".join(parts), "Verdict", tags="summary")
    if foci and any(scan.has_time_of_day for scan in scans):
        figure = _plot_day(scans, [one.times for one in foci[:MOST_DRAWN]])
        caption = "The hours are the recordings' own. Grey ones were not recorded."
        if not all(scan.has_time_of_day for scan in scans):
            caption += " Runs whose start is unknown are left out."
        report.add_html(
            picture(figure, "Rates") + paragraph(caption), "Time of day", tags="figure"
        )
    return report


def _runs(
    foci: list[Summed],
    runs: pandas.DataFrame,
    links: list[str | None],
    scans: list[Provenance],
) -> str:
    """Tabulate each focus's count and rate in each run."""
    rows = [
        (
            run.run,
            Link(run.name, link) if link else run.name,
            run.start[:16].replace("T", " ") if scans[i].has_time_of_day else "unknown",
            "yes" if run.reviewed else "no",
            f"{run.minutes:.1f}",
            *(
                f"{len(one.times[i])} ({rate_of(len(one.times[i]) / run.minutes)})"
                if len(one.times[i])
                else "0"
                for one in foci
            ),
        )
        for i, (run, link) in enumerate(zip(runs.itertuples(), links, strict=True))
    ]
    return table(
        rows,
        [
            "Run",
            "Report",
            "Start",
            "Reviewed",
            "Minutes",
            *(f"Focus {i + 1}" for i in range(len(foci))),
        ],
    )


def hourly_rates(scans: list[Provenance], times: list[list[Array]]) -> Array:
    """Return each focus's events a minute in each hour of the clock; NaN without data."""
    minutes, counts = np.zeros(24), np.zeros((len(times), 24))
    for run, scan in enumerate(scans):
        if not scan.has_time_of_day:
            continue
        clock = scan.clock
        starts = clock.elapsed(np.array(scan.used)[:, 0]) + clock.since_midnight
        spans = starts[:, None] + np.diff(scan.used) * [0, 1]
        for start, stop in cut(np.round(spans).astype(int), 3600):
            minutes[start // 3600 % 24] += (stop - start) / 60
        for row, own in zip(counts, times, strict=True):
            hours = (clock.elapsed(own[run]) + clock.since_midnight) // 3600 % 24
            row += np.bincount(hours.astype(int), minlength=24)
    return counts / np.where(minutes > 0, minutes, np.nan)


def _plot_day(scans: list[Provenance], times: list[list[Array]]) -> Figure:
    rates, hours = hourly_rates(scans, times), np.arange(24)
    figure = Figure(figsize=(10, 0.6 + 1.3 * len(rates)), layout="constrained")
    axes = figure.subplots(len(rates), 1, sharex=True, squeeze=False)[:, 0]
    for i, (ax, row) in enumerate(zip(axes, rates, strict=True), 1):
        ax.broken_barh(
            [(hour, 1) for hour in hours[np.isnan(row)]],
            (0, 1),
            color="0.9",
            transform=ax.get_xaxis_transform(),
        )
        ax.bar(hours + 0.5, np.nan_to_num(row), 0.9, color="C3")
        ax.set(
            ylabel=f"Focus {i}\n(a minute)",
            xlim=(0, 24),
            ylim=(0, None),
            xticks=range(0, 25, 3),
        )
    axes[-1].set_xlabel("Hour of the day")
    return figure
