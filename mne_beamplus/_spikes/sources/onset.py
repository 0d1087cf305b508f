"""Where a discharge begins, before it has spread."""

import numpy as np
from scipy import ndimage

from ..._linalg.types import Array
from ..head import ReducedHead
from ..noise import NoiseModel
from ..parameters import FAINTEST_ONSET, ONSET_BASELINE
from ..records import MeanEvent
from .dipole import fit_dipole
from .uncertainty import position_cov

# A discharge starts this many times ``rise`` (half height to peak) before its peak.
START = 2.5


def fit_onset(
    event: MeanEvent, peak: int, rise: float, head: ReducedHead, noise: NoiseModel
) -> tuple[Array | None, float]:
    """Return the position at half the rise and its RMS error, unless it is too faint to fit.

    ``peak`` is a sample of the mean event, and ``rise`` the seconds from half its height.
    """
    mean, sfreq = head.basis @ event.data, event.averaged.sfreq
    half_way = peak - rise * sfreq
    start = round(peak - START * rise * sfreq)
    length = max(round(ONSET_BASELINE * sfreq), 1)
    distance = round(half_way) - start + length // 2
    if start - length <= distance + length:
        return None, np.inf
    at = int(half_way)
    field = mean[:, at] + (half_way - at) * (mean[:, at + 1] - mean[:, at])
    field -= mean[:, start - length : start].mean(axis=1)
    # The same difference, taken before the discharge, estimates the noise level.
    baselines = ndimage.uniform_filter1d(mean, length)
    steps = mean[:, distance:start] - baselines[:, : start - distance]
    shape = noise.cov[: event.scale + 1].sum(axis=0)
    noise_cov = shape * (steps**2).sum(axis=0).mean() / shape.trace()
    if field @ np.linalg.solve(noise_cov, field) - len(field) < FAINTEST_ONSET**2:
        return None, np.inf
    dipole = fit_dipole(head, field, noise_cov)
    return dipole.pos, float(np.sqrt(position_cov(dipole, noise_cov).trace()))
