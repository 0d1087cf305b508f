"""Fit one dipole to one topography: first on the grid, then off it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from .._linalg.filters import by_tiles, gram, silent_identity, times
from .._linalg.types import Array
from .._model.gain_field import GainField, InterpolatedField
from .._model.source_model import SourceModel


@dataclass(frozen=True)
class Fit:
    """A fitted dipole."""

    pos: Array  # (3,), head frame
    ori: Array  # (3,), head frame
    field: Array  # (rank,): the whitened gain along ``ori``
    share: float  # of the topography's power that the dipole explains
    refined: bool  # whether ``pos`` was free to leave the grid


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
    pos, gain = model.sources.positions[best], model.gain[best]
    n_audible = int(model.basis[best].any(axis=0).sum())
    refined = field is not None and model.sources.in_volume[best] and field.covers(pos)
    if field is not None and refined:
        pos = _descend(field, metric, target, pos, n_audible)
        gain = field(pos)[0]
    moment, fitted = _solve_moment(gain, metric, target, n_audible)
    moment = moment / np.linalg.norm(moment)
    ori = moment * model.normals[best] if model.is_fixed else moment
    return Fit(
        pos.copy(),
        ori,
        moment @ gain,
        float(np.sum((target @ fitted) ** 2)),
        bool(refined),
    )


def _scan(model: SourceModel, metric: Array, target: Array, n_threads: int) -> Array:
    """Return the share of a unit target that each source explains."""

    def explain(tile: slice) -> Array:
        basis = model.basis[tile]
        lead = times(basis.mT @ model.gain[tile], metric.T)
        overlap = lead @ target
        moment = np.linalg.solve(
            gram(lead, lead) + silent_identity(basis), overlap[:, :, None]
        )
        return np.vecdot(overlap, moment[:, :, 0])

    return by_tiles(explain, len(model.gain), n_threads)


def _solve_moment(
    gain: Array, metric: Array, target: Array, n_audible: int
) -> tuple[Array, Array]:
    """Return the least-squares moment and an orthonormal basis of the fields."""
    # Interpolation leaves a trace of a silent direction, which must not be fitted.
    audible = np.linalg.svd(gain, full_matrices=False)[0][:, :n_audible]
    fields, triangle = np.linalg.qr(metric @ gain.T @ audible)
    return audible @ np.linalg.solve(triangle, target @ fields), fields


def _descend(
    field: GainField, metric: Array, target: Array, start: Array, n_audible: int
) -> Array:
    """Move the dipole with its moment projected out (variable projection)."""

    def place(millimetres: Array) -> Array:
        return field.confine(start + 1e-3 * millimetres)

    @lru_cache(maxsize=1)
    def evaluate(*millimetres: float) -> tuple[Array, Array]:
        gain, slope = field(place(np.array(millimetres)))
        moment, fields = _solve_moment(gain, metric, target, n_audible)
        # Kaufman's Jacobian: the change of the field that no moment can make up for.
        change = 1e-3 * metric @ (moment @ slope).T
        return target - fields @ (target @ fields), fields @ (
            fields.T @ change
        ) - change

    found = least_squares(
        lambda x: evaluate(*x)[0],
        np.zeros(3),
        lambda x: evaluate(*x)[1],
        ftol=1e-6,
        xtol=1e-3,
        max_nfev=30,
    )
    return place(found.x)
