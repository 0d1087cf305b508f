"""The compiled twin of `decompose_each` in `_dipoles/eigenspectrum/widening.py`.

A widened matrix has as many eigenvalues above x as its core has, plus the positive pivots
of the added samples' Schur complement at x (Haynsworth). So they can be bisected at a cost
that is linear in the width. Each lane of a vector is one widening.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from llvmlite import ir

from .._linalg.types import Array
from .compiler import Code, require, run

N_BISECTIONS = 20  # leaves an error of 1e-6 of the added samples' power


def _used(step: int) -> Array:
    """Return a mask of the samples that each widening adds, (n_added, n_widenings)."""
    left, right = np.divmod(np.arange(step**2), step)
    reach = np.arange(step - 1)[:, None]
    return np.r_[reach[::-1] < left, reach < right]


def bisect_each(blocks: Array, n_top: int, step: int) -> Array:
    """Return the top eigenvalues of all widenings by fewer than ``step`` at either end."""
    n, reach = len(blocks), step - 1
    core = blocks.shape[1] - 2 * reach
    inner = slice(reach, -reach)
    require(blocks.shape[1:] == (blocks.shape[1],) * 2, "square matrices")
    require(min(n, core, n_top, reach) > 0, "arrays that are not empty")
    added = np.r_[:reach, reach + core : 2 * reach + core]
    first, second = np.triu_indices(len(added))
    # Single precision is as much as the bisection resolves.
    scale = max(blocks.max(), 1e-300) / 1e4
    blocks = blocks / scale
    values, vectors = np.linalg.eigh(blocks[:, inner, inner])
    border = (blocks[:, added, inner] @ vectors).mT.astype(np.float32)
    inputs = [
        values,
        border[:, :, first] * border[:, :, second],
        blocks[:, added[first], added[second]],
        np.pad(values[:, ::-1], ((0, 0), (0, n_top)))[:, :n_top],
        blocks[:, added, added] @ _used(step),
    ]
    out = np.empty((n_top, n, step**2), np.float32)
    arrays = [np.ascontiguousarray(x, np.float32) for x in inputs]
    run(_write_bisection, (step,), [*arrays, out], [n, core, n_top])
    return scale * out.astype(float)


def _write_bisection(code: Code, step: int, *arguments: Any) -> None:
    values, pairs, corner, lows, spans, out, n, core, n_top = arguments
    real, masks = ir.FloatType(), _used(step)
    upper = list(combinations_with_replacement(range(len(masks)), 2))
    vector = ir.VectorType(real, step**2)
    zero, half, one = (vector([x] * step**2) for x in (0.0, 0.5, 1.0))

    def number(array: Any, row: Any, width: Any, column: Any) -> Any:
        return code.splat(code.get(array, real, code.flat(row, width, column)), step**2)

    def positive(x: Any) -> Any:
        return code.select(code.fcmp_ordered(">", x, zero), one, zero)

    def count_above(block: Any, x: Any) -> Any:
        def term(k: Any, count: Any, *entries: Any) -> list:
            gap = code.fsub(number(values, block, core, k), x)
            weight = code.fneg(code.fdiv(one, gap))
            row = code.flat(block, core, k)
            return [code.fadd(count, positive(gap))] + [
                code.fma(number(pairs, row, len(upper), i), weight, entry)
                for i, entry in enumerate(entries)
            ]

        start = [number(corner, block, len(upper), i) for i in range(len(upper))]
        count, *entries = code.loop(0, core, 1, term, zero, *start)
        schur = dict(zip(upper, entries, strict=True))
        for i, mask in enumerate(masks):
            used = vector(mask.astype(float).tolist())
            pivot = code.fsub(schur[i, i], x)
            count = code.fma(positive(pivot), used, count)
            weight = code.fneg(code.fdiv(used, pivot))
            for j, k in upper:
                if j > i:
                    factor = code.fmul(schur[i, j], weight)
                    schur[j, k] = code.fma(factor, schur[i, k], schur[j, k])
        return count

    def eigenvalue(block: Any, rank: Any) -> None:
        before = code.splat(code.sitofp(rank, real), step**2)

        def halve(_: Any, low: Any, span: Any) -> tuple:
            x = code.fma(span, half, low)
            too_low = code.fcmp_ordered(">", count_above(block, x), before)
            return code.select(too_low, x, low), code.fmul(span, half)

        start = number(lows, block, n_top, rank), code.get(spans, vector, block)
        low, span = code.loop(0, N_BISECTIONS, 1, halve, *start)
        code.put(out, code.flat(rank, n, block), code.fma(span, half, low))

    def all_ranks(block: Any) -> None:
        code.loop(0, n_top, 1, lambda rank: eigenvalue(block, rank))

    code.loop(0, n, 1, all_ranks)
