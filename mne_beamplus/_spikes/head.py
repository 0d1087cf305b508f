"""The forward model in the dimensions of the search, and a quick scan of its sources."""

from dataclasses import dataclass

import numpy as np

from .._inputs.gain_field import interpolate
from .._inputs.gate import Gate
from .._inputs.whitening.source_model import SourceModel
from .._linalg.filters import stacked_matmul, unit_rows
from .._linalg.types import Array
from .parameters import COARSE_SPACING


@dataclass(frozen=True)
class Scanner:
    """Some sources' orthonormal fields in one whitened space."""

    fields: Array  # (n_sources, n_orient, n_dims), float32

    @classmethod
    def of(cls, gain: Array, whitener: Array) -> "Scanner":
        """Whiten fields (n_sources, n_orient, n_dims), of which silent ones are zero."""
        fields = stacked_matmul(gain, whitener.T / abs(whitener).max())
        for i in range(fields.shape[1]):  # Gram-Schmidt, for all sources at once
            for j in range(i):
                overlap = np.vecdot(fields[:, i], fields[:, j])
                fields[:, i] -= overlap[:, None] * fields[:, j]
            fields[:, i] = unit_rows(fields[:, i])
        return cls(fields.astype(np.float32))

    def best(self, targets: Array) -> Array:
        """Index the source that explains most of each whitened target (n, n_dims)."""
        targets = targets.astype(np.float32)
        power = np.zeros((len(targets), len(self.fields)), np.float32)
        for i in range(self.fields.shape[1]):
            power += (targets @ self.fields[:, i].T) ** 2
        return np.asarray(power.argmax(axis=1))

    def explained(self, targets: Array) -> Array:
        """Return the part of each whitened target that its best source explains."""
        fields = self.fields[self.best(targets)]
        moments = fields @ targets.astype(np.float32)[:, :, None]
        return np.asarray((fields.mT @ moments)[:, :, 0])


class Head:
    """A source model, seen in the dimensions ``basis`` (n_dims, rank)."""

    def __init__(self, model: SourceModel, basis: Array) -> None:
        self.model = model
        self.basis = basis
        self.gain_field = interpolate(model)
        positions = model.sources.positions
        cells = np.floor((positions - positions.min(axis=0)) / COARSE_SPACING + 0.01)
        coarse = np.unique(cells @ [1e6, 1e3, 1], return_index=True)[1]
        self.coarse_positions = positions[coarse]
        self.coarse_fields = self.fields_of(coarse)

    @classmethod
    def for_fits(cls, gate: Gate, model: SourceModel, basis: Array) -> "Head":
        """Take the maps' model, without the nearly silent direction of MEG."""
        has_radial = "eeg" not in model.channels.types and model.basis[:, :, 0].any()
        if has_radial and not model.is_fixed:
            model = gate.model(model)
        return cls(model, basis)

    def fields_of(self, sources: Array) -> Array:
        """Return the sources' unit fields (n, n_orient, n_dims); silent ones are zero."""
        fields = self.model.basis[sources].mT @ self.model.gain[sources]
        return stacked_matmul(fields, self.basis.T)

    def scanner(self, whitener: Array) -> Scanner:
        """Return a scanner of the coarse sources."""
        return Scanner.of(self.coarse_fields, whitener)
