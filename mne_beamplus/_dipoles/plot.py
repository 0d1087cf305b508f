"""The spectra behind the choice of a model order."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inputs.sensor_gate import Instance, SensorGate
from .._inputs.spectrum import read_spectrum
from .._inputs.whitening.sensors import Rank
from .._linalg.order import noise_edge
from .._utils.docs import fill_doc
from .._utils.figures import new_figure
from .._utils.messages import Verbose

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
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
    %(inst_subspace, noise_cov, info_cov, rank, verbose)s

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure. Its title gives what ``n_signal="auto"`` finds.
    """
    with mne.use_log_level(verbose):
        gate = SensorGate.open_sensors(inst, noise_cov, rank, None, info=info)
        space, spectrum = read_spectrum(gate)
    values = spectrum.values / (gate.noise_variance or spectrum.values[0])
    values, order = values[values > 1e-6 * values[0]], spectrum.order
    index = np.arange(1, len(values) + 1)
    figure = new_figure(6, 3.5)
    ax = figure.subplots()
    ax.semilogy(index[:order], values[:order], "o", color="C3", label="Signal")
    ax.semilogy(index[order:], values[order:], ".", color="0.4", label="Noise")
    if gate.noise_variance:
        edge = noise_edge(space.rank, spectrum.n_samples)
        ax.axhline(edge, color="C0", ls="--", label="Most that noise_cov would give")
    unit = "the noise variance" if gate.noise_variance else "the largest"
    ax.set(
        xlabel="Component",
        ylabel=f"Eigenvalue over {unit}",
        title=f"{order} signal component(s) in {space.rank} dimensions",
    )
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return figure
