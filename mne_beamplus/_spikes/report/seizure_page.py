"""The part of a report that shows the seizures."""

import mne
import numpy as np
import pandas
from matplotlib.figure import Figure
from scipy import signal

from ..._anatomy.overlays import Mark
from ..._anatomy.slices import BrainSlices
from ..._utils.figures import report_figure
from ..._utils.html import bullets, frame_table, paragraph, picture
from ..results.findings import Findings
from ..results.seizure import Seizure, SeizureTraces, is_lateral
from ..results.verdict import describe_seizure, lobes_as_text

MOST_DRAWN = 10  # seizures; the table has them all
TOP = 25.0  # Hz
AROUND = 20.0  # seconds of the rhythm before the onset and after the end
COLUMNS = {
    "Run": ("run", "{}"),
    "Seizure": ("seizure", "{}"),
    "Onset (s)": ("onset", "{:.1f}"),
    "Duration (s)": ("duration", "{:.0f}"),
    "Hz": ("frequency_hz", "{:.1f}"),
    "Side": ("side", "{}"),
    "Lobes": ("lobes", "{}"),
    "Radius (mm)": ("radius_mm", "{:.0f}"),
}


def seizures_html(seizures: pandas.DataFrame) -> str:
    """Show a table of seizures, or nothing if there are none."""
    return frame_table(seizures, COLUMNS)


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
            caption = (
                "The sensors from 1 to 30 Hz; EEG is against the average, and negative up. "
                "Below is the spectrum of the virtual sensor at the image's peak. Red lines "
                "are the onset and the end."
            )
            parts["Onset"] = picture(
                plot_onset(seizure, traces, is_eeg=is_eeg), "Onset"
            ) + paragraph(caption)
        if seizure.image is not None and seizure.side:
            parts["Image"] = _image(seizure, seizure.image, i, brain)
        for title, html in parts.items():
            report.add_html(html, title, section=f"Seizure {i}", tags="seizure")


def _image(
    seizure: Seizure, image: mne.SourceEstimate, number: int, brain: BrainSlices
) -> str:
    values = image.data.mean(axis=1)
    cut, marks = brain.points[values.argmax()], []
    caption = (
        f"The rhythm's power in its first {len(image.times)} s, over the baseline's."
    )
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
    """Draw the sensors at the onset, and the rhythm over the whole seizure."""
    figure = report_figure(7.5)
    above, below = figure.subplots(2, 1, height_ratios=[3, 1])
    figure.subplots_adjust(0.1, 0.07, 0.98, 0.98, hspace=0.2)
    times = traces.sensors_start + np.arange(traces.sensors.shape[1]) / traces.sfreq
    gap, rows = (
        2 * np.quantile(abs(traces.sensors), 0.99) or 1.0,
        np.arange(len(traces.names)),
    )
    above.plot(
        times,
        traces.sensors.T / (-gap if is_eeg else gap) - rows,
        color="black",
        lw=0.5,
    )
    above.set_yticks(-rows, traces.names, fontsize=8, parse_math=False)
    above.set(xlim=times[[0, -1]], ylim=(-len(rows), 1))

    length = min(round(2 * traces.sfreq), len(traces.source))
    hertz, centres, power = signal.spectrogram(
        traces.source, traces.sfreq, "hann", length, 7 * length // 8, 2 * length
    )
    centres += traces.source_start
    end = seizure.onset + seizure.duration
    shown = (centres > seizure.onset - AROUND) & (centres < end + AROUND)
    logs = np.log10(power[hertz <= TOP][:, shown].clip(1e-30))
    below.pcolormesh(
        centres[shown], hertz[hertz <= TOP], logs, vmin=logs.max() - 3.5, cmap="viridis"
    )
    below.set(xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=below.get_xlim())
    for ax in (above, below):
        for time in {seizure.onset, end}:
            ax.axvline(time, color="C3", lw=1)
    return figure
