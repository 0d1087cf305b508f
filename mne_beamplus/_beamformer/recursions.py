"""The sidelobe cancellers, on whitened arrays."""

import numpy as np
from scipy.linalg import solve_triangular

from .._linalg.filters import divide, unit_rows
from .._linalg.threads import tiles
from .._linalg.types import Array

NLMS_BLOCK, RLS_BLOCK = 32, 128
NLMS_FLOOR = 0.1  # of the data's mean power


def nlms(gain: Array, data: Array, step: float) -> Array:
    """Run a sidelobe canceller with normalised LMS for each row of ``gain``.

    This is Jonmohamadi's equation 25. The blocked signal is ``u = b - l̂ (l̂'b)``, so
    no basis of the blocking space is needed. Within a block the updates reach each
    output through ``u'u`` alone, which leaves the rest to matrix products.
    """
    unit = unit_rows(gain)
    # Without a floor, the normalised step would be huge where the blocked signal is near 0.
    floor = (
        NLMS_FLOOR * np.vecdot(data, data).sum() / data.shape[1] + np.finfo(float).tiny
    )
    side = np.zeros_like(unit)
    out = np.empty((data.shape[1], len(unit)))
    for block in tiles(data.shape[1], NLMS_BLOCK):
        samples, errors = data[:, block].T, out[block]
        passed, inner = samples @ unit.T, samples @ samples.T
        errors[:] = passed - samples @ side.T
        rates = step / (floor + np.maximum(np.diag(inner)[:, None] - passed**2, 0))
        along = np.zeros(len(unit))
        for t in range(len(samples)):
            errors[t] += passed[t] * along - inner[t, :t] @ rates[:t]
            rates[t] *= errors[t]  # from here on, the size of this sample's update
            along += rates[t] * passed[t]
        side += rates.T @ samples - along[:, None] * unit
    return divide(out.T, np.linalg.norm(gain, axis=1, keepdims=True))


def rls(gain: Array, data: Array, forgetting: float, start: float) -> Array:
    """Run a sidelobe canceller with recursive least squares for each row of ``gain``.

    Its output is that of the MV filter for the fading covariance of the samples so
    far, ``R``, which begins as ``start * I``. So all sources share one recursion,
    and a Cholesky factor carries it through a block of samples at once.
    """
    cov = start * np.eye(len(data))
    out = np.empty((len(gain), data.shape[1]))
    for block in tiles(data.shape[1], RLS_BLOCK):
        samples = data[:, block]
        fade = forgetting ** np.arange(1, samples.shape[1] + 1)
        # The floor keeps R invertible where the data stay in a subspace for long.
        root = np.linalg.cholesky(
            cov + 1e-12 * np.trace(cov) / len(cov) * np.eye(len(cov))
        )
        white, lead = (solve_triangular(root, x, lower=True) for x in (samples, gain.T))
        factor = np.linalg.cholesky(np.diag(fade) + white.T @ white)
        innovations = lead.T @ solve_triangular(factor, white.T, lower=True).T
        response = (
            np.vecdot(lead.T, lead.T)[:, None]
            - np.cumsum(innovations**2, axis=1)
            + innovations**2
        )
        out[:, block] = divide(innovations * np.diag(factor), response)
        cov = fade[-1] * (cov + (samples / fade) @ samples.T)
    return out
