"""The compiled twin of `Patch.power_sums` in `_spikes/kurtosis/filter_bank.py`.

It multiplies filters and samples and sums the outputs' powers, without leaving the cache.
Both come as float32, or as int16, of which x86 processors multiply twice as many at once.
An int16 filter is at most `ONE` long, and a sample at most `FULL`, so nothing overflows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from .._linalg.types import Array
from .compiler import FEATURES, INDEX, REGISTER_BYTES, Code, require, require_array, run

SAMPLES_AT_ONCE = 6
# Two registers' worth. LLVM splits a vector into whatever registers there are.
LANES = 2 * REGISTER_BYTES // 4
INTEGERS_ARE_FASTER = bool(FEATURES.get("avx2"))
BITS = 15
ONE, FULL = 2**BITS, 32000  # the gap leaves room for rounding

_FLOAT, _WORD, _SHORT = ir.FloatType(), ir.IntType(32), ir.IntType(16)
_FLOATS, _WORDS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_WORD, LANES)


def packed(filters: Array, *, integers: bool) -> Array:
    """Lay filters (n, k) out as (n_groups, n_words, LANES), padded with zeros.

    A word is one float32, or two int16 in an int32.
    """
    if integers:
        shorts = np.rint(filters * ONE).clip(1 - ONE, ONE - 1).astype(np.int16, "C")
        words = np.pad(shorts, ((0, 0), (0, filters.shape[1] % 2))).view(np.int32)
    else:
        words = filters.astype(np.float32)
    padded = np.pad(words, ((0, -len(words) % LANES), (0, 0)))
    groups = padded.reshape(-1, LANES, words.shape[1]).mT
    out = _aligned(groups.size).view(words.dtype).reshape(groups.shape)
    out[:] = groups
    return out


@dataclass(frozen=True)
class Samples:
    """Samples in the words of `packed`. Their number is a multiple of `SAMPLES_AT_ONCE`."""

    words: Array  # (n, n_words)
    steps: Array  # (n,), float32: what an integer output of 1 stands for

    @classmethod
    def of(cls, rows: Array, *, integers: bool) -> "Samples":
        """Take float32 samples (n, k). As integers, each fills the range by itself."""
        if not integers:
            return cls(np.ascontiguousarray(rows), np.ones(len(rows), np.float32))
        sizes = np.maximum(np.sqrt(np.vecdot(rows, rows)), 1e-15) / FULL
        shorts = np.zeros((len(rows), rows.shape[1] + rows.shape[1] % 2), np.int16)
        scaled = rows * (1 / sizes[:, None])
        shorts[:, : rows.shape[1]] = np.rint(scaled, out=scaled)
        return cls(shorts.view(np.int32), sizes / ONE)

    def onto(self, basis: Array) -> "Samples":
        """Return the coordinates along orthonormal `packed` filters."""
        integers, sizes = self._check(basis)
        out = np.empty(
            (len(self.words), len(basis) * LANES // (1 + integers)), basis.dtype
        )
        run(_write_outputs, (integers,), [basis, self.words, out], [len(out), *sizes])
        return Samples(out, self.steps)

    def power_sums(self, filters: Array, edges: Array) -> Array:
        """Return Σy², Σy³ and Σy⁴ of `packed` filters' outputs, (n_blocks, 3, n_padded).

        The blocks' ``edges`` rise in multiples of `SAMPLES_AT_ONCE`.
        """
        integers, sizes = self._check(filters)
        edges = np.ascontiguousarray(edges, np.int64)
        require(edges[0] == 0 and edges[-1] == len(self.words), "edges at both ends")
        require((edges[1:] > edges[:-1]).all(), "rising edges")
        require(not (edges % SAMPLES_AT_ONCE).any(), "edges between groups of samples")
        out = np.empty((len(edges) - 1, 3, len(filters) * LANES), np.float32)
        # The zeros at the end of a group of filters are skipped.
        lengths = filters.shape[1] - np.argmax(filters[:, ::-1].any(axis=2), axis=1)
        arrays = [filters, lengths.astype(np.int64), self.words, self.steps, edges, out]
        run(_write_sums, (integers,), arrays, [len(out), *sizes])
        return out

    def _check(self, filters: Array) -> tuple[bool, list[int]]:
        """Compiled code checks no bounds. Return its arithmetic and its sizes."""
        n_groups, k, _ = filters.shape
        n, width = self.words.shape
        require(self.words.dtype in (np.float32, np.int32), "words of 32 bits")
        require_array(filters, (n_groups, k, LANES), self.words.dtype, "filters")
        require_array(self.steps, (n,), np.float32, "steps")
        require(n % SAMPLES_AT_ONCE == 0, "whole groups of samples")
        require(min(n, n_groups, k) > 0, "arrays that are not empty")
        require(k <= width, "filters that are no longer than the samples")
        return filters.dtype == np.int32, [n_groups, k, width]


def _aligned(size: int) -> Array:
    """Return room for float32 in which no register's worth straddles two cache lines."""
    room = np.empty(size + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][:size]


def _outputs(
    code: Code,
    integers: bool,
    arrays: tuple,
    group: Any,
    first: Any,
    length: Any,
    k: Any,
    width: Any,
) -> list:
    """Write the products of `SAMPLES_AT_ONCE` samples and a group's first ``length`` words."""
    filters, samples = arrays
    word, vector = (_WORD, _WORDS) if integers else (_FLOAT, _FLOATS)
    rows = [
        code.at(samples, word, code.flat(code.add(first, INDEX(j)), width, 0))
        for j in range(SAMPLES_AT_ONCE)
    ]

    def dimension(i: Any, *outputs: Any) -> list:
        weights = code.get(filters, vector, code.flat(group, k, i))
        values = [code.splat(code.get(row, word, i), LANES) for row in rows]
        return [
            _add_pairs(code, weights, x, y) if integers else code.fma(weights, x, y)
            for x, y in zip(values, outputs, strict=True)
        ]

    return code.loop(0, length, 1, dimension, *[vector(None)] * SAMPLES_AT_ONCE)


def _add_pairs(code: Code, a: Any, b: Any, total: Any) -> Any:
    """Add both products of two words' halves, which LLVM makes one instruction of."""
    a, b = (
        code.sext(
            code.bitcast(x, ir.VectorType(_SHORT, 2 * LANES)),
            ir.VectorType(_WORD, 2 * LANES),
        )
        for x in (a, b)
    )
    products = code.mul(a, b)
    even, odd = (code.lanes(products, range(i, 2 * LANES, 2)) for i in (0, 1))
    return code.add(total, code.add(even, odd))


def _write_outputs(code: Code, integers: bool, *arguments: Any) -> None:
    filters, samples, out, n_samples, n_groups, k, width = arguments

    def group(g: Any) -> None:
        def some_samples(t: Any) -> None:
            for j, y in enumerate(
                _outputs(code, integers, (filters, samples), g, t, k, k, width)
            ):
                if integers:
                    rounded = code.add(y, _WORDS([ONE // 2] * LANES))
                    shifted = code.ashr(rounded, _WORDS([BITS] * LANES))
                    y = code.trunc(shifted, ir.VectorType(_SHORT, LANES))
                code.put(out, code.flat(code.add(t, INDEX(j)), n_groups, g), y)

        code.loop(0, n_samples, SAMPLES_AT_ONCE, some_samples)

    code.loop(0, n_groups, 1, group)


def _write_sums(code: Code, integers: bool, *arguments: Any) -> None:
    filters, lengths, samples, steps, edges, out, n_blocks, n_groups, k, width = (
        arguments
    )

    def block(b: Any) -> None:
        start, stop = (code.get(edges, INDEX, code.add(b, INDEX(i))) for i in (0, 1))

        def group(g: Any) -> None:
            length = code.get(lengths, INDEX, g)

            def add(t: Any, *sums: Any) -> tuple:
                ys = _outputs(
                    code, integers, (filters, samples), g, t, length, k, width
                )
                for j, y in enumerate(ys):
                    if integers:
                        step = code.get(steps, _FLOAT, code.add(t, INDEX(j)))
                        y = code.fmul(code.sitofp(y, _FLOATS), code.splat(step, LANES))
                    square = code.fmul(y, y)
                    sums = (
                        code.fadd(square, sums[0]),
                        code.fma(square, y, sums[1]),
                        code.fma(square, square, sums[2]),
                    )
                return sums

            totals = code.loop(start, stop, SAMPLES_AT_ONCE, add, *[_FLOATS(None)] * 3)
            for power, total in enumerate(totals):
                code.put(out, code.flat(code.flat(b, 3, power), n_groups, g), total)

        code.loop(0, n_groups, 1, group)

    code.loop(0, n_blocks, 1, block)
