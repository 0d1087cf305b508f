"""The peaks of any source map, with the names of their regions."""

from numbers import Integral
from os import PathLike

import mne
import numpy as np
import pandas as pd

from .._forward.sources import COLUMNS, Estimate, Sources, each_place, local_maxima
from .._linalg.types import Array
from .._utils.checks import check_choice, check_positive, check_type
from .atlas import Atlas
from .plot import KINDS, SIGNS, VECTORS, warn_if_none
from .subject import in_subject

MIN_DISTANCE = 0.02


def find_peaks(
    stc: Estimate | mne.Dipole | list[mne.Dipole],
    forward: mne.Forward,
    *,
    n: int = 10,
    sign: str = "positive",
    min_distance: float = MIN_DISTANCE,
    subjects_dir: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """List the local extremes of a map, the largest first, with their regions.

    Parameters
    ----------
    stc : source estimate | mne.Dipole | list of mne.Dipole
        An estimate on the forward model's sources, or on some of them. Vectors and complex
        values give their magnitude. Of several time points, each source's extreme counts.
        Dipoles keep their order, and each gives one row at its largest moment, in A·m.
    forward : mne.Forward
        The forward model that it was made with.
    n : int
        The most peaks to return.
    sign : "positive" | "negative" | "both"
        Whether to seek maxima above 0, minima below 0, or both.
    min_distance : float
        A peak within so many metres of a larger one of its sign is left out.
    subjects_dir : path-like | None
        The folder of FreeSurfer's subjects, whose parcellation names the peaks in a person's
        own head. None is MNE's ``SUBJECTS_DIR``. The template needs none.

    Returns
    -------
    pandas.DataFrame
        The columns ``x_mm``, ``y_mm`` and ``z_mm``, in the coordinates of :func:`to_nifti`,
        ``value``, and ``region``, which is None without an atlas. An estimate with several
        time points also gives ``time``, in seconds. The table can be passed as ``label`` to
        any estimator, and to :func:`virtual_sensors`.
    """
    check_type(n, Integral, "n", "an integer")
    check_positive(n, "n")
    check_choice(sign, tuple(SIGNS), "sign")
    check_positive(min_distance, "min_distance", or_zero=True)
    whole = Sources.from_forward(forward)
    dipoles = each_place(stc)
    if all(isinstance(one, mne.Dipole) for one in dipoles):
        if (sign, min_distance) != ("positive", MIN_DISTANCE):
            raise ValueError(
                "sign and min_distance apply to maps. Leave them out for dipoles."
            )
        positions, values, times = _of_dipoles(dipoles[:n])
    else:
        check_type(stc, (*KINDS, *VECTORS), "stc", "a source estimate, or dipoles")
        positions, values, times = _of_map(stc, whole, n, sign, min_distance)

    # A surface's own frame is kept, so that the table leads back to its sources.
    atlas = Atlas.for_sources(in_subject(whole, subjects_dir), subjects_dir)
    table = pd.DataFrame(whole.to_world(positions), columns=list(COLUMNS))
    table["value"] = values
    table["region"] = atlas.names_at(positions) if atlas else None
    return table if times is None else table.assign(time=times)


def _of_dipoles(dipoles: list[mne.Dipole]) -> tuple[Array, Array, Array | None]:
    """Return each dipole's position, moment and time where that moment is largest."""
    rows = []
    for one in dipoles:
        i = abs(one.amplitude).argmax()
        rows.append([*one.pos[i], abs(one.amplitude[i]), one.times[i]])
    table = np.reshape(rows, (-1, 5))
    return table[:, :3], table[:, 3], table[:, 4]


def _of_map(
    stc: Estimate, whole: Sources, n: int, sign: str, min_distance: float
) -> tuple[Array, Array, Array | None]:
    """Return the positions and values of the extremes, and their times if there are several."""
    sources = whole.subset(np.isin(np.arange(len(whole)), whole.rows_of(stc)))
    data = np.linalg.norm(stc.data, axis=1) if isinstance(stc, VECTORS) else stc.data
    data = abs(data) if np.iscomplexobj(data) else data
    data = np.where(np.isfinite(data), data, 0)
    warn_if_none(data, sign)

    found: list[tuple[int, int]] = []  # rows and columns
    for factor in SIGNS[sign]:
        signed = factor * data
        kept: list[int] = []
        for row in local_maxima(signed.max(axis=1), sources, whole.spacing):
            apart = np.linalg.norm(
                sources.positions[kept] - sources.positions[row], axis=1
            )
            if len(kept) < n and (apart >= min_distance).all():
                kept.append(row)
        found += [(row, signed[row].argmax()) for row in kept]
    found.sort(key=lambda peak: -abs(data[peak]))
    rows, columns = np.array(found[:n], int).reshape(-1, 2).T
    times = stc.times[columns] if data.shape[1] > 1 else None
    return sources.positions[rows], data[rows, columns], times
