"""What a reader would note of a candidate: its shape, its field, and its company."""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans

from ..._forward.dipole_model import span_of
from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..blocks import Blocks
from ..events import Events
from ..head import Head
from ..noise import NoiseModel
from ..parameters import HALF_DISCHARGE, REFRACTORY, SCALES
from ..records import Cluster, Dipole
from ..wavelets import transform
from .topography import EYES, HEART, SensorArray
from .waveform import PEAK_REACH, Shape, is_periodic, mean_likeness

# Seconds around a discharge in which other waves of its kind make it part of a rhythm.
COMPANY = 0.4
# Of the mean variance. So heavy a loading shows a waveform much as the sensors do.
SHAPE_LOADING = 0.5
CLINICAL_DIMS = 18  # of 19 electrodes
NOT_CONNECTED = 1e-9  # volts


@dataclass(frozen=True)
class Features:
    """A candidate, measured. Shares run from 0 to 1."""

    events: Events
    threshold: float
    n_averaged: int
    gof: float
    shape: Shape
    minutes: float  # of the recording
    height: float  # of a typical event, in standard deviations
    prominence: float  # its field at the sensors, over the RMS of all their background
    company: float  # the largest like waves before and after an event, as a share of it
    unrest: float  # the fast activity around the events, over that of the background
    waves_alike: float
    fields_alike: float
    one_sensor: float  # the share of the field that one sensor explains
    one_source: float  # and one dipole, without whitening
    whitened_source: float  # and with it
    eyes: float  # the share of the whole mean event that the eyes explain
    heart: float  # the share of the field that the heart explains
    ecg: float | None  # the share of the ECG that is locked to the marks
    eog: float | None  # the peak of the locked EOG, in volts
    symmetry: float
    balance: float
    breadth: float
    depth: float  # the share of the sources that lie nearer to the sensors
    sideways: float  # metres from the midline, to the right
    largest_at: Array  # (3,): the direction of the sensor with the largest peak
    largest_eeg: float  # volts, with its sign; 0 without EEG

    @property
    def count(self) -> int:
        """The number of marks above the threshold."""
        return len(self.events.above(self.threshold))

    @property
    def periodic(self) -> bool:
        """Whether the events recur at nearly regular intervals."""
        return is_periodic(self.events.times)


class FeatureExtractor:
    """Measures the clusters of one recording."""

    def __init__(
        self, blocks: Blocks, noise: NoiseModel, head: Head, array: SensorArray
    ) -> None:
        self.blocks, self.noise, self.array = blocks, noise, array
        self.plain = head.scanner(np.eye(len(blocks.basis)))
        self.depths = array.distance_to(head.coarse_positions)
        into = blocks.basis @ blocks.whitener
        self.each_sensor = unit_rows(into.T)
        self.eyes, self.heart = (
            span_of(array.fields_of(points) @ into.T) for points in (EYES, HEART)
        )

    def __call__(self, cluster: Cluster, fit: Dipole, threshold: float) -> Features:
        """Take every measure of a cluster."""
        blocks, used, mean = self.blocks, cluster.averaged, cluster.mean
        waves = blocks.waves_at(used.samples)
        pattern, scale = cluster.template.pattern, cluster.scale
        field = unit_rows(cluster.topography)
        epochs = blocks.epochs(used.samples)

        broad = self.noise.broadband
        weights = loaded_inverse(broad, SHAPE_LOADING, len(broad)) @ pattern
        traces = weights / (weights @ pattern) @ blocks.basis @ epochs[:, : blocks.rank]
        shape = Shape.of(cluster.weights @ traces, blocks.sfreq, 4 * SCALES[scale])
        lags = abs(np.arange(mean.shape[1]) - shape.peak) / blocks.sfreq
        core = traces[:, lags < HALF_DISCHARGE]
        whole = blocks.basis @ mean[:, lags < HALF_DISCHARGE]
        company, unrest = self._surroundings(
            traces, weights / (weights @ pattern), shape, scale
        )
        ecg, eog = (
            epochs[:, blocks.rank + np.flatnonzero(blocks.auxiliary == kind)][
                ..., lags < REFRACTORY
            ]
            for kind in ("ecg", "eog")
        )
        symmetry, balance, breadth = self.array.symmetry(
            blocks.colorer @ mean[:, lags < REFRACTORY]
        )
        largest_at, largest_eeg = self.array.largest(
            blocks.colorer @ mean[:, shape.peak]
        )
        # More sensors add noise that no source explains. It must not lower a grade.
        surplus = max(1 - CLINICAL_DIMS / len(field), 0.0)

        def without_surplus(share: float, metric: Array) -> float:
            noise = np.sum(metric @ cluster.noise_cov * metric) / np.sum(
                (metric @ cluster.topography) ** 2
            )
            return share / (1 - surplus * min(noise, 1 - share))

        return Features(
            cluster.events,
            threshold,
            len(used),
            fit.gof,
            shape,
            minutes=blocks.recording.seconds / 60,
            height=float(np.median(used.zscores)),
            prominence=float(
                np.linalg.norm(cluster.topography)
                / self.noise.cov[scale].trace() ** 0.5
            ),
            company=company,
            unrest=unrest,
            waves_alike=mean_likeness(core - core.mean(axis=1, keepdims=True)),
            fields_alike=mean_likeness(
                waves[:, scale] @ self.noise.whiteners[scale].T, surplus * len(field)
            ),
            one_sensor=float(((self.each_sensor @ field) ** 2).max()),
            one_source=without_surplus(
                float((self.plain.explained(field[None]) ** 2).sum()),
                np.eye(len(field)),
            ),
            whitened_source=without_surplus(fit.gof, fit.whitener),
            eyes=float(divide(np.sum((self.eyes @ whole) ** 2), np.sum(whole**2))),
            heart=float(np.sum((self.heart @ field) ** 2)),
            ecg=_locked_share(np.diff(ecg)),  # its slope, which drift does not reach
            eog=float(abs(eog.mean(axis=0)).max())
            if (_locked_share(eog) or 0) > 0.5
            else None,
            symmetry=symmetry,
            balance=balance,
            breadth=breadth,
            depth=float(np.mean(self.depths < self.array.distance_to(fit.pos))),
            sideways=float(apply_trans(self.array.from_head, fit.pos)[0]),
            largest_at=largest_at,
            largest_eeg=largest_eeg,
        )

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
