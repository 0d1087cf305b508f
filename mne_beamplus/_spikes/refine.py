"""Turn the events of a virtual sensor into a dipole, and a better virtual sensor."""

from dataclasses import dataclass

import numpy as np

from .._forward.field import InterpolatedField
from .._linalg.filters import unit_rows
from .._linalg.types import Array
from .locate import Fit, locate
from .maps import SourceStream
from .marks import Excerpt, Marks

# Seconds on either side of a mark: the sharp part of a spike, and all of it.
SHARP, WHOLE = 0.03, 0.1
# As ``reg``. It can be light: the background lacks the spikes, so a filter made
# from it cannot cancel them.
BACKGROUND_LOADING = 0.002
MOST_EVENTS = 100


@dataclass(frozen=True)
class Refinement:
    """A dipole fitted to some events, and how well they bear it out."""

    fit: Fit
    weights: Array  # (rank,): unit gain, and positive at most of the events
    support: float  # the number of events, each counted by its likeness to the rest
    stereotypy: float  # the RMS correlation between the events' waveforms
    channel_share: float  # as ``fit.share``, for the best single channel
    position_cov: Array  # (3, 3): the Cramér-Rao bound for the weighted average

    @property
    def score(self) -> float:
        """From 0 to 1: high for dipolar events that repeat with one waveform."""
        return self.fit.share * self.stereotypy * self.support / (self.support + 1)


def samples_in(seconds: float, stream: SourceStream) -> int:
    """Return a duration in samples of the stream, and at least one."""
    return max(round(seconds * stream.recording.sfreq), 1)


def refine(
    stream: SourceStream,
    excerpt: Excerpt,
    field: InterpolatedField | None,
    weights: Array,
    marks: Marks,
) -> Refinement:
    """Fit a dipole to the marks of a virtual sensor; off the grid, given a field."""
    model, whitener = stream.model, stream.model.whitening.matrix
    whole, sharp = samples_in(WHOLE, stream), samples_in(SHARP, stream)
    background = excerpt.covariance_without(marks, whole)
    values, vectors = np.linalg.eigh(background)
    loaded = values + BACKGROUND_LOADING * values.sum() / len(model.channels)
    metric, unmetric = (vectors / np.sqrt(loaded)).T, vectors * np.sqrt(loaded)

    marks = marks.thinned(MOST_EVENTS)
    epochs = np.array(
        [
            np.sign(height) * whitener @ (epoch - stream.mean[:, None])
            for height, epoch in zip(
                marks.heights,
                stream.recording.epochs(marks.samples, whole),
                strict=True,
            )
        ]
    )
    peaks = epochs[:, :, whole - sharp : whole + sharp + 1]
    waveform = unit_rows(unit_rows(weights @ peaks).mean(axis=0))
    events = peaks @ waveform @ metric.T
    pattern, trust = _common_pattern(
        events, metric @ background @ weights, (values / loaded).sum()
    )
    polarity = 1.0 if trust @ np.sign(marks.heights) >= 0 else -1.0

    topography = polarity * unmetric @ pattern
    fit = locate(model, field, metric, topography, stream.recording.n_threads)
    weights = metric.T @ (metric @ fit.field)
    weights /= weights @ fit.field
    # Neighbouring samples share their noise, so adding them up gains less.
    recording = stream.recording
    noise = trust @ trust * max(recording.sfreq / recording.samples_per_second, 1.0)
    return Refinement(
        fit,
        weights,
        support=float(((unit_rows(events) @ pattern) ** 2).sum()),
        stereotypy=_stereotypy(weights @ epochs, trust),
        channel_share=float(((unit_rows((metric @ whitener).T) @ pattern) ** 2).max()),
        position_cov=fit.unit_cov * noise / (trust @ abs(events @ pattern)) ** 2,
    )


def _common_pattern(events: Array, start: Array, noise: float) -> tuple[Array, Array]:
    """Return the unit topography that events share, and each one's weight in it.

    An event is trusted in inverse proportion to the power that the pattern leaves
    unexplained, so artefacts and other foci's spikes drop out of the average.
    ``noise`` is that power for background alone.
    """
    pattern, power = unit_rows(start), np.vecdot(events, events)
    for _ in range(10):
        size = events @ pattern
        trust = size / np.maximum(power - size**2, noise)
        pattern = unit_rows(trust @ events)
    return pattern, abs(trust)


def _stereotypy(waveforms: Array, trust: Array) -> float:
    """Compare all pairs of waveforms; a lone event gets the value of chance."""
    pairs = np.triu(np.outer(trust, trust), k=1)
    if not pairs.any():
        return 0.5
    shapes = unit_rows(waveforms)
    return float(np.sqrt(np.average((shapes @ shapes.T) ** 2, weights=pairs)))
