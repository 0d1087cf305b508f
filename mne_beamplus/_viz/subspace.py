"""The spectra behind the choice of a model order."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._linalg.order import noise_edge
from .._linalg.types import Array
from .._model.feedback import Verbose
from .._model.pooled import Pool
from .._model.sensor_gate import Instance, SensorGate
from .._model.whitening import Rank
from .._subspace.spectrum import Spectrum
from .figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_signal_spectrum(
    inst: Instance | mne.Covariance,
    noise_cov: mne.Covariance | None = None,
    *,
    info: mne.Info | None = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> "Figure":
    """Plot the eigenvalues of the whitened data, and those that count as signal.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Covariance
        As in :func:`music`.
    noise_cov : mne.Covariance | None
        As in :func:`music`.
    info : mne.Info | None
        The header, if ``inst`` is a Covariance.
    rank : dict | "info" | "full" | None
        As in :func:`sam_kurtosis`.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure. Its title gives what ``n_signal="auto"`` finds.
    """
    with mne.use_log_level(verbose):
        gate = SensorGate.open_sensors(inst, noise_cov, rank, None, info=info)
        data = Pool.read(gate, inst)
    spectrum = Spectrum.of(data.moment, data.n_samples, data.noise)
    values = spectrum.values / (data.noise or spectrum.values[0])
    values, order = values[values > 1e-6 * values[0]], spectrum.order
    index = np.arange(1, len(values) + 1)
    figure = new_figure(6, 3.5)
    ax = figure.subplots()
    ax.semilogy(index[:order], values[:order], "o", color="C3", label="Signal")
    ax.semilogy(index[order:], values[order:], ".", color="0.4", label="Noise")
    if data.noise:
        edge = noise_edge(data.space.rank, data.n_samples)
        ax.axhline(edge, color="C0", ls="--", label="Most that noise_cov would give")
    ax.set(
        xlabel="Component",
        ylabel=f"Eigenvalue over {'the noise variance' if data.noise else 'the largest'}",
        title=f"{order} signal component(s) in {data.space.rank} dimensions",
    )
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return figure


def draw_eigenspectrum(
    times: Array,
    widths: Array,
    fractions: Array,
    size: Array,
    segments: mne.Annotations,
) -> "Figure":
    """Draw the contours of each rank, below the signal's size and its segments."""
    if min(fractions.shape[1:]) < 2:
        raise ValueError("Contours need two widths and two times. Raise max_width.")
    figure = new_figure(8, 1.8 * (len(fractions) + 1))
    top, *axes = figure.subplots(len(fractions) + 1, sharex=True)
    top.plot(times, size, color="black", lw=1)
    top.set(ylabel="RMS over noise", ylim=(0, 1.25 * np.nanmax(size)))
    for i, note in enumerate(segments):
        start, stop = note["onset"], note["onset"] + note["duration"]
        top.axvspan(start, stop, color=f"C{i % 2}", alpha=0.25, lw=0)
        if note["duration"] > 0.06 * np.ptp(times):
            text = note["description"].replace("_", " ")
            place = top.get_xaxis_transform()
            top.text((start + stop) / 2, 0.87, text, ha="center", transform=place)
    for rank, (ax, shares) in enumerate(zip(axes, fractions, strict=True), start=1):
        contours = ax.contourf(
            times, widths, 100 * shares.clip(0, 1), np.arange(0, 101, 10)
        )
        ax.set_ylabel("Width (s)")
        ax.set_title(f"Rank {rank}", loc="left", fontsize=10)
    axes[-1].set_xlabel("End of the window (s)")
    figure.colorbar(contours, ax=axes, label="Power explained (%)")
    return figure
