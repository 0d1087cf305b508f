"""A source's density against the Gaussian that LCMV implies."""

from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from .._model.feedback import Verbose
from .._model.fields import Places
from .._model.gate import Gate
from .._model.orientation import PickOri
from .._model.sensor_gate import Instance, check_instance
from .._model.whitening import Rank
from .._nongaussian.density import Mixture
from .._nongaussian.design import Options
from .figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_source_density(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    pos: ArrayLike,
    nulls: Places = None,
    bandwidth: float | str = "auto",
    kernel: str = "covariance",
    n_signal: int | str = "auto",
    pick_ori: PickOri = "max-power",
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    verbose: Verbose = None,
) -> "Figure":
    """Plot :func:`source_density` against the Gaussian that LCMV implies.

    That Gaussian is also shown blurred by the same kernel. Only a difference from the
    blurred one says that the source is not Gaussian.

    Parameters
    ----------
    inst, forward, noise_cov, pos, nulls, bandwidth, kernel : object
        As in :func:`source_density`.
    n_signal, pick_ori, reg, rank, reduce_rank, verbose : object
        As in :func:`source_density`.

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure, with a linear and a logarithmic axis.
    """
    check_instance(inst)
    with mne.use_log_level(verbose):
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank)
        options = Options(bandwidth, kernel, n_signal, 10_000, pick_ori, reg)
        mixture = Mixture.at(gate, inst, pos, nulls, options)
    x = mixture.support()
    density = mixture(x) / 1e9
    figure = new_figure(9, 3.5)
    axes = figure.subplots(1, 2)
    for ax in axes:
        ax.plot(1e9 * x, density, color="C3", label="PD" if nulls is None else "MD")
        for blur, style, name in (
            (0.0, "-", "LCMV"),
            (mixture.variance, "--", "LCMV, blurred"),
        ):
            gaussian = norm.pdf(x, scale=np.sqrt(mixture.lcmv_power + blur)) / 1e9
            ax.plot(1e9 * x, gaussian, style, color="C0", lw=1, label=name)
        ax.set(xlabel="Amplitude (nA·m)", ylabel="Density (per nA·m)")
    axes[1].set(yscale="log", ylim=(1e-5 * density.max(), 2 * axes[0].get_ylim()[1]))
    axes[0].legend()
    return figure
