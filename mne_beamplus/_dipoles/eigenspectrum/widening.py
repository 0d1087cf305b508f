"""The largest eigenvalues of a Gram matrix, with a few samples added at either end.

A widened matrix has as many eigenvalues above x as its core has, plus the positive pivots
of the added samples' Schur complement at x (Haynsworth). So they can be bisected at a cost
that is linear in the width.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from ..._linalg.compiler import Code, run
from ..._linalg.types import Array

# Windows that start and stop at multiples of this are decomposed, and each serves all
# that are up to STEP - 1 samples longer at either end.
STEP = 4
N_BISECTIONS = 20  # leaves an error of 1e-6 of the added samples' power
# The samples that each widening adds. In the compiled loop, each is a lane of a vector.
LEFT, RIGHT = np.divmod(np.arange(STEP**2), STEP)

_REACH = np.arange(STEP - 1)[:, None]
_USED = np.r_[_REACH[::-1] < LEFT, _REACH < RIGHT]  # (n_added, n_widenings)
_FIRST, _SECOND = np.triu_indices(len(_USED))


def widened(blocks: Array, n_top: int) -> Array:
    """Return the top eigenvalues (n_top, n, n_widenings), from the widest Gram matrices."""
    n, reach = len(blocks), STEP - 1
    core, inner = blocks.shape[1] - 2 * reach, slice(reach, -reach)
    added = np.r_[:reach, reach + core : 2 * reach + core]
    assert min(n, core, n_top) > 0
    # Single precision is as much as the bisection resolves.
    scale = max(blocks.max(), 1e-300) / 1e4
    blocks = blocks / scale
    values, vectors = np.linalg.eigh(blocks[:, inner, inner])
    border = (blocks[:, added, inner] @ vectors).mT.astype(np.float32)
    inputs = [
        values,
        border[:, :, _FIRST] * border[:, :, _SECOND],
        blocks[:, added[_FIRST], added[_SECOND]],
        np.pad(values[:, ::-1], ((0, 0), (0, n_top)))[:, :n_top],
        blocks[:, added, added] @ _USED,
    ]
    out = np.empty((n_top, n, STEP**2), np.float32)
    arrays = [np.ascontiguousarray(x, np.float32) for x in inputs]
    run(_write_bisection, (), [*arrays, out], [n, core, n_top])
    return scale * out.astype(float)


def _write_bisection(code: Code, *arguments: Any) -> None:
    values, pairs, corner, lows, spans, out, n, core, n_top = arguments
    real, upper = (
        ir.FloatType(),
        list(zip(_FIRST.tolist(), _SECOND.tolist(), strict=True)),
    )
    vector = ir.VectorType(real, STEP**2)
    zero, half, one = (vector([x] * STEP**2) for x in (0.0, 0.5, 1.0))

    def number(array: Any, row: Any, width: Any, column: Any) -> Any:
        return code.splat(code.get(array, real, code.flat(row, width, column)), STEP**2)

    def positive(x: Any) -> Any:
        return code.select(code.fcmp_ordered(">", x, zero), one, zero)

    def count_above(block: Any, x: Any) -> Any:
        def term(k: Any, count: Any, *entries: Any) -> list:
            gap = code.fsub(number(values, block, core, k), x)
            weight, row = code.fneg(code.fdiv(one, gap)), code.flat(block, core, k)
            return [code.fadd(count, positive(gap))] + [
                code.fma(number(pairs, row, len(upper), i), weight, entry)
                for i, entry in enumerate(entries)
            ]

        start = [number(corner, block, len(upper), i) for i in range(len(upper))]
        count, *entries = code.loop(0, core, 1, term, zero, *start)
        schur = dict(zip(upper, entries, strict=True))
        for i, mask in enumerate(_USED):
            used, pivot = vector(mask.astype(float).tolist()), code.fsub(schur[i, i], x)
            count = code.fma(positive(pivot), used, count)
            weight = code.fneg(code.fdiv(used, pivot))
            for j, k in upper:
                if j > i:
                    factor = code.fmul(schur[i, j], weight)
                    schur[j, k] = code.fma(factor, schur[i, k], schur[j, k])
        return count

    def eigenvalue(block: Any, rank: Any) -> None:
        before = code.splat(code.sitofp(rank, real), STEP**2)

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
