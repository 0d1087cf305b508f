"""Apply very many filters at less than the cost of the dense product."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._linalg.filters import unit_rows
from .._linalg.moments import Moments
from .._linalg.threads import thread_map, tiles
from .._linalg.types import Array

# NumPy lets other threads run only during loops of more than 500 rows.
SOURCES_PER_PATCH = 600
SAMPLES_PER_TILE = 640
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
    """The filters of neighbouring sources, as ``mixing @ basis`` or ``mixing``."""

    mixing: Array  # (n_sources, k), float32
    basis: Array | None = None  # (k, n_dims), float32

    @classmethod
    def factor(cls, rows: Array) -> "Patch":
        """Keep as few dimensions as leave every unit row within ``TOLERANCE``."""
        vectors = np.linalg.eigh(rows.T @ rows)[1]
        scores = rows @ vectors
        lost = np.cumsum(scores**2, axis=1).max(axis=0)
        n_dropped = min(int((lost <= TOLERANCE**2).sum()), len(lost) - 1)
        if (len(lost) - n_dropped) * sum(rows.shape) >= rows.size:
            return cls(rows.astype(np.float32))
        return cls(
            np.ascontiguousarray(scores[:, n_dropped:], dtype=np.float32),
            np.ascontiguousarray(vectors[:, n_dropped:].T, dtype=np.float32),
        )


@dataclass(frozen=True)
class FilterBank:
    """Filters with unit-variance outputs, in float32, grouped into patches."""

    sphere: Array  # (n_dims, n_dims): gives the data unit covariance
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
        worth_factoring = (
            n_samples > BREAK_EVEN * len(cov) and n_samples * weights.size > SMALL_JOB
        )

        def prepare(index: Array) -> Patch:
            rows = unit_rows(weights[index] @ colour)
            if worth_factoring:
                return Patch.factor(rows)
            return Patch(rows.astype(np.float32))

        groups = split_space(positions, SOURCES_PER_PATCH)
        patches = list(thread_map(prepare, groups, n_threads))
        return cls((vectors / root).T, patches, np.concatenate(groups))

    def moments(self, data: Array, edges: Array) -> Moments:
        """Return the outputs' moments in the blocks between ``edges``.

        ``data`` has shape (n_dims, n_samples) and has been through ``sphere``.
        Outputs exist only one cache-sized tile at a time.
        """
        count = np.diff(edges)
        means = np.add.reduceat(data, edges[:-1], axis=1) / count
        centred = np.empty(data.shape, np.float32)
        for block, (start, stop) in enumerate(pairwise(edges)):
            centred[:, start:stop] = data[:, start:stop] - means[:, block, None]

        sums = np.zeros((4, len(count), len(self.order)))
        plan = _plan_tiles(edges)
        scratch = np.empty((2, SOURCES_PER_PATCH * SAMPLES_PER_TILE), np.float32)
        first = 0
        for patch in self.patches:
            n_rows = len(patch.mixing)
            mean, second, third, fourth = sums[:, :, first : first + n_rows]
            first += n_rows
            inner, inner_means = centred, means
            if patch.basis is not None:
                inner, inner_means = patch.basis @ centred, patch.basis @ means
            mean[:] = (patch.mixing @ inner_means).T
            for samples, blocks in plan:
                tile = inner[:, samples]
                y, y2 = scratch[:, : n_rows * tile.shape[1]].reshape(
                    2, n_rows, blocks.stop - blocks.start, -1
                )
                np.matmul(patch.mixing, tile, out=y.reshape(n_rows, -1))
                np.square(y, out=y2)
                second[blocks] += np.vecdot(y, y).T
                third[blocks] += np.vecdot(y2, y).T
                fourth[blocks] += np.vecdot(y2, y2).T
        return Moments(count, sums)


def _plan_tiles(edges: Array) -> list[tuple[slice, slice]]:
    """List the samples and blocks of each tile: equal blocks, or a part of one."""
    count, plan, block = np.diff(edges), [], 0
    while block < len(count):
        start, size, stop = edges[block], count[block], block + 1
        while (
            stop < len(count)
            and count[stop] == size
            and edges[stop + 1] - start <= SAMPLES_PER_TILE
        ):
            stop += 1
        length = edges[stop] - start
        n_parts = -(-length // SAMPLES_PER_TILE)
        for part in tiles(length, -(-length // n_parts)):
            plan.append(
                (slice(start + part.start, start + part.stop), slice(block, stop))
            )
        block = stop
    return plan
