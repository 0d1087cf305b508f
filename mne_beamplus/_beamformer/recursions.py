"""AGMN-RUG and the sidelobe cancellers, on whitened arrays."""

import numpy as np
from scipy.linalg import solve_triangular

from .._linalg.filters import divide, minimum_variance, stacked_matmul, unit_rows
from .._linalg.threads import tiles
from .._linalg.types import Array

NLMS_BLOCK, RLS_BLOCK = 32, 128
NLMS_FLOOR = 0.1  # of the data's mean power


def automatic_loading(data: Array, noise: float | None) -> float:
    """Return AGMN-RUG's γ: ten times the noise variance over the largest eigenvalue.

    An unknown ``noise`` is read off the median singular value of the samples.
    """
    small = data @ data.T if data.shape[0] < data.shape[1] else data.T @ data
    power = np.linalg.eigvalsh(small)
    if noise is None:
        noise = float(np.median(power)) / max(data.shape)
    ratio = float(divide(np.array(noise), power[-1] / data.shape[1]))
    return max(10 * ratio, 1e-10)


def gram_inverse(gain: Array, power: Array, loading: float) -> Array:
    """Invert ``G = Σ L P L' + γ λmax I`` for ``P = diag(power)``, up to a factor."""
    rows = (gain * np.sqrt(power)[:, :, None]).reshape(-1, gain.shape[2])
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return (vectors / (divide(values, values[-1]) + loading)) @ vectors.T


def array_gain_filters(gain: Array, basis: Array, inverse: Array) -> Array:
    """Return ``(L̃'G⁻¹L̃)⁻¹ L̃'G⁻¹`` with ``L̃ = L / ‖L‖`` (Jonmohamadi, equation 27)."""
    size = np.sqrt(np.vecdot(gain, gain).sum(axis=1))
    return minimum_variance(gain, basis, inverse) * size[:, None, None]


def updated_gram(
    gain: Array, basis: Array, data: Array, loading: float, n_iter: int
) -> Array:
    """Return the ``G⁻¹`` of AGMN-RUG's last step, with ``P`` pooled over the samples."""
    if data.shape[1] > len(data):  # only the second moment matters
        data = np.linalg.qr(data.T).R.T
    inverse = gram_inverse(gain, np.ones(gain.shape[:2]), loading)
    for _ in range(n_iter - 1):
        outputs = stacked_matmul(array_gain_filters(gain, basis, inverse), data)
        inverse = gram_inverse(gain, np.vecdot(outputs, outputs), loading)
    return inverse


def nlms(gain: Array, data: Array, step: float) -> Array:
    """Run a sidelobe canceller with normalised LMS for each row of ``gain``.

    This is Jonmohamadi's equation 25. The blocked signal is ``u = b - l̂ (l̂'b)``, so
    no basis of the blocking space is needed. Within a block the updates reach each
    output through ``u'u`` alone, which leaves the rest to matrix products.
    """
    unit = unit_rows(gain)
    # Without a floor, a moment of silence in the blocked signal makes a huge step.
    floor = (
        NLMS_FLOOR * np.vecdot(data, data).sum() / data.shape[1] + np.finfo(float).tiny
    )
    side, out = np.zeros_like(unit), np.empty((data.shape[1], len(unit)))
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
    cov, out = start * np.eye(len(data)), np.empty((len(gain), data.shape[1]))
    for block in tiles(data.shape[1], RLS_BLOCK):
        samples = data[:, block]
        fade = forgetting ** np.arange(1, samples.shape[1] + 1)
        # The floor keeps R invertible where the data stay in a subspace for long.
        root = np.linalg.cholesky(
            cov + 1e-12 * np.trace(cov) / len(cov) * np.eye(len(cov))
        )
        white, lead = (solve_triangular(root, x, lower=True) for x in (samples, gain.T))
        factor = np.linalg.cholesky(np.diag(fade) + white.T @ white)
        news = lead.T @ solve_triangular(factor, white.T, lower=True).T
        response = (
            np.vecdot(lead.T, lead.T)[:, None] - np.cumsum(news**2, axis=1) + news**2
        )
        out[:, block] = divide(news * np.diag(factor), response)
        cov = fade[-1] * (cov + (samples / fade) @ samples.T)
    return out
