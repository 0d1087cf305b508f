"""The part of a report that shows the seizures."""

import mne
import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from ..._anatomy.overlays import Mark
from ..._anatomy.slices import BrainSlices
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.figures import report_figure
from ..._utils.html import bullets, frame_table, paragraph, picture
from ..results.findings import Findings
from ..results.seizure import Seizure, SeizureTraces, is_lateral
from ..results.verdict import UNITS, describe_seizure, lobes_as_text
from ..sensors import CENTRE

MOST_DRAWN = 10  # seizures; the table has them all
TOP = 20.0  # Hz that a spectrogram shows at least
AROUND = 20.0  # seconds of the rhythm before the onset and after the end
COLUMNS = {
    "Run": ("run", "{}"),
    "Seizure": ("seizure", "{}"),
    "Onset (s)": ("onset", "{:.1f}"),
    "Duration (s)": ("duration", "{:.0f}"),
    "Hz": ("frequency_hz", "{:.1f}"),
    "Grade": ("grade", "{}"),
    "Side": ("side", "{}"),
    "Lobes": ("lobes", "{}"),
    "Radius (mm)": ("radius_mm", "{:.0f}"),
    "Lesion (mm)": ("lesion_mm", "{:.0f}"),
}


def seizures_html(seizures: pandas.DataFrame) -> str:
    """Show a table of seizures, or nothing if there are none."""
    return frame_table(without_empty_lesion(seizures), COLUMNS)


def without_empty_lesion(table: pandas.DataFrame) -> pandas.DataFrame:
    """Drop the distances to the lesion if there are none."""
    return table if table.lesion_mm.notna().any() else table.drop(columns="lesion_mm")


def add_seizures(report: mne.Report, findings: Findings, brain: BrainSlices) -> None:
    """Give each seizure a section."""
    pairs = list(zip(findings.seizures, findings.seizure_traces, strict=True))[
        :MOST_DRAWN
    ]
    is_eeg = "eeg" in findings.provenance.channels.values()
    for i, (seizure, traces) in enumerate(pairs, 1):
        parts = {
            "Reasons": paragraph(describe_seizure(i, seizure))
            + bullets(seizure.reasons)
        }
        if seizure.image is not None:
            figure = plot_onset(seizure, traces, is_eeg=is_eeg)
            parts["Onset"] = picture(figure, "Onset") + paragraph(
                _caption(seizure, traces)
            )
        if seizure.image is not None and seizure.side:
            parts["Image"] = _image(seizure, seizure.image, traces, i, brain)
        for title, html in parts.items():
            report.add_html(html, title, section=f"Seizure {i}", tags="seizure")


def _caption(seizure: Seizure, traces: SeizureTraces) -> str:
    if not traces.kind:
        return (
            "The sensors from 1 to 30 Hz; EEG is against the average, and negative up. Above "
            "is the spectrum of a virtual sensor. Red lines are the onset and the end."
        )
    line = "the line that was followed, and red lines are the onset and the end"
    if seizure.grade == "unlikely":
        line = "the best line, which is no seizure's, and the red line is the mark"
    return (
        f"Above is the spectrum of the virtual sensor that shows the rhythm best. "
        f"The dots are {line}. Beside it is the rhythm's field, whose sign is arbitrary. "
        "Below are the sensors from 1 Hz on, with the imaged seconds shaded. EEG is drawn "
        "with negative up."
    )


def _image(
    seizure: Seizure,
    image: mne.SourceEstimate,
    traces: SeizureTraces,
    number: int,
    brain: BrainSlices,
) -> str:
    values = image.data.mean(axis=1)
    cut, marks = brain.points[values.argmax()], []
    against = "that of the frequencies beside it" if traces.kind else "the baseline's"
    caption = f"The rhythm's power in its first {len(image.times)} s, over {against}."
    if is_lateral(seizure) and seizure.pos is not None and seizure.radius is not None:
        cut = brain.sources.to_world(seizure.pos)
        marks = [Mark(f"S{number}", cut, seizure.radius, is_seizure=True)]
        caption += (
            f" The circle, of {1e3 * seizure.radius:.0f} mm, holds nine sources in ten."
        )
        caption += (
            f" The chances of the lobes are: {lobes_as_text(seizure.lobes)}."
            if seizure.lobes
            else ""
        )
    return picture(brain.plot(values, "Power ratio", cut, marks), "Image") + paragraph(
        caption
    )


def plot_onset(seizure: Seizure, traces: SeizureTraces, *, is_eeg: bool) -> Figure:
    """Draw the rhythm over the whole seizure, its field, and the sensors at the onset."""
    figure = report_figure(8.0)
    grid = figure.add_gridspec(
        2,
        2,
        left=0.1,
        bottom=0.06,
        top=0.96,
        height_ratios=[1, 2.2],
        width_ratios=[3.2, 1],
        wspace=0.05,
        hspace=0.22,
    )
    above, below = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[1, :])
    _plot_spectrogram(above, seizure, traces)
    _plot_sensors(below, traces, is_eeg=is_eeg)
    if len(traces.field):
        _plot_field(figure.add_subplot(grid[0, 1]), traces.field, traces.kind)
    if traces.kind and seizure.image is not None:
        start = seizure.image.tmin
        below.axvspan(start, start + len(seizure.image.times), color="gold", alpha=0.15)
    for ax in (above, below):
        for time in {seizure.onset, seizure.onset + seizure.duration}:
            ax.axvline(time, color="C3", lw=1)
    return figure


def _plot_spectrogram(ax: Axes, seizure: Seizure, traces: SeizureTraces) -> None:
    length = min(round(2 * traces.sfreq), len(traces.source))
    hertz, times, power = signal.spectrogram(
        traces.source, traces.sfreq, "hann", length, 7 * length // 8, 2 * length
    )
    times += traces.source_start
    end = traces.line[:, 0].max(initial=seizure.onset + seizure.duration)
    shown = (times > seizure.onset - AROUND) & (times < end + AROUND)
    band = hertz <= max(TOP, 1.2 * traces.line[:, 1].max(initial=0))
    logs = np.log10(power[band][:, shown].clip(1e-30))
    highest = np.quantile(logs, 0.999)
    ax.pcolormesh(
        times[shown], hertz[band], logs, vmin=highest - 3, vmax=highest, cmap="Greys"
    )
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=ax.get_xlim())
    ax.plot(*traces.line.T, ".", color="darkorange", ms=2.5)


def _plot_sensors(ax: Axes, traces: SeizureTraces, *, is_eeg: bool) -> None:
    times = traces.sensors_start + np.arange(traces.sensors.shape[1]) / traces.sfreq
    unit, scale = UNITS.get(traces.kind, ("", 1.0))
    gap = float(f"{3 * scale * np.quantile(abs(traces.sensors), 0.95):.1g}") or 1.0
    rows = np.arange(len(traces.names))
    heights = scale * traces.sensors.T / (-gap if is_eeg else gap)
    ax.plot(times, heights - rows, color="black", lw=0.6)
    ax.set_yticks(-rows, traces.names, fontsize=8, parse_math=False)
    apart = f"; the traces are {gap:g} {unit} apart" if unit else ""
    ax.set(xlim=times[[0, -1]], ylim=(-len(rows), 1), xlabel=f"Time (s){apart}")


def _plot_field(ax: Axes, field: Array, kind: str) -> None:
    """Draw the values at the sensors, seen from above."""
    x, y, z = unit_rows(field[:, :3] - CENTRE).T
    flat = np.arccos(z)[:, None] * unit_rows(np.column_stack([x, y]))
    values = field[:, 3] * -np.sign(field[abs(field[:, 3]).argmax(), 3])
    if kind == "grad":  # the two gradiometers at one place give one size
        flat, place = np.unique(flat.round(2), axis=0, return_inverse=True)
        values = np.sqrt(np.bincount(place, values**2))
    size = np.linalg.norm(flat, axis=1).max()
    with mne.use_log_level("error"):
        mne.viz.plot_topomap(
            values, 0.09 * flat / size, axes=ax, show=False, sphere=0.095
        )
    for side, across in (("L", 0.0), ("R", 1.0)):
        ax.text(across, 0.9, side, ha="center", transform=ax.transAxes)
