"""The density of one source's amplitude."""

from __future__ import annotations

from dataclasses import dataclass, replace

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from ..._inputs.gate import Gate
from ..._inputs.orientation import PickOri
from ..._inputs.places import Places, gain_at
from ..._inputs.samples import read_for_map
from ..._inputs.sensor_gate import Instance, check_instance
from ..._inputs.whitening.sensors import Rank
from ..._linalg.filters import audible_basis
from ..._linalg.threads import serial_blas, tiles
from ..._linalg.types import Array
from ..._utils.docs import fill_doc
from ..._utils.messages import Verbose
from ..constraints import Constraints
from .design import DensityDesign, DensityOptions


@dataclass(frozen=True)
class Mixture:
    """A source's density, and the variance that LCMV gives it."""

    weights: Array
    means: Array
    variance: float
    lcmv_power: float
    blur: float  # the variance that the kernel adds to the source's

    @classmethod
    def at(
        cls, gate: Gate, pos: ArrayLike, nulls: Places, options: DensityOptions
    ) -> Mixture:
        """Estimate it at a position, which may lie between the sources."""
        place = np.array(pos, dtype=float)
        if place.size != 3 or not np.isfinite(place).all():
            raise ValueError(
                f"pos must be one finite position, of shape (3,); got {pos!r}."
            )
        nearest = (
            np.arange(len(gate.sources)) == gate.sources.tree.query(place.ravel())[1]
        )
        one = replace(gate, keep=nearest)
        options.check(one)
        clean = read_for_map(gate, inverted=True)
        whole = gate.model(clean.space)
        gain = gain_at(whole, place.reshape(1, 3))
        model = replace(whole.subset(nearest), gain=gain, basis=audible_basis(gain))
        design = DensityDesign.of(
            one, clean, model, Constraints.gather(gate, whole, nulls, None), options
        )
        lines = design.lines
        if not lines.variance[0]:
            raise ValueError(
                "The source is silent, or the nulls swallow it. Choose another position, "
                "orientation or null."
            )
        logits, means = [], []
        for chunk in clean.chunks():
            places, amplitudes = lines.parts(chunk)
            logits.append(lines.closeness(chunk) + places[0] ** 2 / 2)
            means.append(amplitudes[0])
        blurred = cls(
            softmax(np.concatenate(logits)),
            np.concatenate(means),
            float(lines.variance[0]),
            float(design.lcmv_power[0]),
            blur=float(lines.variance[0]),
        )
        return blurred.sharpened() if options.bandwidth == "auto" else blurred

    def sharpened(self) -> Mixture:
        """Narrow the kernel along the line, and take its variance out.

        The kernel needs to be wide only in the many dimensions orthogonal to the lead field.
        """
        mean = self.weights @ self.means
        spread = self.weights @ (self.means - mean) ** 2
        # Silverman's rule.
        share = min(0.9 * (self.weights @ self.weights) ** 0.2, 0.9) ** 2
        means = mean + (self.means - mean) * np.sqrt(1 - share)
        return (
            replace(self, means=means, variance=share * spread, blur=0.0)
            if spread
            else self
        )

    def support(self) -> Array:
        """Return evenly spaced amplitudes that hold the density, and resolve its parts."""
        width = np.sqrt(self.variance)
        reach = (
            abs(self.means[self.weights > 1e-9 * self.weights.max()]).max() + 6 * width
        )
        return np.linspace(
            -reach, reach, 2 * int(np.clip(2 * reach / width, 200, 5000)) + 1
        )

    def __call__(self, amplitudes: Array) -> Array:
        """Return the density at the amplitudes."""
        density = np.zeros(amplitudes.shape)
        for part in tiles(len(self.means), 1024):
            squares = (amplitudes[..., None] - self.means[part]) ** 2
            density += np.exp(-squares / (2 * self.variance)) @ self.weights[part]
        return density / np.sqrt(2 * np.pi * self.variance)


@fill_doc
def source_density(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    pos: ArrayLike,
    nulls: Places = None,
    amplitudes: ArrayLike | None = None,
    bandwidth: float | str = "auto",
    kernel: str = "covariance",
    n_signal: int | str = "auto",
    pick_ori: PickOri = "max-power",
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> tuple[Array, Array]:
    """Estimate the probability density of one source's amplitude.

    With the automatic bandwidth it has the source's own variance. A given bandwidth blurs
    it as in the paper: on Gaussian data its variance is then ``1 + bandwidth²`` times LCMV's.

    Parameters
    ----------
    %(inst_pd, forward, noise_cov, pos, nulls)s
    amplitudes : array-like | None
        Where to evaluate the density, in A·m. None covers all of it.
    %(bandwidth_pd, kernel_pd, n_signal_pd, pick_ori_pd, reg)s
    %(rank, reduce_rank, n_jobs, verbose)s

    Returns
    -------
    amplitudes : ndarray, shape (n,)
        In A·m.
    density : ndarray, shape (n,)
        In 1 / (A·m).

    See Also
    --------
    plot_source_density : Draw it against LCMV's Gaussian.

    References
    ----------
    Mohseni HR et al. (2014), on non-Gaussian MEG source localisation. NeuroImage 87,
    444-464. Equations 13, 16 and 21.
    """
    check_instance(inst)
    options = DensityOptions(bandwidth, kernel, n_signal, 10_000, pick_ori, reg)
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(inst, forward, noise_cov, rank, reduce_rank, None, n_jobs)
        mixture = Mixture.at(gate, pos, nulls, options)
    points = (
        mixture.support() if amplitudes is None else np.array(amplitudes, dtype=float)
    )
    return points, mixture(points)
