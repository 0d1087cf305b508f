"""What the stages of the scan hand to each other, besides events and the noise model.

Fields are in the dimensions of the search (`Blocks.basis`) unless a comment says otherwise.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.types import Array
from .events import Events


@dataclass(frozen=True)
class Template:
    """What a kind of event looks like: its field, and its size at each scale."""

    pattern: Array  # (n_dims,), of unit length
    profile: Array  # (n_scales,)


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
class Pattern:
    """How a cluster's events follow each other."""

    name: str  # "sporadic", "periodic" or "spike-and-wave"
    frequency: float | None  # Hz
    runs: Array  # (n, 2), in seconds


@dataclass(frozen=True, eq=False)
class Cluster:
    """Like events, with their mean and the noise of that mean."""

    events: Events  # some may be below the threshold
    template: Template
    averaged: Events  # those that the mean is made of
    weights: Array  # (n_averaged,): each one's share of the mean
    mean: Array  # (rank, n_lags): the mean event in the wide band, whitened
    scale: int  # the wavelet through which the events stand out most
    topography: Array  # (n_dims,): the mean through that wavelet
    noise_cov: Array  # (n_dims, n_dims): the covariance of that topography's error
    is_group: bool = False  # whether the reader has put these events together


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
    log_odds: float  # that they are epileptiform, above those that a likely focus needs
    generalised: float  # the chance that both hemispheres make them together
    accepted: int = 0  # how many of them the reader has accepted
