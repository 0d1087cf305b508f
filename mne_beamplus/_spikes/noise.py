"""The noise model: the covariance of the background at each wavelet scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import norm

from .._linalg.covariance import loaded_inverse
from .._linalg.filters import divide
from .._linalg.types import Array
from .parameters import LOUD, NOISE_LOADING, QUIET_SHARE, VIRTUAL_SENSOR_LOADING

NORMAL_MEDIAN = float(norm.ppf(0.75))  # of the absolute value, in standard deviations
TINY = 1e-20  # keeps a silent signal from being divided by


@dataclass(frozen=True)
class NoiseModel:
    """The background of one block, or the mean of all blocks."""

    cov: Array  # (n_scales, n_dims, n_dims), loaded

    @classmethod
    def estimate(cls, waves: list[Array]) -> "NoiseModel":
        """Estimate it from each scale's instants (n_dims, n), which may hold events."""
        return cls(np.array([_quiet_covariance(instants) for instants in waves]))

    @cached_property
    def whiteners(self) -> Array:
        """Each scale's ``W``, with ``W C W' = I``."""
        return whitener_of(self.cov)

    @property
    def broadband(self) -> Array:
        """The covariance of all scales together."""
        return np.asarray(self.cov.sum(axis=0))

    def unit_gain_filter(self, field: Array) -> Array:
        """Return the weights (n_dims,) that give a field's size with the least background."""
        weights = field @ loaded_inverse(
            self.broadband, VIRTUAL_SENSOR_LOADING, len(field)
        )
        return divide(weights, np.asarray(weights @ field))


def whitener_of(cov: Array) -> Array:
    """Return ``W`` with ``W C W' = I``, for one covariance or a stack of them."""
    return np.linalg.inv(np.linalg.cholesky(cov))


def robust_std(values: Array) -> Array:
    """Return the standard deviation along the last axis, as the median shows it."""
    return median(abs(values)) / NORMAL_MEDIAN + TINY


def median(values: Array) -> Array:
    """Return the medians along the last axis. Sorting is vectorised, and np.median is not."""
    ranked, n = np.sort(values), values.shape[-1]
    return np.asarray((ranked[..., (n - 1) // 2] + ranked[..., n // 2]) / 2)


def _quiet_covariance(instants: Array) -> Array:
    """Return the loaded covariance of the instants that hold no event.

    It starts from the quieter instants, since frequent discharges would otherwise be
    whitened away before they could be left out.
    """
    size = float(abs(instants).max()) or 1.0
    instants = instants / size
    power = np.einsum("dt,dt->t", instants, instants)
    cov = _loaded_covariance(instants, power <= np.quantile(power, QUIET_SHARE))
    for _ in range(2):
        white = whitener_of(cov).astype(np.float32) @ instants
        power = np.einsum("dt,dt->t", white, white)
        cov = _loaded_covariance(instants, power <= LOUD * median(power))
    return cov * size**2


def _loaded_covariance(instants: Array, chosen: Array) -> Array:
    instants = instants.compress(chosen, axis=1)
    n_dims, count = instants.shape
    cov = (instants @ instants.T).astype(float) / count
    # Few samples know the weak dimensions poorly.
    loading = NOISE_LOADING + n_dims / count
    return np.asarray(cov + (loading * cov.trace() / n_dims + TINY) * np.eye(n_dims))
