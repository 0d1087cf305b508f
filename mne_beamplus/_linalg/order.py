"""How many eigenvalues of a covariance belong to signals."""

import numpy as np

from .types import Array


def description_length_order(eigenvalues: Array, n_samples: float) -> int:
    """Choose the order by minimum description length.

    The eigenvalues are in falling order. The noise is taken to be white.
    """
    values = np.maximum(eigenvalues, 1e-12 * eigenvalues[0])[::-1]
    n_noise = np.arange(1, len(values) + 1)
    spread = n_noise * np.log(np.cumsum(values) / n_noise) - np.cumsum(np.log(values))
    order = len(values) - n_noise
    cost = (
        n_samples * spread
        + order * (2 * len(values) - order + 1) * np.log(n_samples) / 2
    )
    return int(order[cost.argmin()])


def independent_samples(eigenvalues: Array) -> float:
    """Estimate from the spread of its eigenvalues how many samples white noise had."""
    n = len(eigenvalues)
    spread = n * np.sum(eigenvalues**2) / max(eigenvalues.sum() ** 2, 1e-300) - 1
    return float((n + 1) / max(spread, 1e-9))


def noise_edge(n_dims: float, n_samples: float) -> float:
    """Return a generous limit on the largest eigenvalue of unit white noise.

    It is the Marchenko-Pastur edge, widened for noise that is not flat in frequency,
    plus three times the Tracy-Widom scale.
    """
    a, b = np.sqrt(n_dims), np.sqrt(min(n_samples, 1e12))
    return float((1 + 1.25 * a / b) ** 2 * (1 + 3 * np.cbrt(1 / a + 1 / b) / (a + b)))


def signal_order(eigenvalues: Array, n_samples: float, noise: float | None) -> int:
    """Count the eigenvalues (in falling order) that noise cannot have made.

    The tail of the spectrum shows both the level of the noise and its number of
    independent samples, so filtering and averaging need not be known. Only where
    the samples are too few for that do ``n_samples`` and the variance ``noise`` count.
    """
    values, n_dims = eigenvalues.clip(0), len(eigenvalues)
    most, order, calibrated = max(n_dims // 2, 1), 0, False
    for k in range(1, most + 1):
        tail = values[k:]
        if tail.sum() <= 1e-12 * values[0]:  # no noise, or no more samples
            if k < n_samples / 2 and values[k - 1] > 1e4 * tail.sum():
                return k
            break
        # The later eigenvalues are limited by the number of independent samples, and do not
        # show the noise level.
        if k > n_samples / 2:
            break
        if tail.sum() ** 2 >= min(3, len(tail) / 2) * np.sum(tail**2):
            calibrated = True
            edge = noise_edge(len(tail), independent_samples(tail))
            order = k if values[k - 1] > edge * tail.mean() else order
    if noise is not None and (not calibrated or n_samples < 16):
        above = int((values > noise * noise_edge(n_dims, n_samples)).sum())
        return min(max(above, order), most)
    # Without a noise level, cut at the largest ratio of successive eigenvalues.
    if not calibrated:
        shown = values[: min(int(n_samples), most + 1)].clip(1e-12 * values[0])
        return 1 + int(np.argmax(shown[:-1] / shown[1:])) if len(shown) > 1 else 1
    return order
