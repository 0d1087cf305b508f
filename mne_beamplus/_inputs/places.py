"""The whitened fields of the points, dipoles and regions that users name."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._forward.sources import Label, select_label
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
    if not np.isfinite(positions).all():
        raise ValueError("A position is NaN or infinite.")
    field, sources = interpolate(model), model.sources
    distances, nearest = sources.tree.query(positions)
    if (far := distances > max(2 * sources.spacing, 0.01)).any():
        raise ValueError(
            f"The position {positions[far][0].round(4).tolist()} is "
            f"{1e3 * distances[far][0]:.0f} mm from the nearest source. Positions are in "
            "metres, in the head frame."
        )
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
    items = (
        nulls if isinstance(nulls, list | tuple) else [] if nulls is None else [nulls]
    )
    rows = [np.zeros((0, model.rank))]
    if len(items) and np.isscalar(items[0]) and not isinstance(items[0], str):
        items = [items]  # one position
    for item in items:
        if isinstance(item, mne.Dipole):
            rows.append(_leading(unit_rows(dipole_fields(model, item)), 1 - 1e-10))
        elif isinstance(item, Label):
            inside = select_label(forward, model.sources, item)
            gain = unit_rows(model.gain[inside].reshape(inside.sum(), -1))
            rows.append(_leading(gain.reshape(-1, model.rank), REGION_SHARE))
        else:
            rows += [
                _leading(gain, 1 - 1e-10) for gain in gain_at(model, _positions(item))
            ]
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
    items = region if isinstance(region, list | tuple) else [region]
    if all(isinstance(item, Label) for item in items):
        return select_label(forward, model.sources, list(items))
    dipoles = [item.pos for item in items if isinstance(item, mne.Dipole)]
    positions = np.atleast_2d(np.vstack(dipoles) if dipoles else region)
    if positions.dtype.kind not in "fiu" or positions.shape[1:] != (3,):
        raise ValueError("region must be positions of shape (n, 3), dipoles or labels.")
    gain_at(model, positions)  # which refuses those that are far from any source
    return np.unique(model.sources.tree.query(positions)[1])


def _positions(item: Any) -> Array:
    array = np.atleast_2d(item)
    if array.dtype.kind not in "fiu" or array.shape[1:] != (3,):
        raise ValueError(
            "nulls must be positions of shape (n, 3), mne.Dipole or mne.Label, or a list "
            f"of these; got {item!r}."
        )
    return array.astype(float)


def _leading(rows: Array, share: float) -> Array:
    """Return the fewest orthonormal rows that hold this share of the rows' power."""
    if not rows.any():
        return rows[:0]
    _, size, right = np.linalg.svd(rows, full_matrices=False)
    return right[: np.searchsorted(np.cumsum(size**2), share * (size**2).sum()) + 1]
