"""The compiled twin of `mixing_rows` in `_rhythms/mixing.py`.

For such small matrices, LAPACK's call overhead would dominate. In the compiled loop, each lane
of a vector is one frequency.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from .._linalg.types import Array
from .compiler import INDEX, REGISTER_BYTES, Code, require, require_array, run
from .complex_lanes import Complex

N_BISECTIONS = 22  # finds the level to 3e-7 of the trace

_LANES = REGISTER_BYTES // 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)


def mixing_rows(
    inner: Array, column: int, n_above: int, least: float, over_background: float
) -> Array:
    """Return the rows for `Tile.step`, with the background's level found by bisection."""
    memory, _, n_bins = inner.shape
    require_array(inner, (memory, memory, n_bins), complex, "products of frames")
    require(n_bins > 0, "a frequency")
    require(0 <= column < memory, "a column within the memory")
    n_groups = math.ceil(n_bins / _LANES)
    parts = np.zeros((memory, memory, 2, n_groups * _LANES))
    parts[:, :, 0, :n_bins] = inner.real
    parts[:, :, 1, :n_bins] = inner.imag
    scratch = np.zeros((memory, memory, 2, _LANES))
    out = np.zeros((1 + memory, *parts.shape[1:]))
    run(
        _write_rows,
        (over_background,),
        [parts, np.array([least], float), scratch, out],
        [n_groups, memory, column, n_above],
    )
    return out[..., :n_bins].transpose(3, 0, 1, 2).copy().view(complex)[..., 0]


@dataclass(frozen=True)
class _Matrix:
    """One group of lanes in an array (n_rows, width, real and imaginary, n_groups)."""

    code: Code
    array: Any
    width: Any
    n_groups: Any = 1
    group: Any = 0

    def _places(self, row: Any, column: Any) -> list:
        flat = self.code.flat
        entry = flat(row, self.width, column)
        return [flat(flat(entry, 2, i), self.n_groups, self.group) for i in range(2)]

    def __getitem__(self, index: tuple) -> Complex:
        parts = [self.code.get(self.array, _VECTOR, i) for i in self._places(*index)]
        return Complex(self.code, *parts)

    def __setitem__(self, index: tuple, z: Complex) -> None:
        for place, part in zip(self._places(*index), (z.re, z.im), strict=True):
            self.code.put(self.array, place, part)


def _full(value: float) -> Any:
    return _VECTOR([value] * _LANES)


def _write_rows(code: Code, over_background: float, *arguments: Any) -> None:
    products, least, scratch, out, n_groups, memory, column, n_above = arguments
    zero = _full(0.0)
    one = _full(1.0)
    work = _Matrix(code, scratch, memory)

    def after(i: Any) -> Any:
        return code.add(i, INDEX(1))

    def group(g: Any) -> None:
        inner, rows = (_Matrix(code, x, memory, n_groups, g) for x in (products, out))
        (trace,) = code.loop(
            0, memory, 1, lambda i, total: [code.fadd(total, inner[i, i].re)], zero
        )
        # A frequency may be without any signal.
        trace = code.select(code.fcmp_ordered("<", trace, _full(1e-290)), one, trace)

        def halve(_: Any, low: Any, span: Any) -> tuple:
            """Bisect once. The positive pivots count the eigenvalues above the shift."""
            x = code.fadd(low, span)
            count = _eliminate(inner, code.fneg(code.fmul(x, trace)), work)
            wanted = code.splat(code.sitofp(n_above, ir.DoubleType()), _LANES)
            too_low = code.fcmp_ordered(">", count, wanted)
            return code.select(too_low, x, low), code.fmul(span, _full(0.5))

        loading = code.splat(code.get(least, ir.DoubleType(), 0), _LANES)
        if over_background:
            start = code.fdiv(loading, _full(over_background)), _full(0.5)
            level, _ = code.loop(0, N_BISECTIONS, 1, halve, *start)
            loading = code.fmul(level, _full(over_background))
        delta = code.fmul(loading, trace)
        _eliminate(inner, delta, work)

        def root_row(i: Any) -> None:
            """Invert the Cholesky factor by forward substitution, into rows 1 and on."""
            over = code.fdiv(one, code.sqrt(work[i, i].re))

            def entry(k: Any) -> None:
                def term(j: Any, *total: Any) -> tuple:
                    factor = work[i, j].times(code.fdiv(one, code.sqrt(work[j, j].re)))
                    z = Complex(code, *total).minus(factor, rows[after(j), k])
                    return z.re, z.im

                total = code.loop(k, i, 1, term, zero, zero)
                rows[after(i), k] = Complex(code, *total).times(over)

            with code.if_then(code.icmp_signed(">", i, INDEX(0))):
                code.loop(0, i, 1, entry)
            rows[after(i), i] = Complex(code, over, zero)

        def weight(k: Any) -> None:
            def term(i: Any, *total: Any) -> tuple:
                z = Complex(code, *total).plus(rows[i, column].conj(), rows[i, k])
                return z.re, z.im

            total = code.loop(after(k), after(memory), 1, term, zero, zero)
            rows[0, k] = Complex(code, *total).times(delta)

        code.loop(0, memory, 1, root_row)
        code.loop(0, memory, 1, weight)

    code.loop(0, n_groups, 1, group)


def _eliminate(matrix: _Matrix, shift: Any, work: _Matrix) -> Any:
    """Write Gaussian elimination of a shifted Hermitian matrix; count its positive pivots.

    The lower triangle of ``work`` becomes ``L D``, where the shifted matrix is ``L D L*``.
    """
    code = matrix.code
    n = matrix.width
    zero = _full(0.0)
    one = _full(1.0)

    def copy(i: Any) -> None:
        def entry(j: Any) -> None:
            work[i, j] = matrix[i, j]

        code.loop(0, i, 1, entry)
        work[i, i] = Complex(code, code.fadd(matrix[i, i].re, shift), zero)

    def step(i: Any, count: Any) -> list:
        pivot, below = work[i, i].re, code.add(i, INDEX(1))
        over = code.fdiv(one, pivot)

        def row(j: Any) -> None:
            factor = work[j, i].times(over)

            def entry(k: Any) -> None:
                work[j, k] = work[j, k].minus(factor, work[k, i].conj())

            code.loop(below, code.add(j, INDEX(1)), 1, entry)

        with code.if_then(code.icmp_signed("<", below, n)):
            code.loop(below, n, 1, row)
        positive = code.select(code.fcmp_ordered(">", pivot, zero), one, zero)
        return [code.fadd(count, positive)]

    code.loop(0, n, 1, copy)
    return code.loop(0, n, 1, step, zero)[0]
