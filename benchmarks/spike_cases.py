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


def dataset_of(control: Path) -> str:
    """Name the study that a healthy person's recording comes from."""
    return control.name.split("-")[0]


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
    if (
        kind == "varied"
    ):  # a patient's discharges reach from clear down into the background
        raw = _excerpt(raw, rng.choice([20, 60, 120, 300]), rng)
        count = max(round(rng.uniform(8, 25) * raw.duration / 60), 6)
        return raw, signals.random_times(count, raw.duration, rng), rng.uniform(2.5, 6)
    if kind == "rare":  # the fewer they are, the clearer a reader wants them
        n = rng.integers(1, 5)
        times = signals.random_times(n, raw.duration, rng)
        return raw.copy(), times, rng.uniform(10, 20) if n == 1 else rng.uniform(4.5, 9)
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
    """Add "sporadic", "varied", "rare" or "periodic" discharges, or "runs" of them."""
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
    variability = rng.uniform(0.05, 0.4) + 0.25 * (kind == "varied")
    add_discharges(raw, fields, waveform, times, height, rng, variability)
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
    variety, spread = (variety + 0.4, 0.5) if kind == "varied" else (variety, 0.2)
    raw = plain.copy()
    for time in times:
        event = mean + variety * (rng.choice(events) - mean)
        lags = stretch * np.exp(0.1 * rng.standard_normal()) * epochs.times
        span = slice(*np.searchsorted(raw.times, time + lags[[0, -1]]))
        added = CubicSpline(time + lags, event, axis=1)(raw.times[span])
        raw[:, span] = (
            raw[:, span][0] + size * np.exp(spread * rng.standard_normal()) * added
        )
    return Case(kind, _in_band_of(plain, raw), times, 0.2)


def with_mimic(
    raw: mne.io.BaseRaw, head: SphereHead, kind: str, rng: np.random.Generator
) -> Case:
    """Add an artefact or a normal pattern to a copy of up to two minutes."""
    plain = _excerpt(raw, rng.choice([20, 60, 60, 120]), rng)
    raw = plain.copy()
    times = Mimics(raw, head, rng).add(kind)
    return Case(kind, _in_band_of(plain, raw), times, 0.5)


def with_lead(case: Case, kind: str, volts: Array, name: str = "") -> Case:
    """Give a case one lead of a kind, in place of any that it has."""
    raw = case.raw.copy()
    raw.pick([i for i, own in enumerate(raw.get_channel_types()) if own != kind])
    info = mne.create_info([name or kind.upper()], raw.info["sfreq"], kind)
    lead = mne.io.RawArray(volts[None], info, raw.first_samp)
    return replace(case, raw=raw.add_channels([lead], force_update_info=True))


def with_copied_lead(
    case: Case, kind: str, gain: float, rng: np.random.Generator
) -> Case:
    """Add a lead that carries the electrode at which the case's events are largest."""
    eeg = case.raw.get_data("eeg")
    eeg -= eeg.mean(axis=0)
    eeg -= np.median(eeg, axis=1, keepdims=True)
    best = abs(eeg[:, case.raw.time_as_index(case.times)].mean(axis=1)).argmax()
    noise = 3e-6 * rng.standard_normal(eeg.shape[1])
    return with_lead(case, kind, gain * eeg[best] + noise)


def with_heart(
    raw: mne.io.BaseRaw, head: SphereHead, rng: np.random.Generator, *, ecg: bool
) -> Case:
    """Let a heartbeat reach the scalp: the person's own, if that was recorded.

    Its field is a slope across the head, and often has a peak at one low electrode. Only an
    ECG can give away a heart that beats irregularly, or has a field like the brain's.
    """
    raw = _excerpt(raw, rng.choice([10, 20, 60, 120]), rng)
    sfreq, channels = raw.info["sfreq"], sensors_of(raw.info)
    if "ecg" in raw:
        volts = mne.filter.filter_data(raw.get_data("ecg")[0], sfreq, 1, None)
        beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0] - raw.first_samp
        times = beats / sfreq
    else:
        jitter = rng.uniform(0.01, 0.3 if ecg else 0.06) * rng.standard_normal(300)
        times = np.cumsum(rng.uniform(0.55, 1.2) * np.exp(jitter))
        times, stretch = times[times < raw.duration - 0.5], rng.uniform(0.8, 1.8)
        volts = rng.uniform(4e-4, 2e-3) * signals.train(
            lambda t: signals.heartbeat(t / stretch), times, raw.n_times, sfreq
        )
    places = channels.positions(raw.info)
    field = places @ signals.on_sphere(1, rng)[0]
    field = (field - field.mean()) / field.std()
    field += rng.uniform(0, 0.4) * rng.standard_normal(len(field))
    low = places[rng.choice(np.argsort(places[:, 2])[: len(places) // 2])]
    peak = np.exp(-np.linalg.norm(places - low, axis=1) / 0.04)
    field += rng.uniform(-4, 4) * peak
    if ecg and rng.random() < 0.5:
        field = head.patches(rng)[1][0]
    size = np.exp(rng.uniform(*np.log([2, 15]))) * background_levels(raw)[0]
    field *= size / np.quantile(abs(volts), 0.998) / abs(field).max()
    add_fields(raw, list(channels.names), field[None], volts[None])
    case = Case("heartbeat", raw.pick("eeg"), times, 0.15)
    return with_lead(case, "ecg", volts) if ecg else case


def with_flashes(
    raw: mne.io.BaseRaw, head: SphereHead, rng: np.random.Generator
) -> Case:
    """Add an occipital response to slow flashes, and a channel that records them."""
    plain = _excerpt(raw, 60, rng)
    starts, rates = np.array([3, 20, 37]), rng.choice([1, 2, 3], 3)
    trains = [s + np.arange(0, 10, 1 / r) for s, r in zip(starts, rates, strict=True)]
    flashes = np.concatenate(trains[: rng.integers(1, 4)])
    direction = np.array([0, -1, 0.2]) + 0.2 * rng.standard_normal(3)
    fields = head.patches(rng, direction, crown=1)[1] * rng.choice([-1, 1])
    raw, times = plain.copy(), flashes + rng.uniform(0.07, 0.13)
    waveform = Waveform.draw(rng, (0.04, 0.12))
    add_discharges(raw, fields, waveform, times, rng.uniform(3, 12), rng, 0.1)
    pulses = np.zeros(raw.n_times)
    pulses[raw.time_as_index(flashes)] = 1e-3
    case = Case("flashes", _in_band_of(plain, raw), times, waveform.width)
    return with_lead(case, "misc", pulses, "Photic")
