"""What the stages of the scan hand to each other, besides events and the noise model.

Fields are in the dimensions of the search (`Blocks.basis`) unless a comment says otherwise.
"""

from dataclasses import dataclass, field

import numpy as np

from .._linalg.types import Array
from .events import Events, GivenMarks


@dataclass(frozen=True)
class Template:
    """What a kind of event looks like: its field, and its size at each scale."""

    pattern: Array  # (n_dims,), of unit length
    profile: Array  # (n_scales,)
    scale: int  # the scale with the highest z-score


@dataclass(frozen=True)
class Run:
    """A run of spike-and-wave."""

    spikes: Events  # one for each cycle, roughly timed
    frequency: float  # Hz
    rhythmicity: float  # the correlation of one cycle with the next
    sizes: Array  # its RMS at each sensor of `SensorArray.spread`

    @property
    def span(self) -> Array:
        """The seconds from before its first spike to the end of its last slow wave."""
        return self.spikes.times[[0, -1]] + np.array([-0.25, 0.75]) / self.frequency


def rhythmicity_at(samples: Array, runs: list[Run]) -> Array:
    """Return the rhythmicity of the run around each sample, or else 0."""
    values = np.zeros(len(samples))
    for run in runs:
        first, last = run.span * run.spikes.sfreq
        values[(samples >= first) & (samples <= last)] = run.rhythmicity
    return values


@dataclass(frozen=True)
class Cluster:
    """The events that one template owns."""

    marks: Events  # those that are listed and averaged
    faint: Events  # those below the threshold, which only show the timing
    template: Template
    is_given: bool = False  # whether the marks are the reader's
    is_named: bool = False  # whether the reader has also put them together
    # The samples of those marks that the search has added to the reader's.
    proposed: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def events(self) -> Events:
        """The marks and the faint events."""
        return self.marks + self.faint


@dataclass(frozen=True)
class MeanEvent:
    """The mean of a cluster's marks, and the noise of that mean."""

    averaged: Events  # the marks, or some from all over the recording if they are many
    weights: Array  # (n_averaged,): each one's share of the mean
    data: Array  # (rank, n_lags): in the wide band, whitened
    pattern: Array  # (n_dims,): the unit field of the template that the marks give
    scale: int  # the wavelet scale with the highest z-score
    topography: Array  # (n_dims,): the mean event at that scale
    noise_cov: Array  # (n_dims, n_dims): the covariance of that topography's error


@dataclass(frozen=True)
class Shape:
    """A mean discharge, which points up. Sizes are shares of its height."""

    peak: int  # the sample
    rise: float  # seconds from half the height to the peak
    fall: float
    tip: float  # its width at 80 % of the height over that at half: a bell has 0.57
    before: float  # the RMS of the slow activity before it
    after: float  # and after it

    @property
    def width(self) -> float:
        """The duration at the base, where the flanks' straight lines would end."""
        return 2 * (self.rise + self.fall)


@dataclass(frozen=True)
class Sides:
    """How evenly a field covers the head."""

    symmetry: float  # 1 for mirror images, and -1 for opposite ones
    balance: float  # the weaker side's power over the other's
    breadth: float  # the effective fraction of the sensors that carry the power


@dataclass(frozen=True)
class Features:
    """What a reader would note of a cluster. Shares run from 0 to 1."""

    count: int  # of its marks
    n_faint: int  # of its events below the threshold
    minutes: float  # of the recording
    height: float  # of a typical mark, in standard deviations
    prominence: float  # the norm of its topography, over the background's RMS
    shape: Shape
    # The largest similar waves beside an event, over its own peak.
    neighbour_ratio: float
    fast_power_ratio: float  # the fast activity around the events, over the usual
    waves_alike: float  # the mean cosine between the events' waveforms
    fields_alike: float  # and between their fields
    one_sensor: float  # the share of a typical event's field that one sensor explains
    one_field: float  # the share of the mean event that one fixed field explains
    roughness: float  # its power outside the lead fields' subspace, over a dipole's
    eyes: float  # the share of the mean event that the eyes explain
    # The residual of the best brain source, over that of the eyes.
    eyes_over_brain: float
    heart: float  # the share of the field that the heart explains
    mean_sides: Sides
    event_sides: Sides  # of single events, which include the background
    largest_at: Array  # (3,): the direction of the sensor with the largest peak
    largest_eeg: float  # volts, with its sign; 0 without EEG
    regularity: float  # the share of the intervals that are near the usual one
    steadiness: float  # how precisely the events keep a constant rate
    rate: float  # Hz, from the usual interval; 0 for a single event
    rhythmicity: float  # of the runs of spike-and-wave around the marks; 0 outside them
    ecg_evidence: float  # that an ECG lead shows a heart at all
    ecg_locking: float  # the share of that lead's power that is locked to the marks
    eog_ratio: float  # the locked EOG's peak over the largest that the brain would give
    flash_locking: float  # the share of the marks that follow flashes at one delay


@dataclass(frozen=True)
class Pattern:
    """How a cluster's events follow each other."""

    name: str  # "sporadic", "periodic" or "spike-and-wave"
    frequency: float | None  # Hz
    runs: Array  # (n, 2), in seconds


@dataclass(frozen=True)
class Summary:
    """All that the recording says of a cluster. No later stage needs the recording."""

    cluster: Cluster
    mean: MeanEvent
    features: Features
    pattern: Pattern

    @property
    def times(self) -> Array:
        """The marks in seconds, moved onto the peak of their mean."""
        shift = self.features.shape.peak - self.mean.data.shape[1] // 2
        return np.asarray(
            (self.cluster.marks.samples + shift) / self.cluster.marks.sfreq
        )

    def states(self, given: GivenMarks) -> Array:
        """Return what the reader has said of each mark, or else "proposed"."""
        is_proposed = np.isin(self.cluster.marks.samples, self.cluster.proposed)
        return np.where(is_proposed, "proposed", given.states_at(self.times))


@dataclass(frozen=True)
class Dipole:
    """The dipole that explains a topography best."""

    pos: Array  # (3,), head frame
    ori: Array  # (3,), head frame
    field: Array  # (n_dims,): the gain along ``ori``
    gof: float  # the share of the topography's whitened power that it explains
    refined: bool  # whether ``pos`` was free to leave the grid
    gain: Array  # (n_orient, n_dims): the fields of all orientations at ``pos``
    slopes: Array  # (3, n_dims): how the fitted topography changes with ``pos``
    sensitivity: Array  # (3, n_dims): how ``pos`` follows a change of the topography


GRADES = ("unlikely", "uncertain", "likely")


@dataclass(frozen=True)
class Grade:
    """Whether a cluster's events are epileptiform."""

    name: str  # one of GRADES
    flags: tuple[str, ...]  # the artefacts that they resemble
    log_odds: float  # that they are epileptiform
    generalised: float  # the probability that the discharges are generalised
    terms: dict[str, float]  # what each kind of evidence adds to the log odds
    accepted: int = 0  # how many of them the reader has accepted

    @property
    def is_generalised(self) -> bool:
        """Whether they are rather generalised than focal."""
        return self.generalised > 1 / 2


@dataclass(frozen=True)
class Candidate:
    """A cluster that has been summarised, graded and localised."""

    summary: Summary
    grade: Grade
    dipole: Dipole
    score: float  # from 0 to 1; it orders the foci
