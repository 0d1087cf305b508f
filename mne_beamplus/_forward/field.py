"""The gain and its derivative at any position."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._linalg.filters import gram
from .._linalg.threads import spread_out
from .._linalg.types import Array
from .sources import VOXEL_REACH

NEIGHBOURS = 60
# The exponents of x, y and z in a cubic; the first four are 1, x, y and z.
_POWERS = np.array(
    sorted((p[::-1] for p in product(range(4), repeat=3) if sum(p) <= 3), key=sum)
)
# Each later term is an earlier one times x, y or z.
_FACTORS = [
    (_POWERS.tolist().index((p - np.eye(3)[p.argmax()]).tolist()), int(p.argmax()))
    for p in _POWERS[1:]
]
# At the edge of a grid the cubic terms may be undetermined, so they get a stronger ridge.
_RIDGE = np.diag(np.where(_POWERS.sum(axis=1) == 3, 1e-6, 1e-11))
# In grid steps: how far from a source a gain is trusted.
REACH = 1.5
# Above this condition number the neighbours are coplanar, and do not determine a quadratic.
FLATTEST = 1e4
# A gain is set to 0 if its slope would change it entirely within this fraction of the spacing.
# It is then at a zero crossing.
VANISHING = 0.01


class GainField(Protocol):
    """What fits and bounds need to know of a head, or of any other medium."""

    @property
    def spacing(self) -> float:
        """A length over which the gain changes little."""

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """Return the whitened gain and its derivative at positions (n, n_axes).

        Their shapes are (n, n_orient, n_dims) and (n, n_axes, n_orient, n_dims).
        Silent directions are zero, and the gain is NaN where it is not known.
        """

    def confine(self, positions: Array) -> Array:
        """Return the positions, or nearby ones where a fit must not go."""


def without_silent(
    gain: Array, slope: Array, n_audible: int, spacing: float
) -> tuple[Array, Array]:
    """Remove the trace that numerical error leaves of silent directions and places."""
    if n_audible < gain.shape[1]:
        axes = np.linalg.eigh(np.nan_to_num(gram(gain, gain)))[1][:, :, -n_audible:]
        gain = axes @ axes.mT @ gain
    size = np.linalg.norm(gain, axis=(1, 2))
    change = np.sqrt(np.vecdot(slope, slope).sum(axis=(1, 2)))
    gain[size < VANISHING * spacing * change] = 0.0  # the centre of a sphere, for MEG
    return gain, slope


def _within(positions: Array, anchors: Array, reach: float) -> Array:
    """Pull each position back to within ``reach`` of its anchor."""
    distance = np.linalg.norm(positions - anchors, axis=1, keepdims=True)
    return anchors + (positions - anchors) * (reach / np.maximum(distance, reach))


@dataclass(frozen=True)
class InterpolatedField:
    """A Gaussian-weighted cubic fit to the nearest points of a volume grid."""

    tree: KDTree
    gain: Array  # (n_sources, 3, n_dims)
    rows: Array  # the row of ``gain`` for each point of the tree
    spacing: float
    n_audible: int

    @classmethod
    def through(
        cls, positions: Array, gain: Array, rows: Array, n_audible: int
    ) -> "InterpolatedField | None":
        """Interpolate the sources with index ``rows``; None if they are too few."""
        if len(rows) < NEIGHBOURS:
            return None
        tree = KDTree(positions[rows])
        spacing = float(np.median(tree.query(spread_out(tree.data, 500), k=2)[0][:, 1]))
        return cls(tree, gain, rows, spacing, n_audible) if spacing else None

    def _design(self, positions: Array) -> tuple[Array, Array, Array]:
        distance, near = self.tree.query(positions, k=NEIGHBOURS)
        offsets = (self.tree.data.T[:, near] - positions.T[:, :, None]) / self.spacing
        # The weight falls to 0 at the farthest neighbour. So the field stays continuous where
        # the set of neighbours changes, and does not depend on how ties are broken.
        weight = np.exp(-4 * (distance / distance[:, -1:]) ** 2) - np.exp(-4)
        terms = np.empty((len(positions), len(_POWERS), NEIGHBOURS))
        terms[:, 0] = weight
        for term, (lower, axis) in enumerate(_FACTORS, 1):
            np.multiply(terms[:, lower], offsets[axis], out=terms[:, term])
        return near, weight, terms.mT

    def covers(self, positions: Array) -> Array:
        """Tell where there are sources close by, and enough to pin a quadratic down."""
        close = self.tree.query(positions)[0] <= REACH * self.spacing
        return close & (
            np.linalg.cond(self._design(positions)[2][:, :, :10]) < FLATTEST
        )

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """Return the gain and its derivative, as `GainField` does."""
        near, weight, design = self._design(positions)
        first = np.eye(len(_POWERS), 4)
        inverse = np.linalg.solve(design.mT @ design + _RIDGE, first)
        stencil = inverse.mT @ design.mT * weight[:, None]
        stencil[:, 1:] /= self.spacing
        columns = np.repeat(self.rows[near], 4, axis=0).ravel()
        starts = np.arange(0, stencil.size + 1, NEIGHBOURS)
        shape = (4 * len(positions), len(self.gain))
        terms = csr_array(
            (stencil.ravel(), columns, starts), shape
        ) @ self.gain.reshape(len(self.gain), -1)
        terms = terms.reshape(len(positions), 4, *self.gain.shape[1:])
        return without_silent(terms[:, 0], terms[:, 1:], self.n_audible, self.spacing)

    def confine(self, positions: Array) -> Array:
        """Pull positions back to within half a voxel's diagonal of a grid point."""
        nearest = self.tree.data[self.tree.query(positions)[1]]
        return _within(positions, nearest, VOXEL_REACH * self.spacing)


@dataclass(frozen=True)
class FunctionField:
    """A function that gives the gain, differentiated by central differences."""

    gain_at: Callable[[Array], Array]  # (n, n_axes) to (n, n_orient, n_dims)
    spacing: float
    n_audible: int
    box: tuple[Array | float, Array | float] = (-np.inf, np.inf)

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """Return the gain and its derivative, as `GainField` does."""
        (n, n_axes), step = positions.shape, self.spacing / 50
        offsets = step * np.vstack([np.zeros(n_axes), np.eye(n_axes), -np.eye(n_axes)])
        gain = self.gain_at((positions[:, None] + offsets).reshape(-1, n_axes))
        gain = gain.reshape(n, len(offsets), *gain.shape[1:])
        slope = (gain[:, 1 : n_axes + 1] - gain[:, n_axes + 1 :]) / (2 * step)
        gain[~np.isfinite(gain.sum(axis=(1, 2, 3)))] = np.nan
        return without_silent(gain[:, 0], slope, self.n_audible, self.spacing)

    def confine(self, positions: Array) -> Array:
        """Keep positions inside the box."""
        return np.clip(positions, *self.box)


@dataclass(frozen=True)
class TangentField:
    """A costly field to first order, around one anchor for each position."""

    anchors: Array
    gain: Array
    slope: Array
    spacing: float
    n_audible: int

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """Return the gain and its derivative, as `GainField` does."""
        change = np.einsum("na,naod->nod", positions - self.anchors, self.slope)
        return without_silent(
            self.gain + change, self.slope, self.n_audible, self.spacing
        )

    def confine(self, positions: Array) -> Array:
        """Keep positions where the first order can be trusted."""
        return _within(positions, self.anchors, self.spacing / 2)
