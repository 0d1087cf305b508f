"""The figures and report of a comparison of methods."""

import math

import mne
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..._utils.html import paragraph, table
from .measurements import Measurements
from .sweeps import MEASURES

STYLES = ("-", "--", ":", "-.")
COLUMNS = {
    "gain": ("Gain", "{:.3g}"),
    "spatial_fwhm_mm": ("Spatial FWHM (mm)", "{:.0f}"),
    "directional_fwhm_deg": ("Directional FWHM (°)", "{:.0f}"),
    **{
        name: (name.title(), "{}")
        for name in ("depth", "magnitude", "orientation", "frequency")
    },
    "bias_scalar": ("Bias, scalar", "{:.1f}"),
    "bias_vector": ("Bias, vector", "{:.1f}"),
}


def plot_curves(figure: Figure, measured: Measurements, measures: list[str]) -> Figure:
    """Draw mean gain with its 95 % interval, in one panel for each measure."""
    curves, several = measured.curves(), len(measures) > 1
    figure.set_size_inches((10, 9) if several else (7, 4))
    figure.set_layout_engine("constrained")
    axes = figure.subplots(*((3, 2) if several else (1, 1)), squeeze=False).ravel()
    for ax, measure in zip(axes, measures, strict=True):
        groups = curves[curves.measure == measure].groupby("method", sort=False)
        for i, (_, c) in enumerate(groups):
            # Some methods differ only in scale, so their lines lie on each other.
            ax.plot(c.value, c.gain, STYLES[i % 4], color=f"C{i}")
            ax.fill_between(
                c.value,
                (c.gain - c.ci95).clip(0),
                c.gain + c.ci95,
                color=f"C{i}",
                alpha=0.12,
                lw=0,
            )
        ax.set(
            xlabel=MEASURES[measure],
            ylabel="Gain (SNR out / SNR in)",
            title=measure.title(),
            ylim=(0, None),
        )
        if measure == "magnitude":
            ax.set_xscale("log")
    legend = figure.legend(
        axes[0].lines, [" "] * len(axes[0].lines), loc="outside right upper"
    )
    for text, method in zip(legend.texts, measured.noise_maps, strict=True):
        text.set(text=method, parse_math=False)
    return figure


def plot_noise_maps(measured: Measurements) -> Figure:
    """Draw each white-noise map over its median, in the axial plane through the middle."""
    sources = measured.sources
    points = sources.to_world(sources.positions)
    level = points[abs(points[:, 2] - points[:, 2].mean()).argmin(), 2]
    slab = abs(points[:, 2] - level) < 500 * sources.spacing
    panels = [
        (m, form, v)
        for m, forms in measured.noise_maps.items()
        for form, v in forms.items()
    ]
    n_rows = math.ceil(len(panels) / 4)
    figure = Figure(figsize=(10, 0.3 + 2.6 * n_rows), layout="constrained")
    axes = figure.subplots(n_rows, 4, squeeze=False).ravel()
    for ax, (method, form, values) in zip(axes, panels, strict=False):
        ratio = values[slab] / (np.median(values) or 1.0)
        dots = ax.scatter(
            *points[slab, :2].T,
            s=(800 * sources.spacing) ** 2,
            c=ratio,
            marker="s",
            cmap="coolwarm",
            norm=LogNorm(1 / 3, 3),
            lw=0,
        )
        ax.set_title(f"{method}, {form}", fontsize=10, parse_math=False)
        ax.set(aspect="equal", xlabel="left   x (mm)   right", ylabel="y (mm)")
    for ax in axes[len(panels) :]:
        ax.remove()
    bar = figure.colorbar(
        dots, ax=axes[: len(panels)], label="RMS output over its median", shrink=0.7
    )
    bar.set_ticks([1 / 3, 0.5, 1, 2, 3], labels=["1/3", "1/2", "1", "2", "3"])
    bar.minorticks_off()
    return figure


def comparison_report(measured: Measurements) -> mne.Report:
    """Build the report."""
    report = mne.Report(
        title="Beamformer comparison", image_format="png", verbose="error"
    )
    words = {"inf": "wider than the range", "nan": "no such form"}
    rows = []
    for method, row in measured.summary().iterrows():
        cells = [form.format(row[name]) for name, (_, form) in COLUMNS.items()]
        rows.append([method, *(words.get(cell, cell) for cell in cells)])
    legend = (
        "Gain is output SNR over input SNR. The four factors show how far it falls from "
        "its best level to its worst. Bias is the 95th over the 5th percentile of the "
        "white-noise map: 1 is none. The head model is exact here, which favours narrow "
        "pass-bands; in real data they must be wider than its error."
    )
    header = ["Method", *(title for title, _ in COLUMNS.values())]
    report.add_html(table(rows, header) + paragraph(legend), "Summary", tags="summary")
    with mne.use_log_level("error"):
        report.add_figure(
            plot_curves(Figure(), measured, list(MEASURES)),
            "Pass-bands and sensitivity",
            caption="Means over the other factors, with 95 % intervals.",
            tags="figure",
        )
        report.add_figure(
            plot_noise_maps(measured),
            "White-noise maps",
            caption="An even grey means no location bias.",
            tags="figure",
        )
    report.add_html(table(measured.setting.items()), "Setting", tags="methods")
    return report
