"""Mosher's 37 radial magnetometers, with fields in closed form."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from simulated.rings import (
    radial_gain,
    radial_magnetometers,
    ring_directions,
)

NOISE = 35e-15


@dataclass(frozen=True)
class Rings:
    sensors: np.ndarray
    info: mne.Info
    forward: mne.Forward
    sphere: mne.bem.ConductorModel
    cov: mne.Covariance

    def field(self, pos, moment):
        return radial_gain(self.sensors, np.asarray(pos)) @ moment

    def evoked(self, sources, rng, noise=NOISE, nave=1):
        """Each source is a position and a moment of shape (3, n_times)."""
        data = sum(self.field(*source) for source in sources)
        data = data + noise * rng.standard_normal(data.shape)
        return mne.EvokedArray(data, self.info, nave=nave)


@cache
def rings(n_rings=3, degrees=12, spacing=5.0):
    sensors = 0.105 * ring_directions(n_rings, degrees)
    info, sphere = radial_magnetometers(sensors), mne.make_sphere_model((0, 0, 0), None)
    src = mne.setup_volume_source_space(pos=spacing, sphere=(0, 0, 0, 0.09), mindist=0)
    rr = src[0]["rr"][src[0]["vertno"]]
    rr = rr[(rr[:, 2] > 0.039) & (abs(rr[:, :2]).max(axis=1) < 0.051)]
    src = mne.setup_volume_source_space(pos={"rr": rr, "nn": rr * 0 + [0, 1, 0]})
    forward = mne.make_forward_solution(info, None, src, sphere)
    return Rings(
        sensors, info, forward, sphere, mne.make_ad_hoc_cov(info, {"mag": NOISE})
    )


def dipole(pos, moment):
    """A source with a moment of shape (3,) or (3, n_times)."""
    moment = np.reshape(moment, (3, -1)).T
    size = np.linalg.norm(moment, axis=1)
    ori = moment / np.where(size, size, 1)[:, None]
    n = len(size)
    return mne.Dipole(np.arange(n) / 1e3, np.tile(pos, (n, 1)), size, ori, np.ones(n))
