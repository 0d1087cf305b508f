"""Fit one dipole to one topography: first on the grid, then off it."""

from dataclasses import dataclass

import numpy as np

from .._forward.dipole_model import DipoleModel, Sites, descend
from .._forward.field import InterpolatedField
from .._inputs.source_model import SourceModel
from .._linalg.filters import by_tiles, gram, silent_identity, stacked_matmul, unit_rows
from .._linalg.types import Array


@dataclass(frozen=True)
class Fit:
    """A fitted dipole."""

    pos: Array  # (3,), head frame
    ori: Array  # (3,), head frame
    field: Array  # (rank,): the whitened gain along ``ori``
    share: float  # of the topography's power that the dipole explains
    refined: bool  # whether ``pos`` was free to leave the grid
    unit_cov: Array  # (3, 3): the bound on ``pos`` for a topography of unit length


@dataclass(frozen=True)
class _Weighted:
    """A gain field seen through a metric."""

    field: InterpolatedField
    metric: Array

    @property
    def spacing(self) -> float:
        return self.field.spacing

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        gain, slope = self.field(positions)
        return gain @ self.metric.T, slope @ self.metric.T

    def confine(self, positions: Array) -> Array:
        return self.field.confine(positions)


def locate(
    model: SourceModel,
    field: InterpolatedField | None,
    metric: Array,
    topography: Array,
    n_threads: int,
) -> Fit:
    """Minimise ``|metric @ (topography - L q)|`` over position and moment."""
    target = metric @ topography
    target = target / np.linalg.norm(target)
    best = int(_scan(model, metric, target, n_threads).argmax())
    pos, gain = model.sources.positions[[best]], model.gain[[best]]
    sites, cov = Sites(pos, np.zeros(gain.shape[:2])), np.full((3, 3), np.inf)
    refined = (
        field is not None and model.sources.in_volume[best] and field.covers(pos)[0]
    )
    if field is not None and refined:
        found = descend(sites, _Weighted(field, metric), target[:, None])
        gain = field(found.sites.positions)[0]
        cov = found.bound(found.unmixing @ target[:, None])[0]
    else:
        found = DipoleModel(sites, gain @ metric.T, np.zeros((1, 3, *gain.shape[1:])))
    moment = unit_rows(found.moments(found.unmixing @ target[:, None])[0, :, 0])
    ori = moment * model.normals[best] if model.is_fixed else moment
    share = 1 - found.cost(target)
    return Fit(
        found.sites.positions[0], ori, moment @ gain[0], share, bool(refined), cov
    )


def _scan(model: SourceModel, metric: Array, target: Array, n_threads: int) -> Array:
    """Return the share of a unit target that each source explains."""

    def explain(tile: slice) -> Array:
        basis = model.basis[tile]
        lead = stacked_matmul(basis.mT @ model.gain[tile], metric.T)
        overlap = lead @ target
        moment = np.linalg.solve(
            gram(lead, lead) + silent_identity(basis), overlap[:, :, None]
        )
        return np.vecdot(overlap, moment[:, :, 0])

    return by_tiles(explain, len(model.gain), n_threads)
