"""Fit one dipole to one topography: on a coarse grid, on the fine one, then off it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..._forward.dipole_model import DipoleModel, Sites, descend
from ..._forward.field import InterpolatedField
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..head import Head, Scanner
from ..parameters import MODEL_ERRORS, USUAL_MODEL_ERROR
from ..records import Dipole

N_NEAR = 200  # the sources around the best coarse one that are tried next


def fit_dipole(head: Head, topography: Array, noise_cov: Array) -> Dipole:
    """Fit a topography whose noise has this covariance.

    Whitening by the noise alone would trust details of the field that only an exact
    head model has. So the model's error counts as further noise, at the mean of the
    levels that the residual makes likely.
    """
    values, vectors = np.linalg.eigh(noise_cov)
    power = np.mean(topography**2)
    variances = values + power * MODEL_ERRORS[:, None]
    whiteners = vectors.T / np.sqrt(variances)[:, :, None]
    targets = whiteners @ topography

    whitener = vectors.T / np.sqrt(values + power * USUAL_MODEL_ERROR)[:, None]
    first = _descend(head, topography, whitener)
    explained = np.vecdot(targets, unit_rows(whiteners @ first.field)) ** 2
    deviance = np.vecdot(targets, targets) - explained + np.log(variances).sum(axis=1)
    error = np.exp(softmax(-deviance / 2) @ np.log(MODEL_ERRORS))
    return _descend(
        head, topography, vectors.T / np.sqrt(values + power * error)[:, None]
    )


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


def _descend(head: Head, topography: Array, whitener: Array) -> Dipole:
    """Minimise ``|whitener @ (topography - L q)|``, off the grid where that is possible."""
    model, field = head.model, head.gain_field
    from_rank = whitener @ head.basis
    target = whitener @ topography
    source = _best_source(head, topography, whitener)
    pos = model.sources.positions[source]
    gain = model.gain[[source]]
    sites = Sites(pos[None], np.zeros(gain.shape[:2]))
    refined = False
    sensitivity = slopes = np.zeros((3, len(whitener)))
    if (
        field is not None
        and model.sources.in_volume[source]
        and field.covers(pos[None])[0]
    ):
        refined = True
        found = descend(sites, _WhitenedField(field, from_rank), target[:, None])
        gain = field(found.sites.positions)[0]
        changes = found.changes(found.unmixing @ target[:, None])
        sensitivity = np.linalg.pinv(found.residual(changes)[:, :, 0].T) @ whitener
        slopes = np.linalg.solve(whitener, changes[:, :, 0].T).T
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
        gain=gain[0] @ head.basis.T,
        slopes=slopes,
        sensitivity=sensitivity,
    )
