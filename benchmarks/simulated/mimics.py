"""What readers and detectors mistake for discharges in scalp EEG."""

from collections.abc import Iterator

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import expit

from mne_beamplus._linalg.filters import unit_rows
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import EYES, HEART, add_fields
from simulated.discharges import SphereHead, Waveform

ARTEFACTS = (
    "blinks",
    "lateral eye spikes",
    "muscle",
    "chewing",
    "electrode pops",
    "movement",
    "heartbeat",
    "pulse",
)
RHYTHMS = ("alpha", "mu", "wicket")
VARIANTS = ("vertex waves", "lambda waves", "POSTS")


class Mimics:
    """Adds one kind at a time to a loaded EEG, at the sizes that textbooks give."""

    def __init__(
        self, raw: mne.io.BaseRaw, head: SphereHead, rng: np.random.Generator
    ) -> None:
        self.raw, self.head, self.rng = raw, head, rng
        self.pos, self.sfreq = head.channels.positions(raw.info), raw.info["sfreq"]
        self.side = rng.choice([-1.0, 1.0])
        self.times = signals.random_times(
            max(round(raw.duration / 6), 2), raw.duration, rng
        )

    def add(self, kind: str) -> Array:
        """Add a kind of `ARTEFACTS`, `RHYTHMS` or `VARIANTS`, and return its times."""
        for field, course, volts in getattr(
            self, "_" + kind.lower().replace(" ", "_")
        )():
            size = volts * self.rng.uniform(0.7, 1.4) / abs(field).max()
            add_fields(
                self.raw,
                list(self.head.channels.names),
                size * field[None],
                course[None],
            )
        return self.times

    def _train(self, shape: signals.Shape, times: Array | None = None) -> Array:
        """Repeat a shape with sizes that vary."""
        parts = np.array_split(
            self.rng.permutation(self.times if times is None else times), 4
        )
        return np.sum(
            [
                size * signals.train(shape, part, self.raw.n_times, self.sfreq)
                for size, part in zip((0.7, 0.9, 1.1, 1.3), parts, strict=True)
            ],
            axis=0,
        )

    def _near(self, point: ArrayLike, reach: float) -> Array:
        """Return a field that falls off along the scalp, as from outside the skull."""
        distance = np.linalg.norm(self.pos - point, axis=1)
        return np.exp(-(distance - distance.min()) / reach)

    def _cortex(self, *directions: ArrayLike) -> Array:
        """Return the field of outward patches under these directions."""
        outward = unit_rows(
            np.repeat(unit_rows(np.array(directions, float)), 8, axis=0)
            + signals.in_ball(8 * len(directions), 0.25, self.rng)
        )
        return self.head.fields(self.head.centre + 0.065 * outward, outward).sum(axis=0)

    def _rhythm(self, hertz: float, arch: float, seconds: float) -> Array:
        """Return runs that wax and wane; an ``arch`` sharpens one side of each wave."""
        drift = (
            np.cumsum(self.rng.standard_normal(self.raw.n_times))
            * 0.8
            / self.sfreq**0.5
        )
        phase = 2 * np.pi * hertz * self.raw.times + drift
        return self._train(lambda t: signals.bump(t, 0, seconds / 4)) * (
            np.cos(phase) + arch * np.cos(2 * phase)
        )

    def _bursts(
        self, times: Array, seconds: float, sides: list[float]
    ) -> Iterator[tuple]:
        """Yield motor units of the temporal muscles, which fire at random during bursts."""
        drive = self._train(lambda t: signals.bump(t, 0, seconds / 4), times)
        for side in np.repeat(sides, 4):
            fires = self.rng.random(self.raw.n_times) < 40 * drive / self.sfreq
            twitch = np.diff(signals.bump(np.arange(-6, 7) / self.sfreq, 0, 0.004))
            course = np.convolve(
                fires * self.rng.uniform(0.5, 1, len(fires)),
                twitch / twitch.max(),
                "same",
            )
            place = np.array([0.08 * side, 0.02, 0.02]) + signals.in_ball(
                1, 0.035, self.rng
            )
            yield self._near(place, 0.025), course, 1e-4

    def _blinks(self) -> Iterator[tuple]:
        yield (
            sum(self._near(eye, 0.035) for eye in EYES),
            self._train(signals.blink),
            2e-4,
        )

    def _lateral_eye_spikes(self) -> Iterator[tuple]:
        left, right = (self._near(eye * [2, 0.8, 1], 0.035) for eye in EYES)
        twitch = self._train(lambda t: signals.bump(t, 0, 0.006))
        yield left if self.side < 0 else right, -twitch, 6e-5
        gaze = self._train(
            lambda t: expit((t - 0.03) / 0.008) * expit((0.4 - t) / 0.04)
        )
        yield self.side * (right - left), gaze, 8e-5

    def _muscle(self) -> Iterator[tuple]:
        yield from self._bursts(self.times, self.rng.uniform(0.2, 1.0), [self.side])

    def _chewing(self) -> Iterator[tuple]:
        self.times = (self.times[::3, None] + 0.75 * np.arange(6)).ravel()
        yield from self._bursts(self.times, 0.35, [-1, 1])
        tongue = self._train(lambda t: signals.bump(t, 0.2, 0.12))
        yield self._near([0, 0.07, -0.05], 0.06), tongue, 5e-5

    def _electrode_pops(self) -> Iterator[tuple]:
        one = np.arange(len(self.pos)) == self.rng.integers(len(self.pos))
        yield self.side * one, self._train(signals.electrode_pop), 1.5e-4

    def _movement(self) -> Iterator[tuple]:
        for _ in range(5):  # each lead swings by itself
            swing = ndimage.gaussian_filter1d(
                self.rng.standard_normal(self.raw.n_times), 0.03 * self.sfreq
            )
            jolts = self._train(lambda t: signals.bump(t, 0, 0.15))
            yield (
                self.rng.standard_normal(len(self.pos)) ** 3,
                jolts * swing / swing.std(),
                1e-4,
            )

    def _beats(self) -> Array:
        period = self.rng.uniform(0.6, 1.1)
        beats = np.cumsum(
            self.rng.normal(period, 0.03 * period, int(self.raw.duration / period))
        )
        return np.asarray(beats[beats < self.raw.duration])

    def _heartbeat(self) -> Iterator[tuple]:
        self.times, away = self._beats(), self.pos - HEART
        field = (
            away
            @ [-1.0, *self.rng.uniform(-0.6, 0.6, 2)]
            / np.linalg.norm(away, axis=1) ** 3
        )
        yield field - field.mean(), self._train(signals.heartbeat), 4e-5

    def _pulse(self) -> Iterator[tuple]:
        self.times = self._beats()
        wave = self._train(
            lambda t: np.where(
                t < 0, signals.bump(t, 0, 0.03), signals.bump(t, 0, 0.15)
            )
        )
        yield self._near(self.rng.choice(self.pos), 0.008), wave, 6e-5

    def _alpha(self) -> Iterator[tuple]:
        yield (
            self._cortex([0.4, -1, 0.2], [-0.3, -1, 0.2]),
            self._rhythm(10, 0.1, 1.5),
            7e-5,
        )

    def _mu(self) -> Iterator[tuple]:
        yield (
            -self._cortex([0.7 * self.side, 0, 1]),
            self._rhythm(10.5, 0.35, 1.2),
            5e-5,
        )

    def _wicket(self) -> Iterator[tuple]:
        yield -self._cortex([self.side, 0.1, -0.1]), self._rhythm(8, 0.35, 0.7), 9e-5

    def _vertex_waves(self) -> Iterator[tuple]:
        width, trough = self.rng.uniform([0.11, 0.1], [0.22, 0.5])
        shape = Waveform(width, 0.5, 1.6, trough)
        yield (
            -self._cortex([0.15, 0, 1], [-0.15, 0, 1]),
            self._train(shape.sharp),
            1.2e-4,
        )

    def _lambda_waves(self) -> Iterator[tuple]:
        shape = Waveform(0.15, 0.45, 1.5, trough=0.15)
        yield (
            self._cortex([0.25, -1, 0.1], [-0.25, -1, 0.1]),
            self._train(shape.sharp),
            4e-5,
        )

    def _posts(self) -> Iterator[tuple]:
        self.times = (self.times[:, None] + 0.23 * np.arange(3)).ravel()
        shape = Waveform(0.11, 0.4, 1.4, trough=0.15)
        yield (
            self._cortex([0.3, -1, 0.1], [-0.25, -1, 0.1]),
            self._train(shape.sharp),
            6e-5,
        )
