"""What a reader would note of a cluster: its shape, its field, and its timing.

A dipole's goodness of fit is not a feature, because real discharges are often not dipolar. A
dipole is fitted only to compare its residual with that of the eyes' fields.
"""

import numpy as np

from ..._forward.dipole_model import span_of
from ..._inputs.reading.flashes import flash_trains
from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, unit_rows
from ..._linalg.threads import spread_out
from ..._linalg.types import Array
from ..blocks import Blocks
from ..head import ReducedHead
from ..noise import NoiseModel
from ..parameters import (
    FAINT_FIELD,
    HALF_DISCHARGE,
    NEIGHBOURHOOD,
    PEAK_REACH,
    REFRACTORY,
    SCALES,
    USUAL_MODEL_ERROR,
    WAVEFORM_LOADING,
)
from ..records import Cluster, Features, MeanEvent, Run, Shape, Sides, rhythmicity_at
from ..sensors import CENTRE, EYES, HEART, SensorArray
from ..wavelets import transform
from .locking import ecg_locking, eog_ratio, flash_locking
from .rhythm import regularity, steadiness, usual_interval
from .waveform import mean_likeness, shape_of

CLINICAL_DIMS = 18  # of 19 electrodes
N_SINGLE = 50  # the events whose sides are compared one by one


class FeatureExtractor:
    """Measures the clusters of one recording."""

    def __init__(
        self,
        blocks: Blocks,
        noise: NoiseModel,
        head: ReducedHead,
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

    def __call__(self, cluster: Cluster, event: MeanEvent) -> Features:
        """Take every measure of a cluster."""
        blocks, used, mean = self.blocks, event.averaged, event.data
        pattern, scale = event.pattern, event.scale
        waves = blocks.waves_at(used.samples)[:, scale]
        field = unit_rows(event.topography)
        epochs = blocks.epochs(used.samples)

        broad = self.noise.broadband
        weights = loaded_inverse(broad, WAVEFORM_LOADING, len(broad)) @ pattern
        weights /= weights @ pattern
        traces = weights @ blocks.basis @ epochs[:, : blocks.rank]
        shape = shape_of(event.weights @ traces, blocks.sfreq, 4 * SCALES[scale])
        lags = abs(np.arange(mean.shape[1]) - shape.peak) / blocks.sfreq
        core = traces[:, lags < HALF_DISCHARGE]
        whole = blocks.basis @ mean[:, lags < HALF_DISCHARGE]
        neighbours, fast_power = self._surroundings(traces, weights, shape, scale)
        ecg, eog = (
            epochs[:, blocks.rank + np.flatnonzero(blocks.auxiliary == kind)]
            for kind in ("ecg", "eog")
        )
        at_peak = blocks.colorer @ mean[:, shape.peak]
        largest = self.array.largest(at_peak)
        # More sensors add noise, which must not lower a grade.
        surplus = max(len(field) - CLINICAL_DIMS, 0)
        largest_eeg = float(at_peak[largest] * (self.array.types[largest] == "eeg"))
        evidence, locking = ecg_locking(ecg, lags < REFRACTORY, abs(largest_eeg))
        times = cluster.events.times
        return Features(
            count=len(cluster.marks),
            n_faint=len(cluster.faint),
            minutes=blocks.minutes,
            shape=shape,
            height=float(np.median(abs(used.zscores))),
            prominence=float(
                np.linalg.norm(event.topography) / self.noise.cov[scale].trace() ** 0.5
            ),
            neighbour_ratio=neighbours,
            fast_power_ratio=fast_power,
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
            mean_sides=self.array.sides(blocks.colorer @ mean[:, lags < REFRACTORY]),
            event_sides=self._event_sides(epochs, lags < REFRACTORY),
            largest_at=unit_rows(self.array.positions[largest] - CENTRE),
            largest_eeg=largest_eeg,
            regularity=regularity(times),
            steadiness=steadiness(times),
            rate=1 / usual_interval(times),
            ecg_evidence=evidence,
            ecg_locking=locking,
            eog_ratio=eog_ratio(eog[..., lags < REFRACTORY], abs(largest_eeg)),
            flash_locking=flash_locking(cluster.marks.times, self.flashes),
        )

    def _event_sides(self, epochs: Array, near: Array) -> Sides:
        """Compare the sides in single events, each of which counts alike."""
        blocks = self.blocks
        few = epochs[spread_out(np.arange(len(epochs)), N_SINGLE), : blocks.rank][
            ..., near
        ]
        events = blocks.colorer @ blocks.basis.T @ blocks.basis @ few
        events -= events.mean(axis=2, keepdims=True)
        sizes = np.linalg.norm(events[:, self.array.main], axis=(1, 2), keepdims=True)
        return self.array.sides(np.hstack(list(divide(events, sizes))))

    def _surroundings(
        self, traces: Array, weights: Array, shape: Shape, scale: int
    ) -> tuple[float, float]:
        """Return `Features.neighbour_ratio` and `fast_power_ratio` in a virtual sensor."""
        blocks = self.blocks
        waves = transform(traces, blocks.wavelets)
        lags = abs(np.arange(traces.shape[1]) - shape.peak) / blocks.sfreq
        own = min(max(0.6 * shape.width, 2.6 * SCALES[scale]), NEIGHBOURHOOD / 2)
        beside = (lags > own) & (lags < NEIGHBOURHOOD)
        tops = abs(waves[scale][:, lags < 2 * PEAK_REACH]).max(axis=1)
        # Both sides are averaged, because a rhythm has similar waves on both and a double spike
        # on only one.
        sides = np.split(waves[scale] * beside, [shape.peak], axis=1)
        neighbours = np.median(
            divide(np.mean([side.max(axis=1) for side in sides], axis=0), tops)
        )
        close = (lags > min(max(own, 2 * PEAK_REACH), 0.8 * REFRACTORY)) & (
            lags < HALF_DISCHARGE
        )
        # The second term keeps the tails of a very strong discharge from counting as fast
        # activity.
        usual = weights @ self.noise.cov[0] @ weights + (0.05 * np.median(tops)) ** 2
        return float(neighbours), float(
            np.median((waves[0][:, close] ** 2).mean(axis=1)) / usual
        )
