"""The compiled twin of `Tile` in `_rhythms/tile.py`: one frame of the sliding MVDR filters.

Each lane of a vector is one source, so the small algebra never leaves the registers.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from llvmlite import ir

from .._linalg.types import Array
from .compiler import INDEX, REGISTER_BYTES, Code, require, require_array, run
from .complex_lanes import Complex


class CompiledTile:
    """Some sources' fields, and their products ``P`` with the remembered frames."""

    def __init__(self, fields: Array, grams: Array, n_bins: int, memory: int) -> None:
        """Take ``L'`` (n, n_orient, rank) and ``L'L``, both in the precision to work in."""
        self.n, self.n_orient, self._rank = fields.shape
        require(fields.dtype in (np.float32, np.float64), "real fields")
        require(min(*fields.shape, n_bins, memory) > 0, "arrays that are not empty")
        shape = (self.n, self.n_orient, self.n_orient)
        require_array(grams, shape, fields.dtype, "Gram matrices")
        lanes = REGISTER_BYTES // fields.itemsize

        def in_lanes(values: Array) -> Array:
            padded = np.pad(values, ((0, -self.n % lanes), (0, 0), (0, 0)), "edge")
            return np.moveaxis(
                padded.reshape(-1, lanes, *values.shape[1:]), 1, -1
            ).copy()

        self._fields, self._grams = in_lanes(fields.mT), in_lanes(grams)
        self.seen = np.zeros(
            (len(self._fields), n_bins, memory, self.n_orient, 2, lanes), fields.dtype
        )

    def step(self, spectrum: Array, slot: int, rows: Array) -> Array:
        """Put a frame in a slot, and return the outputs as `Tile.step` does."""
        n_groups, n_bins, memory, *_, lanes = self.seen.shape
        dtype = np.result_type(self.seen, np.complex64)
        require_array(spectrum, (n_bins, self._rank), dtype, "a frame")
        require_array(rows, (n_bins, 1 + memory, memory), dtype, "rows")
        require(0 <= slot < memory, "a slot within the memory")
        out = np.empty((self.n_orient, 2 * n_bins, n_groups * lanes), np.float32)
        run(
            _write_step,
            (self.n_orient, lanes, self.seen.itemsize),
            [self._fields, self._grams, self.seen, spectrum, rows, out],
            [n_groups, n_bins, memory, self._rank, slot],
        )
        return out[:, :, : self.n]


def _write_step(code: Code, n: int, lanes: int, itemsize: int, *arguments: Any) -> None:
    fields, grams, seen, spectrum, rows, out, *sizes = arguments
    n_groups, n_bins, memory, rank, slot = sizes
    real = ir.FloatType() if itemsize == 4 else ir.DoubleType()
    vector, singles = ir.VectorType(real, lanes), ir.VectorType(ir.FloatType(), lanes)
    zero = vector(None)
    upper = list(combinations_with_replacement(range(n), 2))

    def join(parts: Any) -> list[Complex]:
        return [Complex(code, *parts[i : i + 2]) for i in range(0, len(parts), 2)]

    def split(numbers: Any) -> list:
        return [part for z in numbers for part in (z.re, z.im)]

    def load(array: Any, kind: Any, index: Any, width: int) -> list:
        return [code.get(array, kind, code.flat(index, width, i)) for i in range(width)]

    def number(array: Any, index: Any) -> list:
        return [code.splat(x, lanes) for x in load(array, real, index, 2)]

    def frequency(g: Any, f: Any) -> None:
        frames = code.flat(g, n_bins, f)

        def project(i: Any, *sums: Any) -> list:
            parts = number(spectrum, code.flat(f, rank, i))
            return [
                code.fma(field, part, sums[2 * j + k])
                for j, field in enumerate(
                    load(fields, vector, code.flat(g, rank, i), n)
                )
                for k, part in enumerate(parts)
            ]

        for i, x in enumerate(code.loop(0, rank, 1, project, *[zero] * 2 * n)):
            code.put(seen, code.flat(code.flat(frames, memory, slot), 2 * n, i), x)

        def mix(row: Any, length: Any) -> list[Complex]:
            first = code.flat(f, code.add(memory, INDEX(1)), row)

            def term(k: Any, *sums: Any) -> list:
                weight = Complex(code, *number(rows, code.flat(first, memory, k)))
                held = join(load(seen, vector, code.flat(frames, memory, k), 2 * n))
                return split(
                    s.plus(weight, p) for s, p in zip(join(sums), held, strict=True)
                )

            return join(code.loop(0, length, 1, term, *[zero] * 2 * n))

        def downdate(row: Any, *entries: Any) -> list:
            t = mix(row, row)
            pairs = zip(join(entries), upper, strict=True)
            return split(z.minus(t[i], t[j].conj()) for z, (i, j) in pairs)

        gram = load(grams, vector, g, n * n)
        start = [x for i, j in upper for x in (gram[n * i + j], zero)]
        entries = code.loop(1, code.add(memory, INDEX(1)), 1, downdate, *start)
        matrix = dict(zip(upper, join(entries), strict=True))
        for i, x in enumerate(split(_solve(matrix, mix(0, memory)))):
            place = code.flat(code.flat(i, n_bins, f), n_groups, g)
            code.put(out, place, code.fptrunc(x, singles))

    def group(g: Any) -> None:
        code.loop(0, n_bins, 1, lambda f: frequency(g, f))

    code.loop(0, n_groups, 1, group)


def _solve(upper: dict[tuple[int, int], Complex], x: list[Complex]) -> list[Complex]:
    """Write Gaussian elimination for a positive Hermitian matrix."""
    n, code, kind = len(x), x[0].code, x[0].re.type
    over = []
    for i in range(n):
        over.append(code.fdiv(kind([1.0] * kind.count), upper[i, i].re))
        for j in range(i + 1, n):
            factor = upper[i, j].conj().times(over[i])
            x[j] = x[j].minus(factor, x[i])
            for k in range(j, n):
                upper[j, k] = upper[j, k].minus(factor, upper[i, k])
    for i in reversed(range(n)):
        for j in range(i + 1, n):
            x[i] = x[i].minus(upper[i, j], x[j])
        x[i] = x[i].times(over[i])
    return x
