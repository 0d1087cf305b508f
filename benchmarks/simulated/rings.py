"""The ring arrays of Mosher (1993), around a sphere at the origin."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform
from scipy.linalg import null_space

from mne_beamplus._linalg.types import Array


def ring_directions(n_rings: int, degrees: float) -> Array:
    """Return unit vectors: one up, then rings of 6, 12, ... that are ``degrees`` apart."""
    angles = [(0.0, 0.0)] + [
        (np.radians(ring * degrees), 2 * np.pi * i / (6 * ring))
        for ring in range(1, n_rings + 1)
        for i in range(6 * ring)
    ]
    down, around = np.transpose(angles)
    return np.c_[
        np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)
    ]


def radial_magnetometers(positions: Array, sfreq: float = 1000.0) -> mne.Info:
    """Return point magnetometers that face away from the origin."""
    info = mne.create_info([f"M{i}" for i in range(len(positions))], sfreq, "mag")
    for ch, pos in zip(info["chs"], positions, strict=True):
        normal = pos / np.linalg.norm(pos)
        ch["loc"] = np.r_[pos, null_space(normal[None]).T.ravel(), normal]
        ch["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    info["dev_head_t"] = Transform("meg", "head")
    return info


def radial_gain(sensors: Array, pos: Array) -> Array:
    """Return the radial field (n_sensors, 3) of a unit dipole, in closed form."""
    radial = sensors / np.linalg.norm(sensors, axis=1, keepdims=True)
    distance = np.linalg.norm(sensors - pos, axis=1, keepdims=True)
    return 1e-7 * np.cross(radial, pos) / distance**3
