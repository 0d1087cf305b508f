"""Apply very many filters at less than the cost of the dense product."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._linalg.filters import unit_rows
from ..._linalg.kernels import INTEGERS_ARE_FASTER, SAMPLES_AT_ONCE, Samples, packed
from ..._linalg.moments import Moments
from ..._linalg.threads import thread_map
from ..._linalg.types import Array

SOURCES_PER_PATCH = 640
# The most that factoring may change an output, as a share of its RMS. Rounding to 16 bits
# changes it by a third of that, at 306 dimensions.
TOLERANCE = 1e-3
# Factoring a patch costs about as much as applying it to this many samples for
# each dimension.
BREAK_EVEN = 40
# Multiplications. Below this the dense product is quick, and stays in float32.
SMALL_JOB = 2e10


def is_large(weights: Array, n_samples: int) -> bool:
    """Tell whether a job is worth the shortcuts, which change a map by about 1e-4."""
    return n_samples * weights.size > SMALL_JOB


def split_space(positions: Array, size: int) -> list[Array]:
    """Group points into compact patches of at most ``size``; return their indices."""

    def split(index: Array, n_patches: int) -> list[Array]:
        if n_patches == 1:
            return [index]
        axis = positions[index].var(axis=0).argmax()
        index = index[np.argsort(positions[index, axis], kind="stable")]
        half = n_patches // 2
        cut = len(index) * half // n_patches
        return split(index[:cut], half) + split(index[cut:], n_patches - half)

    return split(np.arange(len(positions)), -(-len(positions) // size))


@dataclass(frozen=True)
class Patch:
    """The filters of neighbouring sources, as ``mixing`` after an optional ``basis``."""

    mixing: Array  # (n_sources, k), float32
    basis: Array | None  # (k, n_dims), with orthonormal rows
    integers: bool

    @classmethod
    def factor(cls, rows: Array, *, integers: bool) -> "Patch":
        """Keep as few dimensions as leave every unit row within ``TOLERANCE``."""
        vectors = np.linalg.eigh(rows.T @ rows)[1].astype(np.float32)
        scores = rows.astype(np.float32) @ vectors
        lost = np.cumsum(scores**2, axis=1).max(axis=0)
        n_dropped = min(int((lost <= TOLERANCE**2).sum()), len(lost) - 1)
        if (len(lost) - n_dropped) * sum(rows.shape) >= rows.size:
            return cls(rows.astype(np.float32), None, integers)
        return cls(scores[:, n_dropped:].copy(), vectors.T[n_dropped:].copy(), integers)

    @cached_property
    def _packed(self) -> list[Array]:
        factors = [self.mixing] if self.basis is None else [self.mixing, self.basis]
        return [packed(factor, integers=self.integers) for factor in factors]

    def measure(self, samples: Samples, edges: Array, means: Array, out: Array) -> None:
        """Write the `Moments` sums of blocks that lack their ``means`` to ``out``."""
        if self.basis is not None:
            samples, means = samples.onto(self._packed[1]), means @ self.basis.T
        out[0] = means @ self.mixing.T
        sums = samples.power_sums(self._packed[0], edges)
        out[1:] = sums.swapaxes(0, 1)[..., : len(self.mixing)]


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

        Where the data have unit covariance, the length of an error in a filter
        is the RMS error of its output. So that is where patches are truncated and rounded.
        """
        n, rank = weights.shape
        if n < rank / 2:  # then their outputs are less to filter than the data
            sphere = unit_rows(weights * deviations) / deviations
            return cls(
                sphere, [Patch(np.eye(n, dtype=np.float32), None, False)], np.arange(n)
            )
        integers = is_large(weights, n_samples) and INTEGERS_ARE_FASTER

        def prepare(index: Array) -> Patch:
            rows = unit_rows(weights[index] * deviations)
            if is_large(weights, n_samples) and n_samples > BREAK_EVEN * rank:
                return Patch.factor(rows, integers=integers)
            return Patch(rows.astype(np.float32), None, integers)

        groups = split_space(positions, SOURCES_PER_PATCH)
        patches = list(thread_map(prepare, groups, n_threads))
        return cls(np.diag(1 / deviations), patches, np.concatenate(groups))

    def moments(self, data: Array, edges: Array) -> Moments:
        """Return the outputs' moments in the blocks between ``edges``.

        ``data`` has shape (n_dims, n_samples) and has been through ``sphere``.
        Outputs exist only in the processor's registers.
        """
        count = np.diff(edges)
        padded = np.r_[0, np.cumsum(count + -count % SAMPLES_AT_ONCE)]
        rows = np.zeros((padded[-1], len(data)), np.float32)
        means = np.empty((len(count), len(data)), np.float32)
        for i, (start, stop) in enumerate(pairwise(edges)):
            block = data[:, start:stop].T
            means[i] = mean = np.ones(len(block), block.dtype) @ block / len(block)
            np.subtract(block, mean, out=rows[padded[i] :][: len(block)])
        samples = Samples.of(rows, integers=self.patches[0].integers)

        sums, first = np.empty((4, len(count), len(self.order)), np.float32), 0
        for patch in self.patches:
            last = first + len(patch.mixing)
            patch.measure(samples, padded, means, sums[:, :, first:last])
            first = last
        return Moments(count, sums)
