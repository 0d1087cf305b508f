"""Figures over the whole recording: its rhythms, and the rates of its foci."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._utils.figures import report_figure
from ..results.findings import Findings
from ..results.rates import rates_table
from ..strip import HERTZ, Strip

MOST_ROWS, COLUMNS_IN_ROW = 8, 1080
MOST_DRAWN = 5  # foci
DECIBELS = (-6, 15)
STRIP_CAPTION = (
    "Each frequency's power on the left and on the right, over its median. A seizure often "
    "shows as a bright line that slides down, and chewing or movement as a bright column. The "
    "ticks are the marks of the likely and uncertain foci, and the pink bars are the marked "
    "seizures. Grey time was left out, as marked seizures are. The program draws no "
    "conclusion from this picture."
)


def plot_strip(findings: Findings, strip: Strip) -> Figure:
    """Draw both sides' spectra in rows of equal length, under the marks and the seizures."""
    start, stop = findings.provenance.span
    n_rows = min(math.ceil((stop - start) / strip.step / COLUMNS_IN_ROW), MOST_ROWS)
    unit, per = (
        ("s", 1) if stop <= 1800 else ("min", 60) if stop <= 36e3 else ("h", 3600)
    )
    figure = report_figure(0.9 + (2.4 if n_rows < 3 else 1.7) * n_rows)
    rows = figure.add_gridspec(n_rows, 1, right=0.9, hspace=0.2)
    edges = np.linspace(start, stop, n_rows + 1)
    for row, span in enumerate(np.c_[edges[:-1], edges[1:]]):
        panels = rows[row].subgridspec(3, 1, height_ratios=[0.35, 1, 1], hspace=0.05)
        top, *sides = np.array(panels.subplots(sharex=True))
        _plot_marks(top, findings, per)
        first = int(span[0] / strip.step)
        last = math.ceil(span[1] / strip.step)
        for ax, name, side in zip(
            sides, ("Left", "Right"), strip.decibels, strict=True
        ):
            shown = side[:, first:last].astype(np.float32)
            times = (first + np.array([0, shown.shape[1]])) * strip.step / per
            image = ax.imshow(
                shown,
                colormaps["magma"].with_extremes(bad="0.8"),
                aspect="auto",
                origin="lower",
                extent=(*times, HERTZ[0] - 0.25, HERTZ[-1] + 0.25),
                clim=DECIBELS,
            )
            ax.set(ylabel=f"{name}\n(Hz)", xlim=span / per, yticks=[5, 10, 20])
    ax.set_xlabel(f"Time ({unit})")
    figure.colorbar(
        image, cax=ax.inset_axes((1.015, 0, 0.012, 2)), label="dB over the usual"
    )
    return figure


def _plot_marks(ax: Any, findings: Findings, per: float) -> None:
    foci = [one for one in findings.foci if one.grade != "unlikely"][:MOST_DRAWN]
    for i, focus in enumerate(foci):
        ax.vlines(focus.times / per, -i - 0.9, -i - 0.1, f"C{i}", lw=0.8)
    height = max(len(foci), 1)
    spans = [(one.onset / per, one.duration / per) for one in findings.seizures]
    ax.broken_barh(spans, (-height, height), color="#ff70ff", lw=1, zorder=0)
    label = ""
    if foci:
        label = f"Foci 1-{len(foci)}" if len(foci) > 1 else "Focus 1"
    ax.set(ylim=(-height, 0), yticks=[])
    ax.set_ylabel(label, rotation=0, ha="right", va="center", size=8)


def plot_rates(findings: Findings, by: str, figure: Figure) -> Figure:
    """Draw the rates of the first foci that are not unlikely, or else of the first."""
    table = rates_table(findings, by)
    count = min(sum(one.grade != "unlikely" for one in findings.foci), MOST_DRAWN) or 1
    ax = figure.subplots()
    for i in range(count if len(table) else 0):
        own = table[table.focus == i + 1]
        places = own.hour + 0.5 if by == "hour" else np.arange(len(own))
        offset = 0.8 * ((i + 0.5) / count - 0.5)
        ax.bar(places + offset, own.per_minute, 0.8 / count, label=f"Focus {i + 1}")
    if by == "hour":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif len(table):
        names = zip(own.stage, own.minutes, strict=True)
        ax.set_xticks(places, [f"{name} ({x:.1f} min)" for name, x in names])
    label = "Hours since the start" if by == "hour" else "Stage of sleep"
    ax.set(xlabel=label, ylabel="Events a minute")
    if len(table):
        ax.legend(frameon=False)
    return figure
