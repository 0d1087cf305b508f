"""Apply very many filters at less than the cost of the dense product."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..._compiled import can_compile
from ..._linalg.filters import unit_rows
from ..._linalg.moments import Moments
from ..._linalg.patches import leading_axes, split_space
from ..._linalg.threads import thread_map, tiles
from ..._linalg.types import Array

if TYPE_CHECKING:
    from ..._compiled.power_sums import Samples

# The most that factoring may change an output, as a share of its RMS. A map of real data then
# changes by up to the same share of its maximum, and one of simulated data by far less.
TOLERANCE = 1e-3
# Factoring must save this share of the work, which it does not for a clinical cap.
LEAST_SAVED = 0.25
# Factoring a patch costs about as much as applying it to this many samples for
# each dimension.
BREAK_EVEN = 40
# Multiplications. Below this the dense product is quick, and stays in float32.
SMALL_JOB = 2e10
# The filters that the compiled loop takes at once, on most processors.
CUT_TOGETHER = 16


def is_large(weights: Array, n_samples: int) -> bool:
    """Tell whether a job is worth the shortcuts, which change a map by under 1e-3."""
    return n_samples * weights.size > SMALL_JOB


def integers_are_faster() -> bool:
    """Tell whether 16-bit integers pay. They do only in the compiled loop."""
    if not can_compile():
        return False
    from ..._compiled.power_sums import INTEGERS_ARE_FASTER

    return INTEGERS_ARE_FASTER


@dataclass(frozen=True)
class Patch:
    """The filters of neighbouring sources, as ``mixing`` after an optional ``basis``."""

    mixing: Array  # (n_sources, k), float32
    basis: Array | None  # (k, n_dims), with orthonormal rows
    integers: bool  # whether the compiled loop rounds to 16 bits

    @classmethod
    def factor(cls, rows: Array, *, integers: bool) -> tuple["Patch", Array]:
        """Keep as few dimensions as leave every unit row within ``TOLERANCE``.

        Most rows need fewer dimensions than the whole patch, even for half that error. So the
        rows are sorted by the number that they need, and in each group the coefficients beyond
        it are set to zero. The second result is the index of the row behind each output.
        """
        axes = leading_axes(rows, TOLERANCE)[::-1].astype(np.float32)  # largest first
        rows = rows.astype(np.float32)
        if len(axes) * sum(rows.shape) > (1 - LEAST_SAVED) * rows.size:
            return cls(rows, None, integers), np.arange(len(rows))
        mixing = rows @ axes.T
        beyond = np.sum((rows - mixing @ axes) ** 2, axis=1, keepdims=True)
        lost = beyond + np.cumsum(mixing[:, ::-1] ** 2, axis=1)
        needed = (lost > (TOLERANCE / 2) ** 2).sum(axis=1)
        order = np.argsort(needed, kind="stable")
        mixing = mixing[order]
        for group in tiles(len(rows), CUT_TOGETHER):
            mixing[group, needed[order[group]].max() :] = 0
        return cls(mixing, axes, integers), order

    def apply(self, rows: Array) -> Array:
        """Return the outputs (n, n_sources) for samples (n, n_dims)."""
        if self.basis is not None:
            rows = rows @ self.basis.T
        return rows @ self.mixing.T

    def power_sums(self, rows: Array, edges: Array) -> Array:
        """Return Σy², Σy³ and Σy⁴ of the outputs in each block, (n_blocks, 3, n_sources)."""
        sums = np.empty((len(edges) - 1, 3, len(self.mixing)), np.float32)
        for i, (start, stop) in enumerate(pairwise(edges)):
            outputs = self.apply(rows[start:stop])
            squares = outputs * outputs
            sums[i, 0] = squares.sum(axis=0)
            sums[i, 1] = np.einsum("ts,ts->s", squares, outputs)
            sums[i, 2] = np.einsum("ts,ts->s", squares, squares)
        return sums

    def compiled_power_sums(self, samples: "Samples", edges: Array) -> Array:
        """Return the same from the compiled loop, whose outputs stay in the cache."""
        if self.basis is not None:
            samples = samples.onto(self._packed[1])
        return samples.power_sums(self._packed[0], edges)[..., : len(self.mixing)]

    @cached_property
    def _packed(self) -> list[Array]:
        from ..._compiled.power_sums import packed

        factors = [self.mixing] if self.basis is None else [self.mixing, self.basis]
        return [packed(factor, integers=self.integers) for factor in factors]


@dataclass(frozen=True)
class FilterBank:
    """Filters with unit-variance outputs, grouped into patches."""

    sphere: Array  # (n_dims, rank): gives the data unit variances
    patches: list[Patch]
    order: Array  # the source behind each output

    @classmethod
    def build(
        cls,
        weights: Array,
        positions: Array,
        deviations: Array,
        n_samples: int,
        n_threads: int,
    ) -> "FilterBank":
        """Prepare ``weights`` for ``n_samples`` of uncorrelated data with these deviations.

        For data with unit covariance, the norm of a filter's error equals the RMS error of its
        output. So patches are truncated and rounded in that space.
        """
        n, rank = weights.shape
        # With so few filters, it is cheaper to apply them before the band-pass filter.
        if n < rank / 2:
            sphere = unit_rows(weights * deviations) / deviations
            return cls(
                sphere, [Patch(np.eye(n, dtype=np.float32), None, False)], np.arange(n)
            )
        integers = is_large(weights, n_samples) and integers_are_faster()

        def prepare(index: Array) -> tuple[Patch, Array]:
            rows = unit_rows(weights[index] * deviations)
            if is_large(weights, n_samples) and n_samples > BREAK_EVEN * rank:
                patch, order = Patch.factor(rows, integers=integers)
                return patch, index[order]
            return Patch(rows.astype(np.float32), None, integers), index

        patches, groups = zip(
            *thread_map(prepare, split_space(positions), n_threads), strict=True
        )
        return cls(np.diag(1 / deviations), list(patches), np.concatenate(groups))

    def moments(self, data: Array, edges: Array) -> Moments:
        """Return the outputs' moments in the blocks between ``edges``.

        ``data`` has shape (n_dims, n_samples) and has been through ``sphere``.
        """
        if can_compile():
            from ..._compiled.power_sums import SAMPLES_AT_ONCE, Samples

            rows, padded, means = _centre_blocks(data, edges, SAMPLES_AT_ONCE)
            samples = Samples.of(rows, integers=self.patches[0].integers)
            found = (
                patch.compiled_power_sums(samples, padded) for patch in self.patches
            )
        else:
            rows, padded, means = _centre_blocks(data, edges, 1)
            found = (patch.power_sums(rows, padded) for patch in self.patches)

        sums = np.empty((4, len(means), len(self.order)), np.float32)
        first = 0
        for patch, powers in zip(self.patches, found, strict=True):
            last = first + len(patch.mixing)
            sums[0, :, first:last] = patch.apply(means)
            sums[1:, :, first:last] = powers.swapaxes(0, 1)
            first = last
        return Moments(np.diff(edges), sums)


def _centre_blocks(
    data: Array, edges: Array, multiple: int
) -> tuple[Array, Array, Array]:
    """Take each block's mean off, and pad the block with zeros to a ``multiple``.

    Returns the samples as rows of float32, the blocks' new edges, and their means.
    """
    lengths = np.diff(edges)
    padded = np.r_[0, np.cumsum(lengths + -lengths % multiple)]
    rows = np.zeros((padded[-1], len(data)), np.float32)
    means = np.empty((len(lengths), len(data)), np.float32)
    for i, (start, stop) in enumerate(pairwise(edges)):
        block = data[:, start:stop].T
        means[i] = mean = np.ones(len(block), block.dtype) @ block / len(block)
        np.subtract(block, mean, out=rows[padded[i] :][: len(block)])
    return rows, padded, means
