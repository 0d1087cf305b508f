"""Faults of the wiring, which show in the electrodes' covariance over the whole recording.

Nothing here compares an electrode with the majority, which may itself be faulty.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array

# Metres. The brain makes a difference between any two electrodes that are this far apart.
APART = 0.08
# The other electrodes explain at least this share of that difference, or else this share
# of what they explain of a usual one.
EXPLAINED, EXPLAINED_OF_USUAL = 0.15, 0.01
COLOUR = 3  # samples of drifting noise that count as one
# The best correlation with another electrode that most sound ones reach, and that all do.
COHERENT, UNCORRELATED = 0.5, 0.12
FEWEST_SOUND = 4
OUT_OF_STEP = 0.8  # the most of the roughness that a shift of the rows may leave
REACH = 0.1  # metres over which the scalp's potentials stay alike
# The share of two leads' roughness that exchanging them must remove, if they are `APART` and
# if they are neighbours, and the same for inverting one. Real EEG reached 0.15, 0.45 and 0.16.
EXCHANGED, EXCHANGED_NEAR, INVERTED = 0.2, 0.55, 0.35


def idle_inputs(cov: Array, positions: Array, n_samples: int) -> Array:
    """Return a mask of the inputs that hold no EEG of their own, if there are several.

    Dead, unplugged and dry electrodes have only noise, which no other electrode explains.
    They may also share the reference's signal, and then that holds of their differences.
    """
    variance, n = np.diag(cov), len(cov)
    if not variance.any() or n_samples < 4 * COLOUR * n:
        return np.zeros(n, dtype=bool)
    cov = cov + np.diag(1e-6 * variance + 1e-9 * np.median(variance[variance > 0]))
    sizes = np.sqrt(np.diag(cov))
    best = abs(cov / np.outer(sizes, sizes) - np.eye(n)).max(axis=1)
    idle = best < max(UNCORRELATED, 5 * np.sqrt(COLOUR / n_samples))
    if (rest := ~idle).sum() >= FEWEST_SOUND:
        idle[rest] = _copies(cov[np.ix_(rest, rest)], positions[rest], n_samples)
    if idle.sum() < 2 or (~idle).sum() < FEWEST_SOUND:
        return np.zeros(n, dtype=bool)

    # If all sensors have the same noise, one that is far from every source is sound.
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
    explained = whole * (1 - COLOUR * len(cov) / n_samples) - given
    usual = np.sort(np.median(explained, axis=1))[-FEWEST_SOUND]
    apart = cdist(positions, positions) > APART
    empty = apart & (
        explained < np.minimum(EXPLAINED * whole, EXPLAINED_OF_USUAL * usual)
    )
    # Beside a very noisy input, a sound one adds little by chance.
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
    # All leads count alike, or one loud lead would choose its smoothest place.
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
    level = precision.sum(axis=1)  # the reference adds the same to all
    return np.asarray(precision - np.outer(level, level) / level.sum())


def _smoothing(cov: Array, positions: Array) -> tuple[Array, Array]:
    """Return how much smoother the scalp gets by exchanging each pair, or inverting a lead.

    Both are shares of the roughness at those leads, which is what their neighbours do not
    predict. The covariance's root lets weak fields count beside the blinks.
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
