"""Recordings with a known answer, made from the EEG of people without epilepsy."""

import sys
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from simulated.discharges import SphereHead, Waveform, add_discharges
from simulated.mimics import Mimics

from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals


@dataclass(frozen=True)
class Case:
    """A recording, and the times of the discharges that were added to it."""

    kind: str
    raw: mne.io.BaseRaw
    times: Array
    width: float = 0.0

    def hits(self, marks: Array) -> Array:
        """Return which marks (rows) are on which discharges (columns)."""
        return abs(marks[:, None] - self.times) < 0.04 + self.width / 2


def controls() -> list[Path]:
    """List the recordings in the data folder that is named on the command line."""
    if len(sys.argv) < 2:
        sys.exit(f"Usage: {sys.argv[0]} DATA (see docs/development.md)")
    return sorted(Path(sys.argv[1], "controls").glob("*.edf"))


def with_focus(
    raw: mne.io.BaseRaw, head: SphereHead, kind: str, rng: np.random.Generator
) -> Case:
    """Add "sporadic", "periodic" or "single" discharges to a copy."""
    raw, waveform = raw.copy(), Waveform.draw(rng, (0.025, 0.19))
    height, variability = np.exp(rng.uniform(*np.log([2.5, 10]))), rng.uniform(0.1, 0.4)
    if kind == "periodic":
        raw.crop(0, rng.choice([10, 20, 50]))
        period = rng.uniform(0.5, 2.0)
        times = np.cumsum(period * np.exp(0.2 * rng.standard_normal(120)))
        times, height = times[times < raw.duration - 0.5], rng.uniform(2, 6)
        variability = rng.uniform(0.2, 0.6)
    elif kind == "single":
        times, height = signals.random_times(1, raw.duration, rng), rng.uniform(10, 20)
    else:
        count = max(round(rng.uniform(1, 12) * raw.duration / 60), 3)
        times = signals.random_times(count, raw.duration, rng)
    fields = head.patches(rng)[1]
    # Real discharges often reach a second area, and then fit one dipole less well.
    far = head.patches(rng)[1][0]
    fields += (
        rng.uniform(0, 0.4) * far * np.linalg.norm(fields[0]) / np.linalg.norm(far)
    )
    add_discharges(raw, fields, waveform, times, height, rng, variability)
    return Case(kind, raw, times, waveform.width)


def with_mimic(
    raw: mne.io.BaseRaw, head: SphereHead, kind: str, rng: np.random.Generator
) -> Case:
    """Add an artefact or a normal pattern to a copy of the first minute."""
    raw = raw.copy().crop(0, 60)
    Mimics(raw, head, rng).add(kind)
    return Case(kind, raw, np.zeros(0))
