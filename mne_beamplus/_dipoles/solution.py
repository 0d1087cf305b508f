"""A fitted model with its time courses and confidence limits."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.stats import chi2, norm

from .._forward.dipole_model import DipoleModel
from .._linalg.filters import audible_basis, divide, unit_rows
from .._linalg.types import Array
from .search import CLEARLY_FEWER, Noise

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Solution:
    """What a model makes of whitened data."""

    model: DipoleModel
    moments: Array  # (n, n_orient, n_times)
    fitted: Array  # (n_dims, n_times)
    position_cov: Array  # (n, n_axes, n_axes)
    moment_cov: Array  # (n, n_times, n_orient, n_orient)
    variance: float  # of the noise

    @classmethod
    def of(
        cls, model: DipoleModel, data: Array, noise: Noise, variance: float | None
    ) -> "Solution":
        """Solve for the moments; a known ``variance`` replaces the residual's."""
        variance = max(noise.variance, 1e-300) if variance is None else variance
        series = model.unmixing @ data
        # Samples that are not independent say less about the positions.
        share = noise.n_samples / data.shape[1]
        # Real background is strongest at low frequencies, as the sources are. So the effective
        # share of samples is also estimated from the residual along the dipoles' time courses.
        n_free = len(data) - len(model.fields) - model.sites.positions.size
        if data.shape[1] > 1 and n_free > 0:
            along = np.sum((model.residual(data) @ series.T) ** 2) / n_free
            estimated = float(divide(variance * np.sum(series**2), along))
            share = estimated if 0 < estimated < CLEARLY_FEWER * share else share
        position_cov, moment_cov = model.bound(series * np.sqrt(share))
        n, n_axes = model.sites.positions.shape
        blocks = position_cov.reshape(n, n_axes, n, n_axes)[range(n), :, range(n)]
        return cls(
            model,
            model.moments(series),
            model.fields.T @ series,
            variance * blocks,
            variance * moment_cov,
            variance,
        )

    @property
    def strongest_first(self) -> Array:
        """The dipoles in falling order of the power of their fields."""
        fields = self.model.gain.mT @ self.moments
        return np.argsort(-np.sum(fields**2, axis=(1, 2)), kind="stable")

    def to_dipole(
        self, i: int, data: Array, fitted: Array, times: Array, centre: Array
    ) -> mne.Dipole:
        """Describe one dipole; ``fitted`` is all that is explained of ``data``."""
        moment, pos = self.moments[i].T, self.model.sites.positions[i]
        amplitude = np.linalg.norm(moment, axis=1)
        ori = unit_rows(moment)
        fixed = self.model.sites.fixed[i]
        if fixed:
            ori = np.tile(ori[amplitude.argmax()], (len(times), 1))
            amplitude = np.vecdot(moment, ori)
        misfit, power = (np.sum(x**2, axis=0) for x in (data - fitted, data))
        n_free = len(data) - len(self.model.fields) - self.model.sites.positions.size
        return mne.Dipole(
            times,
            np.tile(pos, (len(times), 1)),
            amplitude,
            ori,
            100 * divide(power - misfit, power),
            name="fixed" if fixed else "rotating",
            conf=self._limits(i, ori, centre),
            khi2=misfit / self.variance,
            nfree=np.full(len(times), n_free),
        )

    def _limits(self, i: int, ori: Array, centre: Array) -> dict[str, Array]:
        """Return MNE's limits: along the dipole, across it, and in depth."""
        names = ("vol", "long", "trans", "depth", "qlong", "qtrans")
        if np.isinf(self.position_cov[i]).any():
            return {name: np.full(len(ori), np.inf) for name in names}
        outward = self.model.sites.positions[i] - centre
        audible = audible_basis(self.model.gain[i : i + 1])[0].T
        # For MEG in a sphere, the silent orientation is the radial one.
        if audible.any(axis=1).sum() == 2:
            outward = np.cross(*audible[1:])
        depth = unit_rows(outward - ori * (ori @ outward)[:, None])
        axes = np.stack([ori, np.cross(depth, ori), depth])
        spread = np.vecdot(axes @ self.position_cov[i], axes)
        current = np.einsum("ato,top,atp->at", axes[:2], self.moment_cov[i], axes[:2])
        limits = norm.isf((1 - CONFIDENCE) / 2) * np.sqrt(abs(np.r_[spread, current]))
        cubed = chi2.ppf(CONFIDENCE, 3) ** 3 * abs(np.linalg.det(self.position_cov[i]))
        volume = np.full(len(ori), 4 / 3 * np.pi * np.sqrt(cubed))
        return dict(zip(names, [volume, *limits], strict=True))
