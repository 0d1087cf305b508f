"""Figures of a focus's events, and of kurtosis over time."""

import math

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ..._anatomy.coregister import gaps_from
from ..._anatomy.surface_fit import fit_sphere
from ..._anatomy.template_bem import fsaverage_surface
from ..._linalg.types import Array
from ..._utils.figures import report_figure
from ..results.findings import Findings, Provenance
from ..results.focus import Focus
from ..results.verdict import UNITS

MOST_TRACES, MOST_OVERLAID = 10, 60


def events_of(findings: Findings, index: int) -> tuple[mne.Evoked, Array]:
    """Return a focus's average at the sensors, and its events (n, n_times) of one sign."""
    average, focus = findings.averages[index], findings.foci[index]
    marks = focus.times - findings.provenance.span[0]
    events, held = findings.virtual.around(index, marks, average.times)
    return average, events * np.sign(focus.heights[held, None])


def plot_events(average: mne.Evoked, events: Array) -> Figure:
    """Draw the virtual sensor's events beside the sensors' average and topography."""
    kinds = [kind for kind in UNITS if kind in average]
    figure = report_figure(0.2 + 3.2 * len(kinds))
    # The empty columns hold the channels' names and the letter L.
    widths = [3.2, 0.9, 2.5, 0.2, 2.4]
    grid = figure.add_gridspec(
        len(kinds), 5, width_ratios=widths, wspace=0, hspace=0.35
    )
    times = average.times
    peak = peak_sample(events.mean(axis=0), times)
    _plot_virtual(figure.add_subplot(grid[:, 0]), times, 1e9 * events)
    for row, kind in enumerate(kinds):
        part = average.copy().pick(kind)
        _plot_traces(figure.add_subplot(grid[row, 2]), part, kind, peak)
        _plot_topography(figure.add_subplot(grid[row, 4]), part, kind, peak)
    return figure


def _plot_virtual(ax: Axes, times: Array, events: Array) -> None:
    shown = events[:: math.ceil(len(events) / MOST_OVERLAID)]
    ax.plot(1e3 * times, shown.T, color="0.6", lw=0.5, alpha=0.6)
    ax.plot(
        1e3 * times,
        events.mean(axis=0),
        color="C3",
        lw=2,
        label=f"mean of {len(events)}",
    )
    ax.set_ylabel("Moment (nA·m)")
    ax.yaxis.set_label_coords(-0.21, 0.5)
    ax.locator_params("y", nbins=4)
    _label_lags(ax, "Virtual sensor")
    ax.legend(loc="upper right", frameon=False)


def _plot_traces(ax: Axes, average: mne.Evoked, kind: str, peak: int) -> None:
    unit, scale = UNITS[kind]
    data = scale * average.data
    rows = np.argsort(-abs(data[:, peak]))[:MOST_TRACES]
    gap = float(f"{abs(data[rows]).max():.1g}") or 1.0
    offsets = -gap * np.arange(len(rows))
    ax.axvline(1e3 * average.times[peak], color="C3", lw=0.6)
    ax.plot(
        1e3 * average.times,
        (-1 if kind == "eeg" else 1) * data[rows].T + offsets,
        color="black",
        lw=0.8,
    )
    ax.yaxis.set_visible(False)
    style: dict = {"ha": "right", "va": "center", "fontsize": 8, "parse_math": False}
    for row, y in zip(rows, offsets, strict=True):
        ax.text(
            -0.02, y, average.ch_names[row], transform=ax.get_yaxis_transform(), **style
        )
    _label_lags(ax, f"Mean {kind.upper()}, {gap:g} {unit} apart")


def _label_lags(ax: Axes, title: str) -> None:
    """Label a time axis. Few ticks and fixed text positions make drawing much faster."""
    ax.set_title(title, y=1)
    ax.set_xlabel("Time from the mark (ms)")
    below = ScaledTranslation(0, -0.29, ax.figure.dpi_scale_trans)
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + below)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    ax.margins(x=0)


def _plot_topography(ax: Axes, average: mne.Evoked, kind: str, peak: int) -> None:
    unit, scale = UNITS[kind]
    values = scale * average.data[:, peak]
    try:
        with mne.use_log_level("error"):
            colours, _ = mne.viz.plot_topomap(
                values,
                average.info,
                axes=ax,
                show=False,
                sphere=_sphere(average.info, kind),
            )
    except (ValueError, RuntimeError):
        # The sensors overlap, or gradiometers have no pairs.
        ax.set_axis_off()
        ax.text(
            0.5,
            0.5,
            "These sensors give\nno topography",
            ha="center",
            transform=ax.transAxes,
        )
        return
    colour, limit = "red", colours.norm.vmax
    if colours.norm.vmin < 0 and -values.min() > values.max():
        colour, limit = "blue", colours.norm.vmin
    scale_text = f"Darkest {colour} is {float(f'{limit:.2g}'):+g} {unit}"
    ax.text(0.5, -0.1, scale_text, ha="center", transform=ax.transAxes)
    for side, x in (("L", 0.0), ("R", 1.0)):
        ax.text(x, 0.9, side, ha="center", transform=ax.transAxes)
    ax.set_title(f"At the peak, {1e3 * average.times[peak]:.0f} ms", y=1)


def _sphere(info: mne.Info, kind: str) -> tuple[float, ...] | None:
    """Centre the outline on the electrodes: the head frame's origin is far back."""
    if kind != "eeg" or info["nchan"] < 8:
        return None
    pos = np.array([ch["loc"][:3] for ch in info["chs"]])
    (x, y, z), size = fit_sphere(pos)
    return x, y, z - 0.02, size


def plot_g2_over_time(
    provenance: Provenance, foci: list[Focus], times: Array, g2: Array
) -> Figure:
    """Draw the foci's windowed g2 and marks, with what was left out shaded."""
    n_foci = len(foci)
    figure = report_figure(0.8 + 0.8 * n_foci)
    axes = figure.subplots(n_foci, 1, sharex=True, squeeze=False)[:, 0]
    start, stop = provenance.span
    gaps = np.r_[start, np.ravel(provenance.used), stop].reshape(-1, 2)
    for i, (ax, focus) in enumerate(zip(axes, foci, strict=True)):
        frame = ax.get_xaxis_transform()
        ax.broken_barh(
            [(a, b - a) for a, b in gaps], (0, 1), color="0.85", transform=frame
        )
        ax.plot(times, g2[i], color="black", lw=0.8)
        ax.plot(
            focus.times,
            np.full(len(focus.times), 0.92),
            "|",
            color="C3",
            transform=frame,
        )
        ax.set(xlim=(start, stop), ylabel=f"Focus {i + 1}\ng2")
        ax.yaxis.set_label_coords(-0.05, 0.5)
        ax.margins(y=0.25)
        ax.locator_params("y", nbins=2)
    axes[-1].set_xlabel("Time (s)")
    return figure


def peak_sample(mean: Array, lags: Array) -> int:
    """Find a mean spike's peak. The mark is on its sharpest part, which may lead it."""
    return int((abs(mean) * (abs(lags) <= 0.04)).argmax())


def plot_sensors(findings: Findings) -> tuple[Figure, float | None]:
    """Draw the sensors around the head; return the electrodes' median gap from the template."""
    sources = findings.sources
    sensors = sources.to_world(findings.sensors)
    brain = sources.to_world(sources.positions)
    eeg = np.array(list(findings.provenance.channels.values())) == "eeg"
    scalp = fsaverage_surface("head") if sources.subject == "fsaverage" else None
    figure = report_figure(3.3)
    views = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.35})
    for ax, (title, axes) in zip(panels, views.items(), strict=True):
        if scalp is not None:
            ax.tripcolor(
                *1e3 * scalp["rr"][:, axes].T,
                scalp["tris"],
                np.ones(len(scalp["tris"])),
                cmap="gray",
                vmin=0,
                vmax=1.15,
            )
        ax.plot(*brain[:: len(brain) // 3000 + 1, axes].T, ".", color="0.7", ms=2)
        ax.plot(*sensors[eeg][:, axes].T, "o", color="C3", ms=3)
        ax.plot(*sensors[~eeg][:, axes].T, "s", color="C0", ms=2)
        ax.set_title(title, y=1)
        ax.set(
            aspect="equal",
            xlabel=f"{'xyz'[axes[0]]} (mm)",
            ylabel=f"{'xyz'[axes[1]]} (mm)",
        )
        ax.locator_params(nbins=4)
        if axes[1] == 2:
            ax.set_ylim(bottom=brain[:, 2].min() - 40)
    if scalp is None or not eeg.any():
        return figure, None
    return figure, float(np.median(abs(gaps_from(scalp, sensors[eeg] / 1e3))))
