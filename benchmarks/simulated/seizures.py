"""A focal seizure that grows, slows and spreads, with the artefacts that come with one."""

import mne
import numpy as np
from scipy import ndimage

from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import EYES, add_fields
from simulated.discharges import background_levels

SPREAD = 12.0  # seconds after which each further field joins in


def add_seizure(
    raw: mne.io.BaseRaw,
    fields: Array,
    onset: float,
    duration: float,
    hertz: float,
    height: float = 3.0,
    seed: int | np.random.Generator = 0,
) -> None:
    """Add a rhythm with fields (n, n_channels), up to ``height`` times the background's RMS.

    The patient blinks, tenses and moves as it begins.
    """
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
    add_arousal(raw, onset, seed)


def add_arousal(
    raw: mne.io.BaseRaw, onset: float, seed: int | np.random.Generator = 0
) -> None:
    """Add blinks, muscle and movement for 15 s. Each is larger than a seizure's rhythm."""
    rng, channels, sfreq = (
        np.random.default_rng(seed),
        sensors_of(raw.info),
        raw.info["sfreq"],
    )
    positions, t = channels.head_positions(raw.info), raw.times - onset
    levels = background_levels(raw)

    def near(point: Array, reach: float) -> Array:
        distances = np.linalg.norm(positions - point, axis=1)
        return levels * np.exp(-(distances - distances.min()) / reach)

    def during(start: float, seconds: float) -> Array:
        return signals.bump(t, start + seconds / 2, seconds / 4)

    blinks = onset + np.cumsum(rng.uniform(0.5, 2, 12)) - 0.5
    fields = [15 * sum(near(eye, 0.035) for eye in EYES)]
    courses = [
        signals.train(
            signals.blink, blinks[blinks < raw.times[-1] - 1], raw.n_times, sfreq
        )
    ]
    for side in (-1, -1, 1, 1):
        temple = np.array([0.08 * side, 0.02, 0.02]) + signals.in_ball(1, 0.035, rng)
        fields.append(6 * near(temple, 0.025))
        noise = np.diff(rng.standard_normal(raw.n_times + 1)) / 2**0.5
        courses.append(noise * during(rng.uniform(0, 8), 4))
    for place in rng.choice(positions, 3):
        sway = ndimage.gaussian_filter1d(rng.standard_normal(raw.n_times), 0.08 * sfreq)
        fields.append(12 * near(place, 0.03))
        courses.append(sway / sway.std() * during(rng.uniform(0, 6), 4))
    add_fields(raw, list(channels.names), np.array(fields), np.array(courses))
