"""What a reader would note of a cluster: its shape, its field, and its company.

No feature asks whether one dipole explains the field, which real discharges often deny. A
dipole serves only as the rival of the eyes.
"""

from dataclasses import dataclass

import numpy as np

from ..._forward.dipole_model import span_of
from ..._inputs.reading.flashes import flash_trains
from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, unit_rows
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..head import Head
from ..noise import NoiseModel
from ..parameters import (
    COMPANY,
    FAINT_FIELD,
    HALF_DISCHARGE,
    HEAVY_LOADING,
    MOST_COMPARED,
    PEAK_REACH,
    REFRACTORY,
    SCALES,
    USUAL_MODEL_ERROR,
)
from ..records import Cluster, Run, rhythmicity_at
from ..sensors import CENTRE, EYES, HEART, SensorArray, Sides
from ..wavelets import transform
from .rhythm import follows_flashes
from .waveform import Shape, mean_likeness

CLINICAL_DIMS = 18  # of 19 electrodes
NOT_CONNECTED = 1e-9  # volts


@dataclass(frozen=True)
class Features:
    """A cluster, measured. Shares run from 0 to 1."""

    events: Events
    threshold: float
    n_averaged: int
    minutes: float  # of the recording
    shape: Shape
    height: float  # of a typical event, in standard deviations
    prominence: float  # its field at the sensors, over the RMS of all their background
    company: float  # the largest like waves before and after an event, as a share of it
    unrest: float  # the fast activity around the events, over that of the background
    rhythmicity: (
        float  # of the runs of spike-and-wave around the events; 0 outside them
    )
    waves_alike: float
    fields_alike: float
    one_sensor: float  # the share of a typical event's field that one sensor explains
    one_field: float  # the share of the mean event that one fixed field explains
    roughness: float  # its power in fields that the brain hardly makes, over a dipole's
    eyes: float  # the share of the mean event that the eyes explain
    eyes_over_brain: (
        float  # what the best source leaves of the field, over what the eyes do
    )
    heart: float  # the share of the field that the heart explains
    ecg: float | None  # the share of the ECG that is locked to the marks
    eog: float | None  # the peak of the locked EOG, in volts
    mean_sides: Sides
    event_sides: Sides  # of single events, with all that happens beside them
    largest_at: Array  # (3,): the direction of the sensor with the largest peak
    largest_eeg: float  # volts, with its sign; 0 without EEG
    photic: bool = False  # whether the events follow flashes

    @property
    def count(self) -> int:
        """The number of marks above the threshold."""
        return len(self.events.above(self.threshold))


class FeatureExtractor:
    """Measures the clusters of one recording."""

    def __init__(
        self,
        blocks: Blocks,
        noise: NoiseModel,
        head: Head,
        array: SensorArray,
        runs: list[Run],
    ) -> None:
        self.blocks, self.noise, self.array, self.runs = blocks, noise, array, runs
        self.flashes = flash_trains(blocks.recording.reader)
        into = blocks.basis @ blocks.whitener
        self.brain = head.scanner(np.eye(len(into)))
        self.each_sensor = unit_rows(into.T)
        self.eyes, self.heart = (
            span_of(array.fields_of(points) @ into.T) for points in (EYES, HEART)
        )
        fields = head.coarse_fields.reshape(-1, len(into))
        gram = fields.T @ fields / np.sum(fields**2)
        faint = np.linalg.inv(gram / FAINT_FIELD + np.eye(len(gram)))
        self.rough = faint / np.sum(faint * gram)

    def __call__(self, cluster: Cluster, threshold: float) -> Features:
        """Take every measure of a cluster."""
        blocks, used, mean = self.blocks, cluster.averaged, cluster.mean
        pattern, scale = cluster.template.pattern, cluster.scale
        waves, field = (
            blocks.waves_at(used.samples)[:, scale],
            unit_rows(cluster.topography),
        )
        epochs = blocks.epochs(used.samples)

        broad = self.noise.broadband
        weights = loaded_inverse(broad, HEAVY_LOADING, len(broad)) @ pattern
        weights /= weights @ pattern
        traces = weights @ blocks.basis @ epochs[:, : blocks.rank]
        shape = Shape.of(cluster.weights @ traces, blocks.sfreq, 4 * SCALES[scale])
        lags = abs(np.arange(mean.shape[1]) - shape.peak) / blocks.sfreq
        core = traces[:, lags < HALF_DISCHARGE]
        whole = blocks.basis @ mean[:, lags < HALF_DISCHARGE]
        company, unrest = self._surroundings(traces, weights, shape, scale)
        ecg, eog = (
            epochs[:, blocks.rank + np.flatnonzero(blocks.auxiliary == kind)][
                ..., lags < REFRACTORY
            ]
            for kind in ("ecg", "eog")
        )
        at_peak = blocks.colorer @ mean[:, shape.peak]
        largest = self.array.largest(at_peak)
        # More sensors add noise, which must not lower a grade.
        surplus = max(len(field) - CLINICAL_DIMS, 0)
        return Features(
            cluster.events,
            threshold,
            len(used),
            blocks.minutes,
            shape,
            height=float(np.median(used.zscores)),
            prominence=float(
                np.linalg.norm(cluster.topography)
                / self.noise.cov[scale].trace() ** 0.5
            ),
            company=company,
            unrest=unrest,
            rhythmicity=float(rhythmicity_at(used.samples, self.runs).mean()),
            waves_alike=mean_likeness(core - core.mean(axis=1, keepdims=True)),
            fields_alike=mean_likeness(waves @ self.noise.whiteners[scale].T, surplus),
            one_sensor=float(
                np.median(((unit_rows(waves) @ self.each_sensor.T) ** 2).max(axis=1))
            ),
            one_field=float(divide(np.linalg.norm(whole, 2) ** 2, np.sum(whole**2))),
            roughness=float(field @ self.rough @ field),
            eyes=float(divide(np.sum((self.eyes @ whole) ** 2), np.sum(whole**2))),
            eyes_over_brain=float(
                (USUAL_MODEL_ERROR + 1 - np.sum(self.brain.explained(field[None]) ** 2))
                / (USUAL_MODEL_ERROR + 1 - np.sum((self.eyes @ field) ** 2))
            ),
            heart=float(np.sum((self.heart @ field) ** 2)),
            ecg=_locked_share(np.diff(ecg)),  # its slope, which drift does not reach
            eog=float(abs(eog.mean(axis=0)).max())
            if (_locked_share(eog) or 0) > 1 / 2
            else None,
            mean_sides=self.array.sides(blocks.colorer @ mean[:, lags < REFRACTORY]),
            event_sides=self._event_sides(epochs, lags < REFRACTORY),
            largest_at=unit_rows(self.array.positions[largest] - CENTRE),
            largest_eeg=float(at_peak[largest] * (self.array.types[largest] == "eeg")),
            photic=follows_flashes(cluster.events.above(threshold).times, self.flashes),
        )

    def _event_sides(self, epochs: Array, near: Array) -> Sides:
        """Compare the sides in single events, each of which counts alike."""
        blocks = self.blocks
        few = epochs[spread_out(np.arange(len(epochs)), MOST_COMPARED), : blocks.rank][
            ..., near
        ]
        events = blocks.colorer @ blocks.basis.T @ blocks.basis @ few
        events -= events.mean(axis=2, keepdims=True)
        sizes = np.linalg.norm(events[:, self.array.main], axis=(1, 2), keepdims=True)
        return self.array.sides(np.hstack(list(divide(events, sizes))))

    def _surroundings(
        self, traces: Array, weights: Array, shape: Shape, scale: int
    ) -> tuple[float, float]:
        """Return the `Features.company` and `Features.unrest` of a virtual sensor's events."""
        blocks = self.blocks
        waves = transform(traces, blocks.wavelets)
        lags = abs(np.arange(traces.shape[1]) - shape.peak) / blocks.sfreq
        own = min(max(0.6 * shape.width, 2.6 * SCALES[scale]), COMPANY / 2)
        beside = (lags > own) & (lags < COMPANY)
        tops = abs(waves[scale][:, lags < 2 * PEAK_REACH]).max(axis=1)
        # A rhythm has waves on both sides, and a double spike on one.
        sides = np.split(waves[scale] * beside, [shape.peak], axis=1)
        company = np.median(
            divide(np.mean([side.max(axis=1) for side in sides], axis=0), tops)
        )
        close = (lags > min(max(own, 2 * PEAK_REACH), 0.8 * REFRACTORY)) & (
            lags < HALF_DISCHARGE
        )
        # The flanks of a very strong discharge are no unrest.
        usual = weights @ self.noise.cov[0] @ weights + (0.05 * np.median(tops)) ** 2
        return float(company), float(
            np.median((waves[0][:, close] ** 2).mean(axis=1)) / usual
        )


def _locked_share(epochs: Array) -> float | None:
    """Return the share of power that survives averaging; None without a live channel."""
    power = (epochs.astype(float) ** 2).mean(axis=0).sum(axis=1)
    if power.max(initial=0.0) < NOT_CONNECTED**2:
        return None
    return float(divide((epochs.mean(axis=0) ** 2).sum(axis=1), power).max())
