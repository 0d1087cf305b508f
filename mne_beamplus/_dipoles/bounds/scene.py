"""What the bounds start from: a head in whitened space, and the dipoles in it."""

from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np

from ..._inputs.gain_field import Bem, HeadGains
from ..._inputs.gate import Gate
from ..._inputs.places import Dipoles
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..._utils.checks import check_positive, check_type


def open_head(gate: Gate, bem: Bem, nave: float) -> HeadGains:
    """Whiten by the noise covariance, without which there is no bound."""
    check_type(
        gate.noise_cov,
        mne.Covariance,
        "noise_cov",
        "an mne.Covariance (see mne.make_ad_hoc_cov)",
    )
    check_positive(nave, "nave")
    return HeadGains.of(gate, gate.everywhere().from_covariance(inverted=False)[0], bem)


@dataclass(frozen=True)
class Activity:
    """Sources with their moments, on the union of their times."""

    positions: Array  # (n, 3)
    moments: Array  # (n, 3, n_times)
    present: Array  # (n, n_times): where a source has an entry
    times: Array  # (n_times,)

    @classmethod
    def of(cls, dipoles: Dipoles, name: str) -> "Activity":
        """Take the entries of one Dipole that share a position as one source."""
        group = [dipoles] if isinstance(dipoles, mne.Dipole) else dipoles
        check_type(group, list | tuple, name, "an mne.Dipole or a list of them")
        sources: dict[tuple, dict[float, Array]] = {}
        for i, dipole in enumerate(group):
            check_type(dipole, mne.Dipole, name, "an mne.Dipole or a list of them")
            moments = unit_rows(dipole.ori.astype(float)) * dipole.amplitude[:, None]
            if not np.isfinite(
                np.c_[dipole.pos, dipole.ori, moments, dipole.times]
            ).all():
                raise ValueError(f"{name} has an entry that is NaN or infinite.")
            counts: Counter = Counter()
            for pos, time, moment in zip(
                dipole.pos, dipole.times.round(9), moments, strict=True
            ):
                # A second entry with the same position and time is a second source.
                counts[*pos, time] += 1
                sources.setdefault((*pos, i, counts[*pos, time]), {})[time] = moment
        times = sorted({time for entries in sources.values() for time in entries})
        shape = (len(sources), len(times))
        moments = [[e.get(t, np.zeros(3)) for t in times] for e in sources.values()]
        present = [[t in entries for t in times] for entries in sources.values()]
        return cls(
            np.array([key[:3] for key in sources], dtype=float).reshape(-1, 3),
            np.reshape(moments, (*shape, 3)).mT,
            np.reshape(present, shape),
            np.array(times),
        )
