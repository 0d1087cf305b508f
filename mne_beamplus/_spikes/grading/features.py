"""What a reader would note of a candidate: its shape, its field, and its company."""

from dataclasses import dataclass

import numpy as np
from mne.transforms import apply_trans

from ..._forward.dipole_model import span_of
from ..._inputs.whitening.sensors import SensorSpace
from ..._linalg.correlate import correlate
from ..._linalg.covariance import loaded_inverse
from ..._linalg.filters import divide, unit_rows
from ..._linalg.types import Array
from ..blocks import EDGE, SCALES
from ..clustering.templates import Candidate, Lesson, Search
from ..detection.matching import Marks
from ..detection.seeds import REFRACTORY
from ..sources.dipole import Fit, Scanner
from .topography import EYES, HEART, SensorArray
from .waveform import PEAK_REACH, Shape, is_periodic, mean_likeness

# Seconds around a discharge in which other waves of its kind make it part of a rhythm.
COMPANY = 0.4
# Of the mean variance. So heavy a loading shows a waveform much as the sensors do.
SHAPE_LOADING = 0.5
CLINICAL_DIMS = 18  # of 19 electrodes
NOT_CONNECTED = 1e-9  # volts


@dataclass(frozen=True)
class Evidence:
    """A candidate, measured. Shares run from 0 to 1."""

    marks: (
        Marks  # with those below the threshold; a negative one has the other polarity
    )
    sfreq: float
    threshold: float
    lesson: Lesson
    fit: Fit
    mean: Array  # (rank, n_lags): the mean event, whitened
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
        return int((abs(self.marks.heights) > self.threshold).sum())

    @property
    def periodic(self) -> bool:
        """Whether the events recur at nearly regular intervals."""
        return is_periodic(self.marks.samples / self.sfreq)


class Examiner:
    """Measures the candidates of one search."""

    def __init__(self, search: Search, space: SensorSpace, array: SensorArray) -> None:
        self.search, self.array, blocks = search, array, search.blocks
        self.colour = space.unwhiten(np.eye(space.rank))
        self.plain = Scanner.of(search.locator.coarse_fields, np.eye(len(blocks.basis)))
        self.depths = array.distance_to(
            search.locator.model.sources.positions[search.locator.coarse]
        )
        into = blocks.basis @ blocks.whitener
        self.each_sensor = unit_rows(into.T)

        self.eyes, self.heart = (
            span_of(array.fields_of(points) @ into.T) for points in (EYES, HEART)
        )

    def __call__(self, candidate: Candidate, threshold: float) -> Evidence:
        """Average a candidate's events, fit a dipole, and take every measure."""
        search, blocks = self.search, self.search.blocks
        # With no threshold the marks are the user's, and all of them count.
        used = (
            search.steering(candidate.marks) if threshold else candidate.marks.thinned()
        )
        waves = search.waves_at(used.samples)
        lesson = search.learn(candidate.template, waves)
        pattern, scale, field = (
            lesson.template.pattern,
            lesson.scale,
            unit_rows(lesson.topography),
        )
        epochs = blocks.epochs(used.samples)
        mean = np.tensordot(lesson.trust, epochs[:, : blocks.rank], 1)

        broad = search.cov.sum(axis=0)
        weights = loaded_inverse(broad, SHAPE_LOADING, len(broad)) @ pattern
        traces = weights / (weights @ pattern) @ blocks.basis @ epochs[:, : blocks.rank]
        shape = Shape.of(lesson.trust @ traces, blocks.sfreq, 4 * SCALES[scale])
        lags = abs(np.arange(mean.shape[1]) - shape.peak) / blocks.sfreq
        core = traces[:, lags < EDGE]
        whole = blocks.basis @ mean[:, lags < EDGE]
        company, unrest = self._surroundings(
            traces, weights / (weights @ pattern), shape, scale
        )
        ecg, eog = (
            epochs[:, blocks.rank + np.flatnonzero(blocks.auxiliary == kind)][
                ..., lags < REFRACTORY
            ]
            for kind in ("ecg", "eog")
        )
        fit = search.locator.fit(lesson.topography, lesson.noise)
        symmetry, balance, breadth = self.array.symmetry(
            self.colour @ mean[:, lags < REFRACTORY]
        )
        largest_at, largest_eeg = self.array.largest(self.colour @ mean[:, shape.peak])
        # More sensors add noise that no source explains. It must not lower a grade.
        surplus = max(1 - CLINICAL_DIMS / len(field), 0.0)

        def without_surplus(share: float, metric: Array) -> float:
            noise = np.sum(metric @ lesson.noise * metric) / np.sum(
                (metric @ lesson.topography) ** 2
            )
            return share / (1 - surplus * min(noise, 1 - share))

        return Evidence(
            candidate.marks,
            blocks.sfreq,
            threshold,
            lesson,
            fit,
            mean,
            shape,
            minutes=blocks.recording.seconds / 60,
            height=float(np.median(used.heights)),
            prominence=float(
                np.linalg.norm(lesson.topography) / search.cov[scale].trace() ** 0.5
            ),
            company=company,
            unrest=unrest,
            waves_alike=mean_likeness(core - core.mean(axis=1, keepdims=True)),
            fields_alike=mean_likeness(
                waves[:, scale] @ search.whiteners[scale].T, surplus * len(field)
            ),
            one_sensor=float(((self.each_sensor @ field) ** 2).max()),
            one_source=without_surplus(
                float((self.plain.best(field[None])[1] ** 2).sum()), np.eye(len(field))
            ),
            whitened_source=without_surplus(fit.share, fit.metric),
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
        """Return the `Evidence.company` and `Evidence.unrest` of a virtual sensor's events."""
        blocks = self.search.blocks
        reach = blocks.kernels.shape[1] // 2
        waves = correlate(
            np.pad(traces, ((0, 0), (reach, reach)), "edge"), blocks.kernels
        )
        lags = abs(np.arange(traces.shape[1]) - shape.peak) / blocks.sfreq
        own = min(max(0.6 * shape.width, 2.6 * SCALES[scale]), COMPANY / 2)
        beside = (lags > own) & (lags < COMPANY)
        tops = abs(waves[scale][:, lags < 2 * PEAK_REACH]).max(axis=1)
        # A rhythm has waves on both sides, and a double spike on one.
        sides = np.split(waves[scale] * beside, [shape.peak], axis=1)
        company = np.median(
            divide(np.mean([side.max(axis=1) for side in sides], axis=0), tops)
        )
        close = (lags > min(max(own, 2 * PEAK_REACH), 0.8 * REFRACTORY)) & (lags < EDGE)
        # The flanks of a very strong discharge are no unrest.
        usual = weights @ self.search.cov[0] @ weights + (0.05 * np.median(tops)) ** 2
        return float(company), float(
            np.median((waves[0][:, close] ** 2).mean(axis=1)) / usual
        )


def _locked_share(epochs: Array) -> float | None:
    """Return the share of power that survives averaging; None without a live channel."""
    power = (epochs.astype(float) ** 2).mean(axis=0).sum(axis=1)
    if power.max(initial=0.0) < NOT_CONNECTED**2:
        return None
    return float(divide((epochs.mean(axis=0) ** 2).sum(axis=1), power).max())
