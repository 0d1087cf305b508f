"""Fit one dipole to one topography: on a coarse grid, on the fine one, then off it."""

from dataclasses import dataclass

import numpy as np

from ..._forward.dipole_model import DipoleModel, Sites, descend
from ..._forward.field import InterpolatedField
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..head import Head, Scanner
from ..parameters import MODEL_ERRORS
from ..records import Dipole

N_NEAR = 200  # the sources around the best coarse one that are tried next


def fit_dipole(head: Head, topography: Array, noise_cov: Array) -> Dipole:
    """Fit a topography whose noise has this covariance.

    Whitening by the noise alone would trust details of the field that only an exact
    head model has. So the model's error counts as further noise, at the level that
    makes the residual most likely.
    """
    values, vectors = np.linalg.eigh(noise_cov)
    errors = np.array(MODEL_ERRORS)[:, None] * (topography @ topography) / len(values)
    whiteners = vectors.T / np.sqrt(values + errors)[:, :, None]
    middle = len(whiteners) // 2
    source = _best_source(head, topography, whiteners[middle])
    start = head.model.sources.positions[source]
    dipole = _descend(head, source, start, topography, whiteners[middle])

    target = whiteners @ topography
    explained = np.vecdot(target, unit_rows(whiteners @ dipole.field)) ** 2
    misfit = np.vecdot(target, target) - explained
    likeliest = (misfit + np.log(values + errors).sum(axis=1)).argmin()
    if likeliest == middle:
        return dipole
    return _descend(head, source, dipole.pos, topography, whiteners[likeliest])


def _best_source(head: Head, topography: Array, whitener: Array) -> int:
    target = unit_rows(whitener @ topography)[None]
    start = head.coarse_positions[head.scanner(whitener).best(target)[0]]
    sources = head.model.sources
    near = np.atleast_1d(sources.tree.query(start, min(N_NEAR, len(sources)))[1])
    return int(near[Scanner.of(head.fields_of(near), whitener).best(target)[0]])


@dataclass(frozen=True)
class _WhitenedField:
    """A gain field seen through a whitener."""

    field: InterpolatedField
    whitener: Array

    @property
    def spacing(self) -> float:
        return self.field.spacing

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        gain, slope = self.field(positions)
        return gain @ self.whitener.T, slope @ self.whitener.T

    def confine(self, positions: Array) -> Array:
        return self.field.confine(positions)


def _descend(
    head: Head, source: int, pos: Array, topography: Array, whitener: Array
) -> Dipole:
    """Minimise ``|whitener @ (topography - L q)|``, off the grid where that is possible."""
    model, field = head.model, head.gain_field
    from_rank = whitener @ head.basis
    target = whitener @ topography
    gain = model.gain[[source]]
    sites = Sites(pos[None], np.zeros(gain.shape[:2]))
    refined = False
    sensitivity = np.zeros((3, len(whitener)))
    if (
        field is not None
        and model.sources.in_volume[source]
        and field.covers(pos[None])[0]
    ):
        refined = True
        found = descend(sites, _WhitenedField(field, from_rank), target[:, None])
        gain = field(found.sites.positions)[0]
        changes = found.residual(found.changes(found.unmixing @ target[:, None]))
        sensitivity = np.linalg.pinv(changes[:, :, 0].T) @ whitener
    else:
        no_slope = np.zeros((1, 3, gain.shape[1], len(whitener)))
        found = DipoleModel(sites, gain @ from_rank.T, no_slope)
    moment = unit_rows(found.moments(found.unmixing @ target[:, None])[0, :, 0])
    return Dipole(
        pos=found.sites.positions[0],
        ori=moment * model.normals[source] if model.is_fixed else moment,
        field=head.basis @ (moment @ gain[0]),
        gof=1 - found.cost(unit_rows(target)),
        refined=refined,
        whitener=whitener,
        sensitivity=sensitivity,
    )
