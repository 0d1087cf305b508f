"""Recordings with a known answer, made from the EEG of people without epilepsy."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from simulated.discharges import SphereHead, Waveform, add_discharges, background_levels
from simulated.mimics import Mimics

from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields


@dataclass(frozen=True)
class Case:
    """A recording, and the times of the events that were added to it."""

    kind: str
    raw: mne.io.BaseRaw
    times: Array
    width: float = 0.0

    def hits(self, marks: Array) -> Array:
        """Return which marks (rows) are on which events (columns)."""
        return abs(marks[:, None] - self.times) < 0.04 + self.width / 2


def controls() -> list[Path]:
    """List the recordings in the data folder that is named on the command line."""
    if len(sys.argv) < 2:
        sys.exit(f"Usage: {sys.argv[0]} DATA (see benchmarks/README.md)")
    return sorted(Path(sys.argv[1], "controls").glob("*.edf"))


def _in_band_of(before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Pass what was added through the amplifier's low-pass, like the rest."""
    sfreq, top = before.info["sfreq"], before.info["lowpass"]
    if top < 0.4 * sfreq:
        plain = before.get_data()
        after[:, :] = plain + mne.filter.filter_data(
            after.get_data() - plain, sfreq, None, top
        )
    return after


def _excerpt(
    raw: mne.io.BaseRaw, seconds: float, rng: np.random.Generator
) -> mne.io.BaseRaw:
    start = rng.uniform(0, max(raw.duration - seconds - 1, 0))
    return raw.copy().crop(start, min(start + seconds, raw.times[-1]))


def _timing(
    raw: mne.io.BaseRaw, kind: str, rng: np.random.Generator
) -> tuple[mne.io.BaseRaw, Array, float]:
    """Return a copy of a fitting length, the times of its events, and their height."""
    if kind == "periodic":
        raw = _excerpt(raw, rng.choice([10, 20, 50]), rng)
        jitter = rng.uniform(0.08, 0.3) * rng.standard_normal(140)
        times = np.cumsum(rng.uniform(0.45, 2.0) * np.exp(jitter))
        return raw, times[times < raw.duration - 0.5], rng.uniform(2.5, 8)
    if kind == "runs":
        raw = _excerpt(raw, rng.choice([30, 60, 120]), rng)
        period = 1 / rng.uniform(1.7, 5)
        runs = [
            start + np.cumsum(rng.normal(period, 0.05 * period, rng.integers(4, 14)))
            for start in np.arange(2, raw.duration - 10, rng.uniform(15, 50))
        ]
        return raw, np.concatenate(runs), rng.uniform(5, 15)
    if kind == "single":
        return (
            raw.copy(),
            signals.random_times(1, raw.duration, rng),
            rng.uniform(10, 20),
        )
    raw = _excerpt(raw, rng.choice([60, 120, 600]), rng)
    rate = np.exp(rng.uniform(*np.log([1, 15]))) / (4 if raw.duration > 360 else 1)
    times = signals.random_times(
        max(round(rate * raw.duration / 60), 3), raw.duration, rng
    )
    return raw, times, np.exp(rng.uniform(*np.log([3.5, 16])))


def with_focus(
    raw: mne.io.BaseRaw,
    head: SphereHead,
    kind: str,
    rng: np.random.Generator,
    *,
    generalised: bool = False,
    direction: Array | None = None,
) -> Case:
    """Add "sporadic", "periodic" or "single" discharges, or "runs" of them, to a copy."""
    plain, times, height = _timing(raw, kind, rng)
    waveform = Waveform.draw(rng, (0.03, 0.08) if kind == "runs" else (0.025, 0.2))
    if kind == "runs":
        waveform = replace(waveform, slow=rng.uniform(0.6, 1.2))
    if generalised:
        fields = head.both_hemispheres(rng) * rng.choice([-1, 1])
    else:
        fields = head.patches(rng, direction, crown=rng.uniform(0, 1))[1]
        # Real discharges often reach a second area, and then fit one dipole less well.
        far = head.patches(rng)[1][0]
        fields += (
            rng.uniform(0, 0.5) * far * np.linalg.norm(fields[0]) / np.linalg.norm(far)
        )
    raw = plain.copy()
    add_discharges(raw, fields, waveform, times, height, rng, rng.uniform(0.05, 0.4))
    return Case(kind, _in_band_of(plain, raw), times, waveform.width)


def with_recorded(
    raw: mne.io.BaseRaw, epochs: mne.Epochs, kind: str, rng: np.random.Generator
) -> Case:
    """Add a patient's discharges to a copy, mirrored or inverted by lot."""
    theirs, ours = (
        epochs.info,
        mne.pick_info(raw.info, mne.pick_types(raw.info, eeg=True)),
    )
    places, own = (sensors_of(info).positions(info) for info in (theirs, ours))
    picks = KDTree(own).query(places * [rng.choice([-1, 1]), 1, 1])[1]
    picks, rows = np.unique(picks, return_index=True)
    plain, times, height = _timing(
        raw.copy().pick([ours.ch_names[i] for i in picks]), kind, rng
    )
    events = epochs.get_data()[:, rows] * signal.windows.tukey(len(epochs.times), 0.4)
    events -= events.mean(axis=1, keepdims=True)
    mean = events.mean(axis=0)
    size = rng.choice([-1, 1]) * height * background_levels(plain)[0]
    size /= abs(mean[:, abs(epochs.times) < 0.05]).max()
    variety, stretch = rng.uniform(0, 0.6), np.exp(0.15 * rng.standard_normal())
    raw = plain.copy()
    for time in times:
        event = mean + variety * (rng.choice(events) - mean)
        lags = stretch * np.exp(0.1 * rng.standard_normal()) * epochs.times
        span = slice(*np.searchsorted(raw.times, time + lags[[0, -1]]))
        added = CubicSpline(time + lags, event, axis=1)(raw.times[span])
        raw[:, span] = (
            raw[:, span][0] + size * np.exp(0.2 * rng.standard_normal()) * added
        )
    return Case(f"recorded, {kind}", _in_band_of(plain, raw), times, 0.2)


def with_mimic(
    raw: mne.io.BaseRaw, head: SphereHead, kind: str, rng: np.random.Generator
) -> Case:
    """Add an artefact or a normal pattern to a copy of up to two minutes."""
    plain = _excerpt(raw, rng.choice([20, 60, 60, 120]), rng)
    raw = plain.copy()
    times = Mimics(raw, head, rng).add(kind)
    return Case(kind, _in_band_of(plain, raw), times, 0.5)


def with_own_ecg(raw: mne.io.BaseRaw, rng: np.random.Generator) -> Case:
    """Let the recorded heartbeat reach the scalp from any direction."""
    raw = _excerpt(raw, rng.choice([15, 60, 120]), rng)
    ecg = mne.filter.filter_data(raw.get_data("ecg")[0], raw.info["sfreq"], 1, None)
    channels = sensors_of(raw.info)
    field = channels.positions(raw.info) @ signals.on_sphere(1, rng)[0]
    field = (
        field
        - field.mean()
        + rng.uniform(0, 0.4) * field.std() * rng.standard_normal(len(field))
    )
    size = rng.uniform(2, 10) * background_levels(raw)[0] / np.quantile(abs(ecg), 0.998)
    add_fields(
        raw, list(channels.names), size * field[None] / abs(field).max(), ecg[None]
    )
    return Case("own ECG", raw, np.zeros(0))
