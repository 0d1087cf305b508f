"""The compiled loops behind the kurtosis maps."""

from typing import Any

import numpy as np

from .types import Array
from .vectors import LANES, compiled, fma, load, splat, store

SAMPLES_AT_ONCE = 6


def packed(filters: Array) -> Array:
    """Lay filters (n, k) out for `power_sums`, as (n_groups, k, LANES) padded with zeros."""
    padded = np.pad(filters.astype(np.float32), ((0, -len(filters) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, filters.shape[1]).mT)


@compiled
def _add_powers(y: Any, sums: Any) -> Any:
    square = fma(y, y, splat(0.0))
    return fma(y, y, sums[0]), fma(square, y, sums[1]), fma(square, square, sums[2])


@compiled
def power_sums(
    filters: Array, samples: Array, edges: Array, means: Array, out: Array
) -> None:
    """Fill ``out`` (4, n_blocks, n) with the filters' means, and Σy², Σy³ and Σy⁴ about them.

    ``filters`` are `packed`. ``samples`` (n_samples, k) are centred in each block, and padded
    with zeros so that the ``edges`` are multiples of `SAMPLES_AT_ONCE`. ``means`` (n_blocks, k)
    are what was taken from them. All three are contiguous float32.
    """
    k, w = np.uint64(samples.shape[1]), filters.reshape(-1)
    zero, found = splat(0.0), np.empty(4 * LANES, np.float32)
    for block in range(len(edges) - 1):
        for group in range(len(filters)):
            first, sums, mean = (
                group * samples.shape[1] * LANES,
                (zero, zero, zero),
                zero,
            )
            for i in range(k):
                mean = fma(
                    load(w, first + np.int64(i) * LANES), splat(means[block, i]), mean
                )
            for t in range(edges[block], edges[block + 1], SAMPLES_AT_ONCE):
                x = samples[t : t + SAMPLES_AT_ONCE]
                a = b = c = d = e = f = zero
                for i in range(k):
                    row = load(w, first + np.int64(i) * LANES)
                    a, b = fma(row, splat(x[0, i]), a), fma(row, splat(x[1, i]), b)
                    c, d = fma(row, splat(x[2, i]), c), fma(row, splat(x[3, i]), d)
                    e, f = fma(row, splat(x[4, i]), e), fma(row, splat(x[5, i]), f)
                sums = _add_powers(c, _add_powers(b, _add_powers(a, sums)))
                sums = _add_powers(f, _add_powers(e, _add_powers(d, sums)))
            store(found, 0, mean)
            for power in range(3):
                store(found, (power + 1) * LANES, sums[power])
            for power in range(4):
                target = out[power, block, group * LANES : (group + 1) * LANES]
                source = found[power * LANES :]
                for lane in range(len(target)):
                    target[lane] = source[lane]


@compiled
def pool(count: Array, sums: Array, out: Array) -> None:
    """Move the blocks of `Moments` to their joint mean, and add them up in ``out`` (4, n)."""
    out[:] = 0.0
    joint, second, third, fourth = out[0], out[1], out[2], out[3]
    total = count.sum()
    for block in range(len(count)):
        share, mean = count[block] / total, sums[0, block]
        for i in range(len(joint)):
            joint[i] += share * mean[i]
    for block in range(len(count)):
        n, mean = float(count[block]), sums[0, block]
        m2, m3, m4 = sums[1, block], sums[2, block], sums[3, block]
        for i in range(len(joint)):
            d = mean[i] - joint[i]
            spread = n * d * d
            second[i] += m2[i] + spread
            third[i] += m3[i] + d * (3 * m2[i] + spread)
            fourth[i] += m4[i] + d * (4 * m3[i] + d * (6 * m2[i] + spread))


@compiled
def pair_kurtosis(count: Array, sums: Array, firsts: Array) -> Array:
    """Return g2 of each of the ``firsts`` with the next block, which is as long."""
    g2 = np.empty((len(firsts), sums.shape[2]))
    for row, block in enumerate(firsts):
        n, out, other = float(count[block]), g2[row], block + 1
        a1, a2, a3, a4 = sums[0, block], sums[1, block], sums[2, block], sums[3, block]
        b1, b2, b3, b4 = sums[0, other], sums[1, other], sums[2, other], sums[3, other]
        for i in range(len(out)):
            d, own = (a1[i] - b1[i]) / 2, np.float64(a2[i]) + b2[i]
            second = own + 2 * n * d * d
            fourth = (
                a4[i]
                + b4[i]
                + d * (4 * (a3[i] - b3[i]) + d * (6 * own + 2 * n * d * d))
            )
            out[i] = 2 * n * fourth / (second * second) - 3 if second else 0.0
    return g2
