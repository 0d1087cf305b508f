"""A focal seizure that grows, slows and spreads to the other side."""

import mne
import numpy as np

from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation.background import add_fields
from simulated.discharges import background_levels

SPREAD = 12.0  # seconds after which each further field joins in


def add_seizure(
    raw: mne.io.BaseRaw,
    fields: Array,
    onset: float,
    duration: float,
    hertz: float,
    height: float = 3.0,
) -> None:
    """Add a rhythm with fields (n, n_channels), up to ``height`` times the background's RMS."""
    t = raw.times - onset
    phase = 2 * np.pi * hertz * t * (1 - 0.15 * t / duration)
    courses = [
        (np.cos(phase - i) + 0.3 * np.cos(2 * (phase - i)))
        * np.clip(0.4 + (t - i * SPREAD) / 10, 0, 1)
        * ((t >= i * SPREAD) & (t < duration))
        for i in range(len(fields))
    ]
    fields = fields / abs(fields / background_levels(raw)).max(axis=1, keepdims=True)
    add_fields(
        raw,
        list(sensors_of(raw.info).names),
        height * 2**0.5 * fields,
        np.array(courses),
    )
