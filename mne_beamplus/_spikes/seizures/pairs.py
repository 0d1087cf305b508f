"""Pairs of neighbouring sensors, in which a reader looks for a rhythm and for its side.

A difference of neighbours is local, so an artefact at one sensor spoils only a few pairs.
"""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..._forward.sources import Sources
from ..._linalg.filters import divide
from ..._linalg.types import Array

MOST_SENSORS = 24  # of one type. Denser arrays are thinned to about the 10-20 system.
N_NEIGHBOURS = 3
MIRROR_TOLERANCE = 0.025  # metres between a sensor and the mirror image of its partner
MIDLINE_WIDTH = 0.01  # metres from the midline within which a pair has no side


@dataclass(frozen=True)
class SensorPairs:
    """Each row turns the dimensions of the data into the difference of two sensors."""

    everywhere: Array  # (n_pairs, n_dims)
    left: Array  # (n_left, n_dims)
    right: Array  # (n_right, n_dims): the mirror images of ``left``, where they exist

    @classmethod
    def of(cls, sensors: Array, positions: Array, types: Array) -> "SensorPairs":
        """Pair the rows of ``sensors`` (n_channels, n_dims) within each type.

        The plane x = 0 of ``positions`` is the midline, and x points to the right.
        """
        parts: list[list[Array]] = [[], [], []]
        for kind in np.unique(types):
            own = types == kind
            rows = sensors[own] / np.median(np.linalg.norm(sensors[own], axis=1))
            pairs = neighbour_pairs(positions[own])
            chosen = (pairs, *mirrored_pairs(pairs, positions[own]))
            for part, index in zip(parts, chosen, strict=True):
                part.append(rows[index[:, 0]] - rows[index[:, 1]])
        return cls(*(np.vstack(part) for part in parts))

    def asymmetry(self, cov: Array) -> float:
        """Return (right - left) / (right + left) of the power in a covariance."""
        left, right = (
            np.vecdot(rows @ cov, rows).clip(0).sum() / max(len(rows), 1)
            for rows in (self.left, self.right)
        )
        return float(divide(np.asarray(right - left), np.asarray(right + left)))


def midline_frame(sources: Sources) -> Array:
    """Return a transform from the head frame to one whose plane x = 0 parts the hemispheres."""
    if sources.subject == "fsaverage":
        return sources.head_to_mri
    # A head can be tilted in its MRI, so the head frame gives the better midline. But if the x
    # axes of the two frames differ by more than 45°, only the MRI's can be trusted.
    if sources.head_to_mri[0, 0] > np.cos(np.pi / 4):
        return np.eye(4)
    frame = sources.head_to_mri.copy()
    frame[0, 3] -= apply_trans(frame, sources.positions)[:, 0].mean()
    return frame


def neighbour_pairs(positions: Array) -> Array:
    """Index pairs (n, 2) of neighbours among a few sensors from all over the head."""
    chosen = [int(positions[:, 2].argmax())]
    distances = np.linalg.norm(positions - positions[chosen[0]], axis=1)
    while len(chosen) < MOST_SENSORS and distances.any():
        chosen.append(int(distances.argmax()))
        to_last = np.linalg.norm(positions - positions[chosen[-1]], axis=1)
        distances = np.minimum(distances, to_last)
    ranks = list(range(1, min(N_NEIGHBOURS + 1, len(chosen)) + 1))
    nearest = KDTree(positions[chosen]).query(positions[chosen], ranks)[1]
    pairs = {(min(row[0], j), max(row[0], j)) for row in nearest for j in row[1:]}
    return np.array(chosen)[np.array(sorted(pairs), dtype=int).reshape(-1, 2)]


def mirrored_pairs(pairs: Array, positions: Array) -> tuple[Array, Array]:
    """Return pairs on the left and their mirror images, so a missing sensor biases no side.

    An array without symmetry has too few of those, and gives all pairs of each side.
    """
    gaps, mirror = KDTree(positions).query(positions * [-1, 1, 1])
    across = positions[pairs, 0].mean(axis=1)
    usable = (gaps[pairs] < MIRROR_TOLERANCE).all(axis=1) & (
        abs(across) > MIDLINE_WIDTH
    )
    sides = pairs[across < -MIDLINE_WIDTH], pairs[across > MIDLINE_WIDTH]
    if usable.sum() < min(map(len, sides)) / 2:
        return sides
    left = np.where(across[:, None] < 0, pairs, mirror[pairs])[usable]
    left = np.unique(np.sort(left), axis=0)
    return left, mirror[left]
