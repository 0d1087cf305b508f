"""The forward model in the search subspace, and a fast dipole scan of its sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._forward.sources import VOXEL_REACH
from .._inputs.gain_field import interpolate
from .._inputs.gate import Gate
from .._inputs.whitening.source_model import SourceModel
from .._linalg.filters import audible_basis, by_tiles, stacked_matmul, unit_rows
from .._linalg.types import Array
from .noise import TINY
from .parameters import COARSE_SPACING

N_BLENDED = 8  # the corners of a cell


@dataclass(frozen=True)
class Scanner:
    """Some sources' orthonormal fields in one whitened space."""

    fields: Array  # (n_sources, n_orient, n_dims), float32

    @classmethod
    def of(cls, gain: Array, whitener: Array) -> "Scanner":
        """Whiten fields (n_sources, n_orient, n_dims), of which silent ones are zero."""
        fields = stacked_matmul(
            gain, (whitener.T / abs(whitener).max()).astype(gain.dtype)
        )
        for i in range(fields.shape[1]):  # Gram-Schmidt, for all sources at once
            for j in range(i):
                overlap = np.vecdot(fields[:, i], fields[:, j])
                fields[:, i] -= overlap[:, None] * fields[:, j]
            fields[:, i] = unit_rows(fields[:, i])
        return cls(fields.astype(np.float32, copy=False))

    def powers(self, targets: Array) -> Array:
        """Return how much of each whitened target (n, n_dims) each source explains."""
        targets = targets.astype(np.float32)
        power = np.zeros((len(targets), len(self.fields)), np.float32)
        for i in range(self.fields.shape[1]):
            power += (targets @ self.fields[:, i].T) ** 2
        return power

    def best(self, targets: Array) -> Array:
        """Index the source that explains most of each whitened target."""
        return np.asarray(self.powers(targets).argmax(axis=1))

    def explained(self, targets: Array) -> Array:
        """Return the part of each whitened target that its best source explains."""
        fields = self.fields[self.best(targets)]
        moments = fields @ targets.astype(np.float32)[:, :, None]
        return np.asarray((fields.mT @ moments)[:, :, 0])


class ReducedHead:
    """A source model, projected onto the subspace ``basis`` (n_dims, rank)."""

    def __init__(self, model: SourceModel, basis: Array, n_threads: int = 1) -> None:
        self.model = model
        self.basis = basis
        self.gain_field = interpolate(model)
        self.coarse_positions, fields = self._coarse_sources(n_threads)
        self.coarse_fields = fields.astype(np.float32)

    @classmethod
    def for_fits(cls, gate: Gate, model: SourceModel, basis: Array) -> "ReducedHead":
        """Take the maps' model, without the nearly silent direction of MEG."""
        if gate.reduce_rank == "auto":
            model = model.without_radial(gate.n_threads)
        return cls(model, basis, gate.n_threads)

    def fields_of(self, sources: Array) -> Array:
        """Return the sources' unit fields (n, n_orient, n_dims); silent ones are zero."""
        fields = self.model.basis[sources].mT @ self.model.gain[sources]
        return stacked_matmul(fields, self.basis.T)

    def scanner(self, whitener: Array) -> Scanner:
        """Return a scanner of the coarse sources."""
        return Scanner.of(self.coarse_fields, whitener)

    def rough_positions(self, fields: Array) -> Array:
        """Place fields (n, n_dims) between the coarse sources that explain them best."""
        powers = self._plain.powers(unit_rows(fields))
        rivals = np.sort(powers, axis=1)[:, -min(N_BLENDED, powers.shape[1]), None]
        weights = (powers - rivals).clip(0) + TINY * (powers >= rivals)
        return np.asarray(
            weights @ self.coarse_positions / weights.sum(axis=1, keepdims=True)
        )

    @cached_property
    def _plain(self) -> Scanner:
        return self.scanner(np.eye(len(self.basis)))

    def _coarse_sources(self, n_threads: int) -> tuple[Array, Array]:
        """Return the positions and unit fields of sources about `COARSE_SPACING` apart.

        In a fine volume they lie on a lattice of their own, so that what is found does not
        depend on the forward model's grid.
        """
        sources, field = self.model.sources, self.gain_field
        cells = np.round(sources.positions / COARSE_SPACING)
        cells, index = np.unique(cells, axis=0, return_index=True)
        if (
            field is None
            or field.spacing > COARSE_SPACING
            or not sources.in_volume.all()
        ):
            return sources.positions[index], self.fields_of(index)
        points = COARSE_SPACING * cells
        points = points[field.tree.query(points)[0] <= VOXEL_REACH * field.spacing]
        gain = by_tiles(
            lambda tile: stacked_matmul(field(points[tile])[0], self.basis.T),
            len(points),
            n_threads,
        )
        return points, audible_basis(gain).mT @ gain
