"""Faults of the wiring, which show in the electrodes' covariance over the whole recording.

Nothing here compares an electrode with the majority, which may itself be faulty.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array

# Metres. Electrodes this far apart always differ by some brain signal.
APART = 0.08
# Such a difference counts as brain signal if the other electrodes explain this fraction of its
# variance, or else this fraction of what they explain of a typical difference.
EXPLAINED, EXPLAINED_OF_USUAL = 0.15, 0.01
SAMPLES_PER_INDEPENDENT = 3  # samples of coloured noise for each independent sample
# The highest correlation with another electrode: most good electrodes reach the first value,
# and all reach the second.
COHERENT, UNCORRELATED = 0.5, 0.12
FEWEST_SOUND = 4
# Shifting the positions by some rows must reduce the spatial roughness below this fraction.
OUT_OF_STEP = 0.8
REACH = 0.1  # metres: the correlation length of scalp potentials
# The share of two leads' roughness that exchanging them must remove, if they are `APART` and
# if they are neighbours, and the same for inverting one. Real EEG reached 0.15, 0.45 and 0.16.
EXCHANGED, EXCHANGED_NEAR, INVERTED = 0.2, 0.55, 0.35


def idle_inputs(cov: Array, positions: Array, n_samples: int) -> Array:
    """Return a mask of the inputs that hold no EEG of their own, if there are several.

    Dead, unplugged and dry electrodes record only noise, which no other electrode explains. If
    they share the reference's signal, the same is true of their differences.
    """
    variance, n = np.diag(cov), len(cov)
    if not variance.any() or n_samples < 4 * SAMPLES_PER_INDEPENDENT * n:
        return np.zeros(n, dtype=bool)
    cov = cov + np.diag(1e-6 * variance + 1e-9 * np.median(variance[variance > 0]))
    sizes = np.sqrt(np.diag(cov))
    best = abs(cov / np.outer(sizes, sizes) - np.eye(n)).max(axis=1)
    idle = best < max(UNCORRELATED, 5 * np.sqrt(SAMPLES_PER_INDEPENDENT / n_samples))
    if (rest := ~idle).sum() >= FEWEST_SOUND:
        idle[rest] = _copies(cov[np.ix_(rest, rest)], positions[rest], n_samples)
    if idle.sum() < 2 or (~idle).sum() < FEWEST_SOUND:
        return np.zeros(n, dtype=bool)

    # If the eigenvalues show a common noise floor, electrodes at that floor are not faulty.
    # They are only far from every source.
    floor = np.linalg.eigvalsh(cov[np.ix_(~idle, ~idle)])[[1, (~idle).sum() // 2]]
    noise = np.median(1 / np.diag(np.linalg.inv(cov))[idle])
    at_floor = floor[1] < 2 * floor[0] and floor[0] / 2 < noise < 2 * floor[1]
    return np.asarray(idle & (np.median(best[~idle]) > COHERENT) & (not at_floor))


def _copies(cov: Array, positions: Array, n_samples: int) -> Array:
    """Mark the inputs that lie far apart, and differ only by noise."""
    precision = np.linalg.inv(cov)
    own, total = np.diag(precision), np.diag(cov)
    # The variance of each difference, given all other electrodes and given none.
    given = (own[:, None] + own + 2 * precision) / (
        np.outer(own, own) - precision**2 + np.diag(own**2)
    )
    whole = total[:, None] + total - 2 * cov
    explained = whole * (1 - SAMPLES_PER_INDEPENDENT * len(cov) / n_samples) - given
    usual = np.sort(np.median(explained, axis=1))[-FEWEST_SOUND]
    apart = cdist(positions, positions) > APART
    empty = apart & (
        explained < np.minimum(EXPLAINED * whole, EXPLAINED_OF_USUAL * usual)
    )
    # The difference between a good input and a very noisy one can look like noise too, so an
    # input must match most of the distant suspects.
    suspects = apart & empty.any(axis=1)
    return np.asarray(empty.sum(axis=1) > suspects.sum(axis=1) / 2)


def crossed_leads(cov: Array, positions: Array) -> list[int]:
    """Index two leads that seem to be exchanged, or one that seems inverted, or none."""
    exchanged, inverted = _smoothing(cov, positions)
    if inverted.max() > INVERTED:
        return [int(inverted.argmax())]
    is_near = cdist(positions, positions) < APART
    exchanged *= exchanged > np.where(is_near, EXCHANGED_NEAR, EXCHANGED)
    pair = divmod(int(exchanged.argmax()), len(cov))
    return list(pair) if exchanged.any() else []


def rows_out_of_step(cov: Array, positions: Array) -> int:
    """Return the rows by which the positions seem shifted against the channels, or 0."""
    values, vectors = np.linalg.eigh(cov)
    # The rows are normalised, or one large channel would decide the result.
    rows, precision = unit_rows(vectors * values.clip(0) ** 0.25), _precision(positions)
    steps = [0, 1, -1, 2, -2]
    roughness = [
        np.sum((precision @ np.roll(rows, step, axis=0)) ** 2) for step in steps
    ]
    best = int(np.argmin(roughness))
    return steps[best] if roughness[best] < OUT_OF_STEP * roughness[0] else 0


def _precision(positions: Array) -> Array:
    """Return the inverse covariance of a smooth field, whatever its reference."""
    apart = cdist(positions, positions) / REACH
    precision = np.linalg.inv((1 + apart) * np.exp(-apart) + 0.03 * np.eye(len(apart)))
    # Project out the reference, which adds the same to all electrodes.
    level = precision.sum(axis=1)
    return np.asarray(precision - np.outer(level, level) / level.sum())


def _smoothing(cov: Array, positions: Array) -> tuple[Array, Array]:
    """Return how much smoother the scalp gets by exchanging each pair, or inverting a lead.

    Both are fractions of the roughness at those leads, which is the part that their neighbours
    do not predict. The square root of the covariance is used, so that blinks do not outweigh
    the weaker components.
    """
    n = len(cov)
    values, vectors = np.linalg.eigh(cov)
    rows = vectors * values.clip(0) ** 0.25
    precision = _precision(positions)
    own = np.diag(precision)
    errors = precision @ rows / own[:, None]
    misfit = np.vecdot(errors, errors)
    inverted = 1 - divide(np.sum((errors - 2 * rows) ** 2, axis=1), misfit)

    # After an exchange, lead i is predicted with its own signal in the place of lead j.
    weights = -precision / own[:, None]
    squares = cdist(rows, rows, "sqeuclidean")
    along = errors @ rows.T - np.vecdot(errors, rows)[:, None]
    after = misfit[:, None] + 2 * (1 + weights) * along + (1 + weights) ** 2 * squares
    gains = 1 - divide(after, misfit[:, None])
    return (gains + gains.T) / 2 * ~np.eye(n, dtype=bool), inverted
