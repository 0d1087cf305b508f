"""A source's density against the Gaussian that LCMV implies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from ..._inputs.gate import Gate
from ..._inputs.orientation import PickOri
from ..._inputs.places import Places
from ..._inputs.sensor_gate import Instance, check_instance
from ..._inputs.whitening.sensors import Rank
from ..._utils.docs import fill_doc
from ..._utils.figures import new_figure
from ..._utils.messages import Verbose
from .density import Mixture
from .design import DensityOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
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
) -> Figure:
    """Plot :func:`source_density` against the Gaussian that LCMV implies.

    With a given bandwidth, that Gaussian is also shown blurred by the same kernel. Only a
    difference from the blurred one then says that the source is not Gaussian.

    Parameters
    ----------
    %(inst_pd, forward, noise_cov, pos, nulls)s
    %(bandwidth_pd, kernel_pd, n_signal_pd, pick_ori_pd, reg)s
    %(rank, reduce_rank, verbose)s

    Returns
    -------
    matplotlib.figure.Figure
        A pyplot figure, with a linear and a logarithmic axis.
    """
    check_instance(inst)
    with mne.use_log_level(verbose):
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank)
        options = DensityOptions(bandwidth, kernel, n_signal, 10_000, pick_ori, reg)
        mixture = Mixture.at(gate, pos, nulls, options)
    x = mixture.support()
    density = mixture(x) / 1e9
    figure = new_figure(9, 3.5)
    axes = figure.subplots(1, 2)
    for ax in axes:
        ax.plot(1e9 * x, density, color="C3", label="PD" if nulls is None else "MD")
        for blur, style, name in (
            (0.0, "-", "LCMV"),
            (mixture.blur, "--", "LCMV, blurred"),
        )[: 2 if mixture.blur else 1]:
            gaussian = norm.pdf(x, scale=np.sqrt(mixture.lcmv_power + blur)) / 1e9
            ax.plot(1e9 * x, gaussian, style, color="C0", lw=1, label=name)
        ax.set(xlabel="Amplitude (nA·m)", ylabel="Density (per nA·m)")
    axes[1].set(yscale="log", ylim=(1e-5 * density.max(), 2 * axes[0].get_ylim()[1]))
    axes[0].legend()
    return figure
