"""The report of one person's runs."""

from os import PathLike
from typing import Any

import mne
import numpy as np
import pandas
from matplotlib.figure import Figure

from ..._anatomy.slices import BrainSlices
from ..._forward.sources import Sources
from ..._inputs.stretches import cut
from ..._linalg.types import Array
from ..._utils.html import paragraph, table
from ..results.findings import Provenance
from .scan_page import NOTICE
from .seizure_page import seizures_html

MOST_DRAWN = 5  # foci


def summary_report(
    verdict: str,
    foci: pandas.DataFrame,
    runs: pandas.DataFrame,
    seizures: pandas.DataFrame,
    scans: list[Provenance],
    times: list[list[Array]],
    generalised: list[bool],
    sources: Sources,
    subjects_dir: str | PathLike[str] | None,
) -> mne.Report:
    """Build the report. ``times`` holds each focus's marks in each run."""
    report = mne.Report(title="Spike summary", image_format="png", verbose="error")
    rows = [
        (
            f.focus,
            f.grade,
            "generalised" if generalised[f.focus - 1] else _text(f.region),
            f.n_spikes,
            f"{f.n_runs} of {len(scans)}",
            f"{f.x_mm:.0f}, {f.y_mm:.0f}, {f.z_mm:.0f}",
            _text(f.radius_mm, "{:.0f}"),
        )
        for f in foci.itertuples()
    ]
    header = [
        "Focus",
        "Grade",
        "Region",
        "Events",
        "Runs",
        "x, y, z (mm)",
        "Radius (mm)",
    ]
    parts = [
        paragraph(verdict, "primary"),
        table(rows, header) * bool(rows),
        seizures_html(seizures),
    ]
    parts += [
        paragraph(f"{run.name} failed. {run.error}", "danger")
        for run in runs[len(scans) :].itertuples()
    ]
    report.add_html(
        "".join([*parts, paragraph(NOTICE, "warning")]), "Verdict", tags="summary"
    )

    counts = [
        (
            run.run,
            run.name,
            _text(run.start)[:16].replace("T", " "),
            f"{run.minutes:.1f}",
            *(f"{len(own[i])} ({len(own[i]) / run.minutes:.2g})" for own in times),
        )
        for i, run in enumerate(runs[: len(scans)].itertuples())
    ]
    header = ["Run", "Name", "Start", "Minutes", *(f"Focus {i}" for i in foci.focus)]
    legend = (
        "Each focus has its count and, in brackets, its rate a minute. "
        "Each run has a report of its own, in which to review its events."
    )
    report.add_html(table(counts, header) + paragraph(legend), "Runs", tags="summary")

    with mne.use_log_level("error"):
        if times and any(scan.start for scan in scans):
            caption = "The hours are the recordings' own. Grey ones were not recorded."
            report.add_figure(
                _plot_day(scans, times[:MOST_DRAWN]),
                "Time of day",
                caption=caption,
                tags="figure",
            )
        brain = BrainSlices(sources, subjects_dir) if times else None
        for f in foci[~np.array(generalised, bool)][:MOST_DRAWN].itertuples():
            assert brain is not None
            place = np.array([f.x_mm, f.y_mm, f.z_mm])
            figure = brain.plot(
                np.full(len(sources), np.nan),
                "",
                place,
                [(str(f.focus), place, f.radius_mm / 1e3)],
            )
            caption = (
                "The circle holds the source nine times in ten. "
                f"Slices show {brain.description}."
            )
            report.add_figure(
                figure,
                f"Focus {f.focus} ({f.grade})",
                caption=caption,
                section="Positions",
                tags="figure",
            )
    return report


def _text(value: Any, form: str = "{}") -> str:
    return "" if pandas.isna(value) else form.format(value)


def hourly_rates(scans: list[Provenance], times: list[list[Array]]) -> Array:
    """Return each focus's events a minute in each hour of the clock; NaN without data."""
    minutes, counts = np.zeros(24), np.zeros((len(times), 24))
    for run, scan in enumerate(scans):
        if scan.start is None:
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
        ax.set(ylabel=f"Focus {i}\n(a minute)", xlim=(0, 24), xticks=range(0, 25, 3))
    axes[-1].set_xlabel("Hour of the day")
    return figure
