"""Apply very many filters at less than the cost of the dense product."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._linalg.filters import unit_rows
from .._linalg.kernels import SAMPLES_AT_ONCE, packed, power_sums
from .._linalg.moments import Moments
from .._linalg.threads import thread_map
from .._linalg.types import Array

SOURCES_PER_PATCH = 640
# The most that factoring may change an output, as a share of its RMS.
TOLERANCE = 1e-3
# Factoring a patch costs about as much as applying it to this many samples for
# each dimension.
BREAK_EVEN = 25
# Multiplications. Below this the dense product is quick, and stays exact.
SMALL_JOB = 2e10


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

    size: int
    mixing: Array  # (size, k), packed
    basis: Array | None = None  # (n_dims, k), float32

    @classmethod
    def factor(cls, rows: Array) -> "Patch":
        """Keep as few dimensions as leave every unit row within ``TOLERANCE``."""
        vectors = np.linalg.eigh(rows.T @ rows)[1]
        scores = rows @ vectors
        lost = np.cumsum(scores**2, axis=1).max(axis=0)
        n_dropped = min(int((lost <= TOLERANCE**2).sum()), len(lost) - 1)
        if (len(lost) - n_dropped) * sum(rows.shape) >= rows.size:
            return cls(len(rows), packed(rows))
        return cls(
            len(rows),
            packed(scores[:, n_dropped:]),
            np.ascontiguousarray(vectors[:, n_dropped:], dtype=np.float32),
        )


@dataclass(frozen=True)
class FilterBank:
    """Filters with unit-variance outputs, in float32, grouped into patches."""

    sphere: Array  # (n_dims, rank): gives the data unit variances
    patches: list[Patch]
    order: Array  # the source behind each output

    @classmethod
    def build(
        cls,
        weights: Array,
        positions: Array,
        cov: Array,
        n_samples: int,
        n_threads: int,
    ) -> "FilterBank":
        """Prepare ``weights`` for ``n_samples`` samples with covariance ``cov``.

        Where the data have unit covariance, the length of an error in a filter
        is the RMS error of its output. So that is where patches are truncated.
        """
        values, vectors = np.linalg.eigh(cov)
        root = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        colour = vectors * root
        if (
            len(weights) < len(cov) / 2
        ):  # then their outputs are less to filter than the data
            sphere = unit_rows(weights @ colour) @ (vectors / root).T
            n = len(weights)
            return cls(sphere, [Patch(n, packed(np.eye(n)))], np.arange(n))
        worth_factoring = (
            n_samples > BREAK_EVEN * len(cov) and n_samples * weights.size > SMALL_JOB
        )

        def prepare(index: Array) -> Patch:
            rows = unit_rows(weights[index] @ colour)
            if worth_factoring:
                return Patch.factor(rows)
            return Patch(len(rows), packed(rows))

        groups = split_space(positions, SOURCES_PER_PATCH)
        patches = list(thread_map(prepare, groups, n_threads))
        return cls((vectors / root).T, patches, np.concatenate(groups))

    def moments(self, data: Array, edges: Array) -> Moments:
        """Return the outputs' moments in the blocks between ``edges``.

        ``data`` has shape (n_dims, n_samples) and has been through ``sphere``.
        Outputs exist only in the processor's registers.
        """
        count = np.diff(edges)
        means = (np.add.reduceat(data, edges[:-1], axis=1) / count).T
        padded = np.r_[0, np.cumsum(count + -count % SAMPLES_AT_ONCE)]
        rows = np.zeros((padded[-1], len(data)), np.float32)
        for block, (start, stop) in enumerate(pairwise(edges)):
            rows[padded[block] :][: stop - start] = data[:, start:stop].T - means[block]
        means = means.astype(np.float32)

        sums, first = np.empty((4, len(count), len(self.order)), np.float32), 0
        for patch in self.patches:
            inner, centres = (
                x if patch.basis is None else x @ patch.basis for x in (rows, means)
            )
            out = sums[:, :, first : first + patch.size]
            out[0] = (
                (centres @ patch.mixing)
                .swapaxes(0, 1)
                .reshape(len(count), -1)[:, : patch.size]
            )
            out[1:] = power_sums(patch.mixing, inner, padded).swapaxes(0, 1)[
                ..., : patch.size
            ]
            first += patch.size
        return Moments(count, sums)
