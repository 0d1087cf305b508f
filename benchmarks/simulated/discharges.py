"""Discharges of many shapes in a head that is not the template, for the detector's tests."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from mne_beamplus._inputs.channels import sensors_of
from mne_beamplus._linalg.filters import field_along, unit_rows
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import add_fields

N_PATCH_DIPOLES = 12


@dataclass(frozen=True)
class Waveform:
    """A peak of height 1 at 0 s, with a shoulder, a trough and a slow wave."""

    width: float  # seconds at the base
    rise: float = 0.4  # the share of the width before the peak
    bluntness: float = 1.6  # 1 is a cusp, and 2 a bell
    trough: float = 0.3
    slow: float = 0.3
    shoulder: float = 0.0
    lead: float = 0.8  # widths by which the shoulder comes first

    @classmethod
    def draw(cls, rng: np.random.Generator, widths: tuple[float, float]) -> "Waveform":
        """Draw any shape that patients show."""
        return cls(
            float(np.exp(rng.uniform(*np.log(widths)))),
            rng.uniform(0.3, 0.6),
            rng.uniform(1.2, 2.4),
            rng.uniform(0.0, 0.7),
            rng.uniform(0.1, 0.6) * rng.choice([-1, 1]),
            rng.uniform(0.2, 0.6) * (rng.random() < 0.3),
            rng.uniform(0.5, 1.0) * rng.choice([-1, 1]),
        )

    def sharp(self, t: Array) -> Array:
        """Return the part without the slow wave."""

        def peak(t: Array) -> Array:
            half = self.width / 2 * np.where(t < 0, self.rise, 1 - self.rise)
            return np.asarray(2.0 ** -(abs(t / half) ** self.bluntness))

        trough = signals.bump(t, 0.75 * self.width, 0.3 * self.width)
        return (
            peak(t)
            + self.shoulder * peak(t + self.lead * self.width)
            - self.trough * trough
        )

    def wave(self, t: Array) -> Array:
        """Return the slow wave."""
        return self.slow * signals.bump(t, self.width + 0.11, 0.055)


class SphereHead:
    """The sensors around a sphere, with the electrodes a few millimetres out of place."""

    def __init__(self, info: mne.Info, rng: np.random.Generator) -> None:
        self.channels = sensors_of(info)
        self.info = mne.pick_info(
            info, self.channels.index_in(info["ch_names"]), verbose="error"
        )
        self.centre, self.radius = np.array([0.0, 0.012, 0.045]), 0.095
        eeg = self.channels.types == "eeg"
        for i in np.flatnonzero(eeg):
            self.info["chs"][i]["loc"][:3] += 0.003 * rng.standard_normal(3)
        self.sphere = mne.make_sphere_model(
            self.centre, self.radius if eeg.any() else None, verbose="error"
        )

    def fields(self, points: Array, moments: Array) -> Array:
        """Return (n, n_channels) for dipoles; the EEG is against its average."""
        src = mne.setup_volume_source_space(
            pos={"rr": points, "nn": unit_rows(moments)}, verbose="error"
        )
        gain = mne.make_forward_solution(
            self.info, None, src, self.sphere, verbose="error"
        )
        rows = self.channels.index_in(gain["sol"]["row_names"])
        fields = field_along(
            gain["sol"]["data"][rows].T.reshape(len(points), 3, -1), moments
        )
        if (eeg := self.channels.types == "eeg").any():
            fields[:, eeg] -= fields[:, eeg].mean(axis=1, keepdims=True)
        return fields

    def patches(
        self,
        rng: np.random.Generator,
        direction: Array | None = None,
        *,
        crown: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return a place on the cortex, and the fields (3, n_channels) at and beside it.

        A ``crown`` of 1 lies on a gyrus: nearer to the skull, and facing it.
        """
        if direction is None:
            direction = signals.on_sphere(1, rng)[0]
            direction[2] = 1.15 * abs(direction[2]) - 0.15
        pos = unit_rows(direction) * (rng.uniform(0.048, 0.064) + 0.01 * crown)
        centres = pos + np.array([[0.0], [0.012], [0.012]]) * signals.on_sphere(3, rng)
        facing = signals.on_sphere(1, rng) + np.array(
            [[0], [0.6], [0.6]]
        ) * signals.on_sphere(3, rng)
        facing -= 2 * crown * unit_rows(pos)
        n = 3 * N_PATCH_DIPOLES
        points = np.repeat(centres, N_PATCH_DIPOLES, axis=0) + signals.in_ball(
            n, 0.012, rng
        )
        points *= np.minimum(0.076 / np.linalg.norm(points, axis=1, keepdims=True), 1)
        moments = np.repeat(facing, N_PATCH_DIPOLES, axis=0) + 0.7 * signals.on_sphere(
            n, rng
        )
        fields = self.fields(self.centre + points, moments)
        return self.centre + pos, fields.reshape(3, N_PATCH_DIPOLES, -1).mean(axis=1)

    def both_hemispheres(self, rng: np.random.Generator) -> Array:
        """Return the fields (3, n_channels) of wide sheets of cortex on both sides."""
        middle = np.array([0.5, rng.uniform(-0.4, 1.2), rng.uniform(0.3, 1)])
        fields = []
        for _ in range(3):
            n = 3 * N_PATCH_DIPOLES
            right = unit_rows(unit_rows(middle) + signals.in_ball(n, 0.8, rng))
            outward = np.vstack([right, right * [-1, 1, 1]])
            sizes = np.repeat(np.exp(0.15 * rng.standard_normal(2)), n)
            moments = outward + 0.7 * signals.on_sphere(2 * n, rng)
            fields.append(sizes @ self.fields(self.centre + 0.065 * outward, moments))
            middle = middle + [0, 0.3, 0.3] * rng.standard_normal(3)
        return np.array(fields)


def background_levels(raw: mne.io.BaseRaw) -> Array:
    """Return for each sensor the robust RMS of its type from 1 to 40 Hz."""
    channels = sensors_of(raw.info)
    data = raw.get_data(list(channels.names), stop=round(30 * raw.info["sfreq"]))
    if (eeg := channels.types == "eeg").any():
        data[eeg] -= data[eeg].mean(axis=0)
    data = abs(mne.filter.filter_data(data, raw.info["sfreq"], 1, 40, verbose="error"))
    return (
        np.array([np.median(data[channels.types == t]) for t in channels.types])
        / 0.6745
    )


def add_discharges(
    raw: mne.io.BaseRaw,
    fields: Array,
    waveform: Waveform,
    times: Array,
    height: float,
    rng: np.random.Generator,
    variability: float = 0.2,
) -> None:
    """Add events of `SphereHead.patches`, whose largest sensor is ``height`` times the RMS.

    With more ``variability`` they differ more in size, width and spread.
    """
    sfreq, levels = raw.info["sfreq"], background_levels(raw)
    fields = height * fields / abs(fields / levels).max(axis=1, keepdims=True)
    courses, delay = np.zeros((3, raw.n_times)), rng.uniform(0.01, 0.025)
    spread, apart = rng.uniform(0, 0.4), rng.uniform(0, 1)
    for time in times:
        span = np.arange(
            max(round((time - 0.5) * sfreq), 0),
            min(round((time + 0.7) * sfreq), raw.n_times),
        )
        # Each sample is the mean over its own duration, as behind an amplifier's filter.
        t = (span + np.linspace(-0.4, 0.4, 5)[:, None]) / sfreq - time
        size, stretch, echo, other, shoulder = variability * rng.standard_normal(5)
        own = replace(
            waveform,
            width=waveform.width * np.exp(0.7 * stretch),
            shoulder=waveform.shoulder + shoulder,
        )
        parts = [
            own.sharp(t) + (1 - apart) * own.wave(t),
            (spread + echo) * own.sharp(t - delay),
            other * own.sharp(t) + apart * own.wave(t),
        ]
        courses[:, span] += np.exp(size) * np.mean(parts, axis=1)
    add_fields(raw, list(sensors_of(raw.info).names), fields, courses)
