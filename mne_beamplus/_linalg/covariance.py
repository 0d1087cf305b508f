"""Covariance matrices: pooling, rank, loading and sampling error."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .types import Array

# Shares of the largest eigenvalue: what float32 storage can leave of a removed
# dimension, and what float64 arithmetic can.
FLOAT32_RESIDUE, FLOAT64_RESIDUE = 1e-7, 1e-13
# No spectrum of real noise drops by this factor from one eigenvalue to the next.
CLIFF = 1e3


@dataclass(frozen=True)
class Scatter:
    """Count, mean and centred sum of outer products of some samples."""

    count: int
    mean: Array  # (n,)
    outer: Array  # (n, n)

    @classmethod
    def of(cls, samples: Array) -> "Scatter":
        """Summarise ``samples`` of shape (n, n_samples)."""
        mean = samples.mean(axis=1)
        centred = samples - mean[:, None]
        return cls(samples.shape[1], mean, centred @ centred.T)

    @classmethod
    def pool(cls, parts: Iterable["Scatter"]) -> "Scatter":
        """Join summaries, without the cancellation that a large offset causes."""
        rest = iter(parts)
        total = next(rest)
        for part in rest:
            count = total.count + part.count
            shift = part.mean - total.mean
            between = np.outer(shift, shift * (total.count * part.count / count))
            mean = total.mean + shift * (part.count / count)
            total = cls(count, mean, total.outer + part.outer + between)
        return total

    @property
    def covariance(self) -> Array:
        """The unbiased sample covariance."""
        return self.outer / max(self.count - 1, 1)


def fewest_after_cleaning(n_dims: int, most: float = 0.5) -> float:
    """Return the least plausible rank after ICA or MaxFilter. Less means noise-free data."""
    return min(max(n_dims / 8, 8), most * n_dims)


def numerical_rank(eigenvalues: Array) -> int:
    """Count the eigenvalues (in falling order) that are more than rounding error.

    Removed dimensions come back as rounding noise when data are stored as
    float32, at a level that depends on the offsets. So besides what is zero in
    float64, cut at a cliff that drops to that range. A cliff after only a few
    dimensions is a strong source over weak noise, and is no loss of rank.
    """
    if eigenvalues[0] <= 0:
        return 0
    level = np.maximum(eigenvalues / eigenvalues[0], 1e-30)
    kept = np.arange(1, len(level))
    cliff = (level[:-1] > CLIFF * level[1:]) & (level[1:] < FLOAT32_RESIDUE)
    cuts = kept[
        (cliff & (kept >= fewest_after_cleaning(len(level), most=np.inf)))
        | (level[1:] < FLOAT64_RESIDUE)
    ]
    return int(cuts[0]) if len(cuts) else len(level)


def loaded(variances: Array, reg: float, n_channels: int) -> Array:
    """Add ``reg * trace / n_channels`` to a covariance's eigenvalues.

    MNE divides by the number of channels and not by the rank, and so do we.
    """
    values = variances + reg * variances.sum() / n_channels
    if values.min() <= 1e-15 * values.max():
        raise ValueError(
            "The data covariance is singular. Use reg > 0, a lower rank or more data."
        )
    return values


def loaded_inverse(cov: Array, reg: float, n_channels: int, order: int = 1) -> Array:
    """Invert the `loaded` covariance. ``order`` raises the inverse to a power."""
    values, vectors = np.linalg.eigh(cov)
    return (vectors / loaded(values, reg, n_channels) ** order) @ vectors.T


def covariance_error(n_channels: int, n_samples: float, snr: float = 0.0) -> float:
    """Bound the expected Frobenius error of a sample covariance.

    This is equation 2.63 of Neugebauer (2016) over the norm of the noise
    covariance, ``σ² √N``. ``n_samples`` counts independent samples, and ``snr``
    is the source's mean power at a sensor over ``σ²``.
    """
    return float(np.sqrt((n_channels + 1) * (2 * snr + 1) / n_samples))
