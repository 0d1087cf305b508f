"""Fit one dipole to one topography: on a coarse grid, on the fine one, then off it."""

from dataclasses import dataclass

import numpy as np

from ..._forward.dipole_model import DipoleModel, Sites, descend
from ..._forward.field import InterpolatedField
from ..._inputs.gain_field import interpolate
from ..._inputs.whitening.source_model import SourceModel
from ..._linalg.filters import stacked_matmul, unit_rows
from ..._linalg.types import Array

COARSE = 0.012  # metres between the sources that are always tried
N_NEAR = 200  # sources around the best of those that are tried next
# Of a topography's power: the errors of a head model that are considered, from none to
# those of a template.
MODEL_ERRORS = (1e-6, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1)
N_DIPOLE_PARAMETERS = 6


@dataclass(frozen=True)
class Fit:
    """A fitted dipole."""

    pos: Array  # (3,), head frame
    ori: Array  # (3,), head frame
    field: Array  # (n_dims,): the gain along ``ori``
    share: float  # of the topography's whitened power that the dipole explains
    refined: bool  # whether ``pos`` was free to leave the grid
    metric: Array  # (n_dims, n_dims): the whitener that the fit used
    sensitivity: Array  # (3, n_dims): how ``pos`` follows a change of the topography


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


@dataclass(frozen=True)
class Scanner:
    """Some sources' orthonormal fields in one whitened space."""

    fields: Array  # (n_sources, n_orient, n_dims), float32

    @classmethod
    def of(cls, gain: Array, metric: Array) -> "Scanner":
        """Whiten fields (n_sources, n_orient, n_dims), of which silent ones are zero."""
        fields = stacked_matmul(gain, metric.T / abs(metric).max())
        for i in range(fields.shape[1]):  # Gram-Schmidt, for all sources at once
            for j in range(i):
                fields[:, i] -= (
                    np.vecdot(fields[:, i], fields[:, j])[:, None] * fields[:, j]
                )
            fields[:, i] = unit_rows(fields[:, i])
        return cls(fields.astype(np.float32))

    def best(self, targets: Array) -> tuple[Array, Array]:
        """Return each whitened target's (n, n_dims) best source, and what that explains."""
        targets = targets.astype(np.float32)
        power = np.zeros((len(targets), len(self.fields)), np.float32)
        for i in range(self.fields.shape[1]):
            power += (targets @ self.fields[:, i].T) ** 2
        best = power.argmax(axis=1)
        fields = self.fields[best]
        return best, (fields.mT @ (fields @ targets[:, :, None]))[:, :, 0]


class Locator:
    """A head, in the dimensions of the search."""

    def __init__(self, model: SourceModel, basis: Array) -> None:
        self.model, self.basis, self.field = model, basis, interpolate(model)
        positions = model.sources.positions
        cells = np.floor((positions - positions.min(axis=0)) / COARSE + 0.01)
        self.coarse = np.unique(cells @ [1e6, 1e3, 1], return_index=True)[1]
        self.coarse_fields = self.fields_of(self.coarse)

    def fields_of(self, sources: Array) -> Array:
        """Return the sources' unit fields (n, n_orient, n_dims); silent ones are zero."""
        model = self.model
        return stacked_matmul(
            model.basis[sources].mT @ model.gain[sources], self.basis.T
        )

    def fit(self, topography: Array, noise: Array) -> Fit:
        """Fit a topography whose noise has this covariance.

        Whitening by the noise alone would trust details of the field that only an exact
        head model has. So the model's error counts as further noise, at the level that
        makes the residual most likely.
        """
        values, vectors = np.linalg.eigh(noise)
        errors = (
            np.array(MODEL_ERRORS)[:, None] * (topography @ topography) / len(noise)
        )
        metrics = vectors.T / np.sqrt(values + errors)[:, :, None]
        middle = metrics[len(metrics) // 2]
        start = Scanner.of(self.coarse_fields, middle).best(
            unit_rows(middle @ topography)[None]
        )[0][0]
        sources = self.model.sources
        near = np.atleast_1d(
            sources.tree.query(
                sources.positions[self.coarse[start]], min(N_NEAR, len(sources))
            )[1]
        )
        best = near[
            Scanner.of(self.fields_of(near), middle).best(
                unit_rows(middle @ topography)[None]
            )[0][0]
        ]
        fit = self._descend(best, sources.positions[best], topography, middle)
        whitened = metrics @ topography, metrics @ fit.field
        misfit = (
            np.vecdot(whitened[0], whitened[0])
            - np.vecdot(whitened[0], unit_rows(whitened[1])) ** 2
        )
        likeliest = (misfit + np.log(values + errors).sum(axis=1)).argmin()
        if likeliest == len(metrics) // 2:
            return fit
        return self._descend(best, fit.pos, topography, metrics[likeliest])

    def _descend(
        self, source: int, pos: Array, topography: Array, metric: Array
    ) -> Fit:
        """Minimise ``|metric @ (topography - L q)|``, off the grid where that is possible."""
        model, field, seen = self.model, self.field, metric @ self.basis
        target, gain = metric @ topography, model.gain[[source]]
        sites = Sites(pos[None], np.zeros(gain.shape[:2]))
        refined = (
            field is not None
            and model.sources.in_volume[source]
            and field.covers(pos[None])[0]
        )
        sensitivity = np.zeros((3, len(metric)))
        if field is not None and refined:
            found = descend(sites, _Weighted(field, seen), target[:, None])
            gain = field(found.sites.positions)[0]
            changes = found.residual(found.changes(found.unmixing @ target[:, None]))
            sensitivity = np.linalg.pinv(changes[:, :, 0].T) @ metric
        else:
            found = DipoleModel(
                sites, gain @ seen.T, np.zeros((1, 3, gain.shape[1], len(seen)))
            )
        moment = unit_rows(found.moments(found.unmixing @ target[:, None])[0, :, 0])
        return Fit(
            found.sites.positions[0],
            moment * model.normals[source] if model.is_fixed else moment,
            self.basis @ (moment @ gain[0]),
            1 - found.cost(unit_rows(target)),
            bool(refined),
            metric,
            sensitivity,
        )
