"""The kernel density along each source's line, in closed form.

With a Gaussian kernel it is a Gaussian mixture with one part for each sample, so the
amplitude grid of Mohseni et al. (2014) is not needed. Everything here is in units in
which the kernel, with its bandwidth, is white.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._linalg.filters import divide
from ..._linalg.threads import thread_map, tiles
from ..._linalg.types import Array

SOURCES_PER_TILE, SAMPLES_PER_TILE = 128, 512


@dataclass(frozen=True)
class Lines:
    """Each source's line through the data, after constrained fields are projected out."""

    metric: Array  # (n_dims, rank): carries whitened data into the kernel's units
    direction: Array  # (n, rank): gives a sample's place along the unit line
    scale: Array  # (n,): the amplitude, in A·m, of one unit along the line
    shift: Array | None  # (rank,): the output that set responses add to every source's
    variance: Array  # (n,): of each part of the mixture, in (A·m)²

    def __len__(self) -> int:
        return len(self.scale)

    def parts(self, data: Array, tile: slice = slice(None)) -> tuple[Array, Array]:
        """Return each sample's place along the lines, and its amplitude: (n, n_samples)."""
        places = self.direction[tile] @ data
        means = places * self.scale[tile, None]
        return places, means if self.shift is None else means + self.shift @ data

    @property
    def noise_gain(self) -> Array:
        """The variance that white noise of unit variance gives each source's amplitudes."""
        weights = self.parts(np.eye(self.direction.shape[1]))[1]
        return np.vecdot(weights, weights) * (self.variance > 0)

    def closeness(self, data: Array) -> Array:
        """Return minus half the squared norm of each sample, in the kernel's units."""
        inside = self.metric @ data
        return -np.vecdot(inside.T, inside.T) / 2


def mixture_moments(
    lines: Lines, chunks: Iterable[Array], n_moments: int, n_threads: int
) -> Array:
    """Return the first moments about zero of the parts' means, (n_moments, n).

    A component's weight falls with its sample's distance from the line (equations 13 and 21).
    The sums are rescaled by the running maximum of the log weights, so that none overflows.
    """
    top = np.full(len(lines), -np.inf)
    sums = np.zeros((n_moments + 1, len(lines)))
    for chunk in chunks:
        closeness = lines.closeness(chunk)

        def add(
            tile: slice, chunk: Array = chunk, closeness: Array = closeness
        ) -> None:
            for part in tiles(chunk.shape[1], SAMPLES_PER_TILE):
                weights, means = lines.parts(chunk[:, part], tile)
                weights *= weights
                weights *= 0.5
                weights += closeness[part]
                higher = np.maximum(top[tile], weights.max(axis=1))
                sums[:, tile] *= np.exp(top[tile] - higher)
                top[tile] = higher
                weights -= higher[:, None]
                np.exp(weights, out=weights)
                sums[0, tile] += weights.sum(axis=1)
                for power in range(1, n_moments + 1):
                    sums[power, tile] += np.vecdot(weights, means)
                    if power < n_moments:
                        weights *= means

        list(thread_map(add, tiles(len(lines), SOURCES_PER_TILE), n_threads))
    return sums[1:] / sums[0]


def mixture_kurtosis(moments: Array, variance: Array) -> Array:
    """Return the excess kurtosis of mixtures from `mixture_moments`."""
    mean, second, third, fourth = moments
    spread = second - mean**2
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return divide(central - 3 * spread**2, (spread + variance) ** 2)
