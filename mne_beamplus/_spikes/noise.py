"""The noise model: the covariance of the background at each wavelet scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import norm

from .._linalg.covariance import loaded_inverse
from .._linalg.filters import divide
from .._linalg.types import Array
from .parameters import (
    NOISE_LOADING,
    OUTLIER_POWER,
    QUIET_SHARE,
    VIRTUAL_SENSOR_LOADING,
)

NORMAL_MEDIAN = float(norm.ppf(0.75))  # of the absolute value, in standard deviations
TINY = 1e-20  # prevents division by zero for a flat signal


@dataclass(frozen=True)
class NoiseModel:
    """The background of one block, or the mean of all blocks."""

    cov: Array  # (n_scales, n_dims, n_dims), loaded

    @classmethod
    def estimate(cls, waves: list[Array]) -> "NoiseModel":
        """Estimate it from each scale's samples (n_dims, n), which may include events."""
        return cls(np.array([_quiet_covariance(samples) for samples in waves]))

    @cached_property
    def whiteners(self) -> Array:
        """Each scale's ``W``, with ``W C W' = I``."""
        return whitener_of(self.cov)

    @property
    def broadband(self) -> Array:
        """The covariance of all scales together."""
        return np.asarray(self.cov.sum(axis=0))

    def unit_gain_filter(self, field: Array) -> Array:
        """Return the minimum-variance filter (n_dims,) with unit gain for a topography."""
        weights = field @ loaded_inverse(
            self.broadband, VIRTUAL_SENSOR_LOADING, len(field)
        )
        return divide(weights, np.asarray(weights @ field))


def whitener_of(cov: Array) -> Array:
    """Return ``W`` with ``W C W' = I``, for one covariance or a stack of them."""
    return np.linalg.inv(np.linalg.cholesky(cov))


def robust_std(values: Array) -> Array:
    """Estimate the standard deviation along the last axis from the median of ``|x|``."""
    return median(abs(values)) / NORMAL_MEDIAN + TINY


def median(values: Array) -> Array:
    """Return the medians along the last axis, by sorting, which is faster than np.median."""
    ranked, n = np.sort(values), values.shape[-1]
    return np.asarray((ranked[..., (n - 1) // 2] + ranked[..., n // 2]) / 2)


def _quiet_covariance(samples: Array) -> Array:
    """Return the regularised covariance of the samples that hold no event.

    The first estimate uses only the samples of low power. Otherwise frequent discharges would
    enter the covariance, and would no longer be outliers after whitening.
    """
    size = float(abs(samples).max()) or 1.0
    samples = samples / size
    power = np.einsum("dt,dt->t", samples, samples)
    cov = _loaded_covariance(samples, power <= np.quantile(power, QUIET_SHARE))
    for _ in range(2):
        white = whitener_of(cov).astype(np.float32) @ samples
        power = np.einsum("dt,dt->t", white, white)
        cov = _loaded_covariance(samples, power <= OUTLIER_POWER * median(power))
    return cov * size**2


def _loaded_covariance(samples: Array, chosen: Array) -> Array:
    samples = samples.compress(chosen, axis=1)
    n_dims, count = samples.shape
    cov = (samples @ samples.T).astype(float) / count
    # The small eigenvalues are poorly estimated from few samples, so those get more loading.
    loading = NOISE_LOADING + n_dims / count
    return np.asarray(cov + (loading * cov.trace() / n_dims + TINY) * np.eye(n_dims))
