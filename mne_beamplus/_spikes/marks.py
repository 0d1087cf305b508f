"""Mark the samples at which virtual sensors stand out from their background."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._linalg.filters import divide
from .._linalg.types import Array
from .maps import SourceStream

# Seconds. Peaks closer than this are lobes of one spike.
REFRACTORY = 0.12
EXCERPT_SAMPLES, EXCERPT_PIECE = 2**15, 512


@dataclass(frozen=True)
class Marks:
    """The events of one virtual sensor."""

    samples: Array  # of the stream, in order
    heights: Array  # signed, in standard deviations of the background

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Array) -> "Marks":
        return Marks(self.samples[index], self.heights[index])

    def thinned(self, most: int) -> "Marks":
        """Keep at most this many, from all over the recording."""
        return self[np.linspace(0, len(self) - 1, min(most, len(self))).astype(int)]

    def height_at(self, samples: Array, within: int) -> Array:
        """Return the size of the mark near each sample, and 0 where there is none."""
        if not len(self):
            return np.zeros(len(samples))
        midpoints = (self.samples[1:] + self.samples[:-1]) / 2
        nearest = np.searchsorted(midpoints, samples)
        return abs(self.heights[nearest]) * (
            abs(self.samples[nearest] - samples) <= within
        )


@dataclass(frozen=True)
class Excerpt:
    """A bounded, even sample of the whitened recording; all of a short one."""

    samples: Array
    data: Array  # (rank, n)
    outer: Array  # data @ data.T

    @classmethod
    def of(cls, stream: SourceStream) -> "Excerpt":
        """Read the sample."""
        recording = stream.recording
        spans = recording.spread(EXCERPT_SAMPLES, EXCERPT_PIECE)
        data = np.hstack(list(recording.map(stream.read, spans, "Background")))
        return cls(
            np.concatenate([np.arange(*span) for span in spans]), data, data @ data.T
        )

    def spread(self, filters: Array) -> Array:
        """Return each output's standard deviation without its spikes.

        The plain one grows with the spikes, until frequent ones hide themselves.
        """
        power = (filters @ self.data) ** 2
        variance = typical = (
            np.median(power, axis=1) / 0.4549
        )  # the median of χ² with 1 d.f.
        for _ in range(5):
            quiet = power <= 25 * variance[:, None]
            variance = (power * quiet).sum(axis=1) / quiet.sum(axis=1)
        # The flanks of very frequent spikes get under the cut, and raise it in turn.
        return np.sqrt(np.minimum(variance, 1.5 * typical))

    def covariance_without(self, marks: Marks, within: int) -> Array:
        """Return the covariance away from the events, if enough is left."""
        near = marks.height_at(self.samples, within) > 0
        if (~near).sum() < max(2 * len(self.data), 0.1 * len(near)):
            return self.outer / len(near)
        return (self.outer - self.data[:, near] @ self.data[:, near].T) / (~near).sum()


def find_marks(
    stream: SourceStream,
    excerpt: Excerpt,
    filters: Array,
    threshold: float,
    *,
    upright: bool,
) -> list[Marks]:
    """Mark the peaks of either sign above ``threshold``, for each filter's output.

    A filtered spike has lobes of both signs and of similar size. With ``upright``
    the positive one is preferred, so that the marks share one phase.
    """
    if not len(filters):
        return []
    recording = stream.recording
    scaled = divide(filters, excerpt.spread(filters)[:, None])
    reach = max(round(REFRACTORY * recording.sfreq), 1)

    def search(start: int, stop: int) -> tuple[Array, Array, Array]:
        low, high = recording.usable_around(start)
        first = max(start - reach, low)
        outputs = stream.read(first, min(stop + reach, high), scaled)
        height = maximum_filter1d(abs(outputs), 2 * reach + 1)
        size = np.maximum(outputs, -(0.7 if upright else 1.0) * outputs)
        peaks = (height > threshold) & (size == maximum_filter1d(size, 2 * reach + 1))
        peaks[:, 1:] &= size[:, 1:] > size[:, :-1]  # one mark for a clipped top
        rows, samples = np.nonzero(peaks[:, start - first : stop - first])
        at = rows, samples + start - first
        return rows, samples + start, np.copysign(height[at], outputs[at])

    found = recording.map(search, recording.chunks(), "Marking")
    rows, samples, heights = map(np.concatenate, zip(*found, strict=True))
    return [Marks(samples[rows == i], heights[rows == i]) for i in range(len(filters))]
