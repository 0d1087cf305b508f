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
