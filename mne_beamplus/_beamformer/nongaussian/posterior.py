"""The posterior mean of every source at every sample (Mohseni et al. 2014, 11, 12, 15).

It is the sample's own amplitude, less a weighted mean of the centres' amplitudes. With
``a`` the place along a source's line, a centre's weight is

    exp(-|y - c|² / 2) · exp(a_c² / 2) · exp(-a_y a_c).

The first factor is the same for all sources. The last is a short polynomial while both
places are small, which turns the sums into one matrix product. The few large places
are summed directly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..._linalg.threads import thread_map, tiles
from ..._linalg.types import Array
from .mixture import Lines

SMALL = 1.25  # the largest place that the polynomial covers
TOLERANCE = 2e-5  # on each weight, relative; the sums are in float32
LOWEST_LOGIT = -40.0  # lower weights are negligible, and subnormal floats are slow
ROWS_PER_TILE = 256
TABLE_VALUES = 2**25  # bounds the memory


def _polynomial(reach: float) -> Array:
    """Return the fewest coefficients that give exp(-x) for |x| up to ``reach``."""
    reach, degree = max(reach, 1e-3), 1
    while (
        2.4 * (reach / 2) ** (degree + 1) / factorial(degree + 1) * np.exp(reach)
        > TOLERANCE
    ):
        degree += 1
    fit = Chebyshev.interpolate(lambda x: np.exp(-x), degree, (-reach, reach))
    return fit.convert(kind=Polynomial).coef


def _count_columns(lines: Lines, n_coefficients: int) -> int:
    return n_coefficients + (1 if lines.shift is None else n_coefficients + 1)


def count_products(lines: Lines, centres: Array, n_samples: int) -> float:
    """Estimate the work, in multiplications, from some of the sources."""
    places = lines.direction[:: max(len(lines) // 32, 1)] @ centres
    each = 6 * (1 if lines.shift is None else 2) + 400 * np.mean(abs(places) > SMALL)
    return float(n_samples * centres.shape[1] * len(lines) * each)


@dataclass(frozen=True)
class _Table:
    """What the centres contribute to some sources, whatever the sample."""

    places: Array  # (n, n_centres)
    means: Array  # (n, n_centres)
    large: Array  # (n, n_centres), a mask
    coefficients: Array
    columns: Array  # (n_columns * n, n_centres): weighted powers of the small places

    @classmethod
    def of(cls, lines: Lines, tile: slice, centres: Array, reach: float) -> "_Table":
        places, means = lines.parts(centres, tile)
        large = abs(places) > SMALL
        coefficients = _polynomial(min(reach, SMALL) ** 2)
        small, n = np.where(large, 0.0, places), len(coefficients)
        columns = np.empty((_count_columns(lines, n), *places.shape), np.float32)
        columns[0] = np.exp(small**2 / 2) * ~large
        for power in range(n):
            np.multiply(columns[power], small, out=columns[power + 1])
            columns[power + 1] *= abs(columns[power + 1]) > np.exp(LOWEST_LOGIT)
        if lines.shift is not None:
            np.multiply(columns[:n], lines.shift @ centres, out=columns[n + 1 :])
        return cls(
            places, means, large, coefficients, columns.reshape(-1, places.shape[1])
        )

    def weighted_means(self, logits: Array, places: Array, scale: Array) -> Array:
        """Average the centres' amplitudes, for samples with these ``places`` (n, n_rows).

        ``logits`` (n_rows, n_centres) is the log of the shared factor, at most 0.
        """
        n, far = len(self.coefficients), abs(places) > SMALL
        shared = np.exp(logits.astype(np.float32).clip(LOWEST_LOGIT))
        sums = (self.columns @ shared.T).reshape(-1, *places.shape)
        near = np.where(far, 0.0, places)
        factor = np.ones_like(places)
        total, weighted = np.zeros((2, *places.shape))
        for power, coefficient in enumerate(self.coefficients):
            term = scale[:, None] * sums[power + 1]
            if len(sums) > n + 1:
                term += sums[n + 1 + power]
            total += coefficient * factor * sums[power]
            weighted += coefficient * factor * term
            factor *= near

        for i in np.flatnonzero(self.large.any(axis=1)).tolist():
            large = np.flatnonzero(self.large[i])
            top, more, added = self._directly(
                i, large, logits[:, large], places[i], 0.0
            )
            total[i] = total[i] * np.exp(-top) + more
            weighted[i] = weighted[i] * np.exp(-top) + added
        for i in np.flatnonzero(far.any(axis=1)).tolist():
            rows = np.flatnonzero(far[i])
            _, total[i, rows], weighted[i, rows] = self._directly(
                i, slice(None), logits[rows], places[i, rows], -np.inf
            )
        return weighted / total

    def _directly(
        self,
        source: int,
        centres: Array | slice,
        logits: Array,
        places: Array,
        least: float,
    ) -> tuple[Array, Array, Array]:
        """Return a log scale, and the weights' and weighted amplitudes' sums on it."""
        theirs = self.places[source, centres]
        logits += theirs**2 / 2 - np.outer(places, theirs)
        top = logits.max(axis=1, initial=least)
        weights = np.exp(logits - top[:, None])
        return top, weights.sum(axis=1), weights @ self.means[source, centres]


def posterior_means(
    lines: Lines, data: Array, index: Array, out: Array, n_threads: int
) -> tuple[int, Iterator[None]]:
    """Return a number of steps, and steps that fill ``out`` (n_sources, n_samples).

    The samples with this rising ``index`` are the centres. Each is left out of its own
    mean, which it would else dominate: the output would then be almost zero.
    """
    centres = data[:, index]
    blocks = tiles(data.shape[1], ROWS_PER_TILE)
    inside = lines.metric @ centres
    closeness = lines.closeness(centres)
    n_columns = _count_columns(lines, len(_polynomial(SMALL**2)))
    groups = tiles(
        len(lines), int(np.clip(TABLE_VALUES // (n_columns * len(index)), 16, 512))
    )

    def steps() -> Iterator[None]:
        for tile in groups:
            reach = max(abs(lines.direction[tile] @ data[:, b]).max() for b in blocks)
            table = _Table.of(lines, tile, centres, reach)

            def solve(block: slice, tile: slice = tile, table: _Table = table) -> None:
                logits = (lines.metric @ data[:, block]).T @ inside
                logits += closeness
                own = np.arange(*np.searchsorted(index, [block.start, block.stop]))
                logits[index[own] - block.start, own] = -np.inf
                logits -= logits.max(axis=1, keepdims=True)
                places, means = lines.parts(data[:, block], tile)
                out[tile, block] = means - table.weighted_means(
                    logits, places, lines.scale[tile]
                )

            yield from thread_map(solve, blocks, n_threads)

    return len(groups) * len(blocks), steps()
