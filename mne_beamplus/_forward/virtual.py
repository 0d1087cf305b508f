"""Some sources of an estimate as the channels of a recording."""

from collections.abc import Mapping

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_type
from .sources import Estimate, Sources


def virtual_sensors(
    stc: Estimate, forward: mne.Forward, positions: Mapping[str, ArrayLike]
) -> mne.io.RawArray:
    """Take the time courses of some places, for MNE's browser and for coupling.

    Parameters
    ----------
    stc : source estimate
        Time courses in A·m, scalar or vector.
    forward : mne.Forward
        The forward model that they were made with.
    positions : dict
        A name for each place, and its position in metres in the head frame. Each gets the
        nearest source of the estimate.

    Returns
    -------
    mne.io.Raw
        One channel for each place, in A·m. A vector gives its direction of highest power
        under the name, and its head-frame components with ``_x``, ``_y`` and ``_z`` added.
        Spans in which all are 0, as they were left out, are annotated as BAD.
    """
    check_type(
        positions, Mapping, "positions", "a dict such as {'left': (-0.04, 0, 0.09)}"
    )
    sources, traces = Sources.from_forward(forward), {}
    places = sources.positions[sources.rows_of(stc)]
    for name, pos in positions.items():
        distances = np.linalg.norm(places - np.reshape(pos, 3), axis=1)
        if not distances.min() <= max(2 * sources.spacing, 0.01):
            raise ValueError(
                f"{name!r} is {1e3 * distances.min():.0f} mm from the nearest source. "
                "Positions are in metres, in the head frame."
            )
        course = stc.data[distances.argmin()]
        if course.ndim == 2:
            main = np.linalg.eigh(np.cov(course))[1][:, -1]
            traces[name] = main * np.sign(main[abs(main).argmax()]) @ course
            traces |= {
                f"{name}_{axis}": row for axis, row in zip("xyz", course, strict=True)
            }
        else:
            traces[name] = course
    data = np.array(list(traces.values()))
    raw = mne.io.RawArray(
        data, mne.create_info(list(traces), stc.sfreq, "dipole"), verbose="error"
    )
    gaps = (
        np.flatnonzero(np.diff(np.r_[False, ~data.any(axis=0), False])).reshape(-1, 2)
        / stc.sfreq
    )
    notes = mne.Annotations(gaps[:, 0], gaps[:, 1] - gaps[:, 0], "BAD_not_scanned")
    return raw.set_annotations(notes, emit_warning=False)
