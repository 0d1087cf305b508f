"""The whitened fields of the points, dipoles and regions that users name."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._forward.sources import Label, each_place, positions_of, select_label
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .gain_field import interpolate
from .whitening.source_model import SourceModel

Dipoles: TypeAlias = mne.Dipole | Sequence[mne.Dipole]
Places: TypeAlias = ArrayLike | Dipoles | Label | Sequence[Label] | None

# The share of a region's field that its leading singular vectors must hold.
REGION_SHARE = 0.999


def gain_at(model: SourceModel, positions: Array) -> Array:
    """Return (n, n_orient, rank): interpolated in a volume, else of the nearest source."""
    field, sources = interpolate(model), model.sources
    nearest = sources.nearest(positions)
    distances = np.linalg.norm(sources.positions[nearest] - positions, axis=1)
    gain = model.gain[nearest]
    between = np.flatnonzero((distances > 1e-5) & sources.in_volume[nearest])
    if field is not None and len(between):
        between = between[field.covers(positions[between])]
        gain[between] = field(positions[between])[0]
    return gain


def dipole_fields(model: SourceModel, dipoles: Dipoles) -> Array:
    """Return (n, rank): the field of a unit moment for each entry of the dipoles."""
    group = [dipoles] if isinstance(dipoles, mne.Dipole) else dipoles
    pos, ori = (np.vstack([getattr(d, name) for d in group]) for name in ("pos", "ori"))
    gain = gain_at(model, pos)
    return gain[:, 0] if model.is_fixed else (unit_rows(ori)[:, None] @ gain)[:, 0]


def null_space(model: SourceModel, forward: mne.Forward, nulls: Places) -> Array:
    """Return orthonormal rows (k, rank) that span the fields to suppress.

    ``model`` must hold all sources of ``forward``.
    """
    rows = [np.zeros((0, model.rank))]
    for item in [] if nulls is None else each_place(nulls):
        if isinstance(item, mne.Dipole):
            rows.append(_leading(unit_rows(dipole_fields(model, item)), 1 - 1e-10))
        elif isinstance(item, Label):
            inside = select_label(forward, model.sources, item)
            gain = unit_rows(model.gain[inside].reshape(inside.sum(), -1))
            rows.append(_leading(gain.reshape(-1, model.rank), REGION_SHARE))
        else:
            gains = gain_at(model, _positions(item, model, "nulls"))
            rows += [_leading(gain, 1 - 1e-10) for gain in gains]
    span = _leading(np.vstack(rows), 1 - 1e-10)
    if len(span) > model.rank - model.gain.shape[1] - 1:
        raise ValueError(
            f"The nulls take {len(span)} of the data's {model.rank} dimensions and leave too "
            "few for a filter. Use fewer nulls or a smaller region."
        )
    return span


def in_region(
    model: SourceModel, forward: mne.Forward, region: Places
) -> Array | slice:
    """Index the sources in labels, or those nearest to positions; None is all of them."""
    if region is None:
        return slice(None)
    places = [
        one if isinstance(one, Label) else _positions(one, model, "region")
        for one in each_place(region)
    ]
    return select_label(forward, model.sources, places)


def _positions(places: Any, model: SourceModel, name: str) -> Array:
    try:
        return positions_of(places, model.sources)
    except TypeError:
        raise ValueError(
            f"{name} must be positions of shape (n, 3), mne.Dipole, mne.Label, a table from "
            f"find_peaks, or a list of these; got {places!r}."
        ) from None


def _leading(rows: Array, share: float) -> Array:
    """Return the fewest orthonormal rows that hold this share of the rows' power."""
    if not rows.any():
        return rows[:0]
    _, size, right = np.linalg.svd(rows, full_matrices=False)
    return right[: np.searchsorted(np.cumsum(size**2), share * (size**2).sum()) + 1]
