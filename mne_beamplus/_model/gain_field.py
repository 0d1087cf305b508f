"""The gain and its derivative at any position."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from .._linalg.types import Array
from .source_model import SourceModel

NEIGHBOURS = 60
# The exponents of x, y and z in a cubic; the first four are 1, x, y and z.
_POWERS = np.array(
    sorted((p[::-1] for p in product(range(4), repeat=3) if sum(p) <= 3), key=sum)
)


class GainField(Protocol):
    """What a dipole fit needs to know of a head model."""

    def __call__(self, pos: Array) -> tuple[Array, Array]:
        """Return the gain (n_orient, n_dims) and its derivative (3, n_orient, n_dims)."""

    def confine(self, pos: Array) -> Array:
        """Return the position, or a nearby one if the field is not known there."""


@dataclass(frozen=True)
class InterpolatedField:
    """A Gaussian-weighted cubic fit to the nearest points of a volume grid."""

    tree: KDTree
    gain: Array  # (n_sources, 3, n_dims)
    rows: Array  # the row of ``gain`` for each point of the tree
    spacing: float

    @classmethod
    def of(cls, model: SourceModel) -> "InterpolatedField | None":
        """Interpolate a model's volume sources; None if they fill no volume."""
        rows = np.flatnonzero(model.sources.in_volume & model.basis.any(axis=(1, 2)))
        if model.is_fixed or len(rows) < NEIGHBOURS:
            return None
        tree = KDTree(model.sources.positions[rows])
        spacing = float(np.median(tree.query(tree.data, k=2)[0][:, 1]))
        return cls(tree, model.gain, rows, spacing) if spacing else None

    def _design(self, pos: Array) -> tuple[Array, Array, Array]:
        distance, near = self.tree.query(pos, k=NEIGHBOURS)
        offsets = (self.tree.data[near] - pos) / self.spacing
        # The farthest point counts for almost nothing, so that the field barely
        # jumps where one neighbour gives way to another.
        weight = np.exp(-4 * (distance / distance[-1]) ** 2)
        return (
            near,
            weight,
            weight[:, None] * (offsets[:, None] ** _POWERS).prod(axis=2),
        )

    def covers(self, pos: Array) -> bool:
        """Tell whether the points around ``pos`` pin a cubic down."""
        return bool(np.linalg.cond(self._design(pos)[2]) < 1e5)

    def __call__(self, pos: Array) -> tuple[Array, Array]:
        """Return the gain (3, n_dims) and its derivative (3, 3, n_dims) per metre."""
        near, weight, design = self._design(pos)
        stencil = np.linalg.pinv(design, rcond=1e-7)[:4] * weight
        terms = np.tensordot(stencil, self.gain[self.rows[near]], axes=1)
        return terms[0], terms[1:] / self.spacing

    def confine(self, pos: Array) -> Array:
        """Pull ``pos`` back to within half a voxel's diagonal of a grid point."""
        distance, nearest = self.tree.query(pos)
        reach = 0.87 * self.spacing
        if distance <= reach:
            return pos
        anchor = self.tree.data[nearest]
        return anchor + (pos - anchor) * (reach / distance)
