"""The kernel's covariance and bandwidth, and which samples are its centres."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ..._inputs.spectrum import Spectrum
from ..._linalg.types import Array

KERNELS = ("covariance", "subspace", "identity")
NARROWEST, WIDEST = 0.5, 1e3  # of "auto"
N_PROBES = 200
TRIED = np.geomspace(0.2, 1.6, 10)
# The least gain in log-likelihood per sample over a Gaussian.
MIN_LOG_LIKELIHOOD_GAIN = 2.0
# The least effective number of centres in a typical estimate.
MIN_EFFECTIVE_CENTRES = 20


def kernel_covariance(
    kind: str, spectrum: Spectrum, loading: float, n_signal: int | str
) -> Array:
    """Return the loaded data covariance, with its eigenvalues evened out or not."""
    values = spectrum.values + loading
    if kind != "covariance":
        cut = len(values) if kind == "identity" else spectrum.choose(n_signal)
        values = np.concatenate(
            [
                np.full(len(part), part.mean())
                for part in np.split(values, [cut])
                if len(part)
            ]
        )
    return (spectrum.vectors * values) @ spectrum.vectors.T


def spread_over(n_samples: int, most: int) -> Array:
    """Index at most ``most`` samples, one at random per stratum to avoid aliasing."""
    if n_samples <= most:
        return np.arange(n_samples)
    edges = np.arange(most + 1) * n_samples // most
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def rewarding_bandwidth(centres: Array) -> float | None:
    """Return a narrow bandwidth, if a kernel density predicts far better than a Gaussian.

    That is so among sparse interferers. ``centres`` (n_dims, n) are in order of time, and in
    units of the kernel. Neighbours in time predict each other anyway, so they do not count.
    """
    n_dims, n = centres.shape
    probes = spread_over(n, 2 * N_PROBES)
    power = np.vecdot(centres.T, centres.T)
    squares = power[probes, None] + power - 2 * centres[:, probes].T @ centres
    squares[abs(probes[:, None] - np.arange(n)) <= n // 50] = np.inf
    cov = centres @ centres.T / n + 1e-12 * np.eye(n_dims)
    gaussian = np.vecdot(
        centres[:, probes].T, np.linalg.solve(cov, centres[:, probes]).T
    )
    gaussian = -(gaussian + np.linalg.slogdet(cov)[1]) / 2
    nearest = squares.min(axis=1)
    beyond = (squares - nearest[:, None]).astype(np.float32)

    def log_density(h: float) -> Array:
        weights = np.exp(-np.minimum(beyond / (2 * h**2), 40))
        return np.asarray(
            np.log(weights.mean(axis=1)) - n_dims * np.log(h) - nearest / (2 * h**2)
        )

    gains = [np.mean(log_density(h) - gaussian) for h in TRIED.tolist()]
    if max(gains) < MIN_LOG_LIKELIHOOD_GAIN:
        return None
    around = Neighbourhoods(centres, around_samples=True)
    # A mean needs more centres than a density does, the more so in many dimensions.
    start = TRIED[np.argmax(gains)] * np.sqrt(n_dims / 5)
    widths = start * 1.25 ** np.arange(4)
    return next(
        (
            float(h)
            for h in widths
            if np.median(around.effective_counts(h)) >= MIN_EFFECTIVE_CENTRES
        ),
        None,
    )


class Neighbourhoods:
    """How many centres carry the weight: around zero, or around samples for a time series."""

    def __init__(self, centres: Array, *, around_samples: bool) -> None:
        """Take the centres (n_dims, n) in units of the kernel."""
        self.n_centres = centres.shape[1]
        # Minus half the squared distance, up to a constant in each row.
        self._closeness = -np.vecdot(centres.T, centres.T)[None] / 2
        if around_samples:
            probes = spread_over(self.n_centres, N_PROBES)
            self._closeness = centres[:, probes].T @ centres + self._closeness
            self._closeness[np.arange(len(probes)), probes] = -np.inf

    def effective_counts(self, bandwidth: float) -> Array:
        """Return effective sample sizes: the noise of a weighted mean falls as their root."""
        return 1 / (softmax(self._closeness / bandwidth**2, axis=1) ** 2).sum(axis=1)

    def automatic_bandwidth(self) -> float:
        """Return the narrowest bandwidth that leaves enough centres.

        A hundred keep the sampling noise of an output below a tenth of the output.
        """
        wanted = min(self.n_centres / 2, max(100, 4 * np.sqrt(self.n_centres)))

        def surplus(log_width: float) -> float:
            return (
                float(1 / np.mean(1 / self.effective_counts(np.exp(log_width))))
                - wanted
            )

        low, high = np.log([NARROWEST, WIDEST])
        if surplus(low) >= 0 or surplus(high) <= 0:
            return NARROWEST if surplus(low) >= 0 else WIDEST
        return float(np.exp(brentq(surplus, low, high, xtol=1e-8)))
