"""The loop behind the kurtosis maps, compiled for this processor's vector instructions.

It multiplies filters and samples and sums the outputs' powers, without ever storing an output.
llvmlite compiles it in milliseconds, once in each process. numba is avoided because MNE
switches to it wherever it is installed, and then fails for a source at the centre of a sphere.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from llvmlite import binding, ir

from .types import Array

SAMPLES_AT_ONCE = 6
# Two registers' worth. LLVM splits a vector into whatever registers there are.
LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16

_INDEX, _FLOATS = ir.IntType(64), ir.FloatType().as_pointer()
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZERO = ir.Constant(_VECTOR, None)
_COMPILING = Lock()


def packed(filters: Array) -> Array:
    """Lay filters (n, k) out for `power_sums`, as (n_groups, k, LANES) padded with zeros."""
    padded = np.pad(filters.astype(np.float32), ((0, -len(filters) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, filters.shape[1]).mT)


def power_sums(filters: Array, samples: Array, edges: Array) -> Array:
    """Return Σy², Σy³ and Σy⁴ of `packed` filters' outputs, as (n_blocks, 3, n_padded).

    ``samples`` is (n_samples, k). The blocks' ``edges`` rise in multiples of `SAMPLES_AT_ONCE`.
    """
    n_groups, k, _ = filters.shape
    filters, samples = (np.ascontiguousarray(x, np.float32) for x in (filters, samples))
    edges = np.ascontiguousarray(edges, np.int64)
    # Compiled code checks no bounds.
    assert (k, filters.shape[2], edges[0]) == (samples.shape[1], LANES, 0)
    assert edges[-1] <= len(samples)
    assert (np.diff(edges) > 0).all()
    assert not (edges % SAMPLES_AT_ONCE).any()
    out = np.empty((len(edges) - 1, 3, n_groups * LANES), np.float32)
    with _COMPILING:
        function = _compiled()[0]
    if out.size and k:
        function(
            *(x.ctypes.data for x in (filters, samples, out, edges)),
            len(out),
            n_groups,
            k,
        )
    return out


@cache
def _compiled() -> tuple[Callable, Any]:
    """Return the function, which lets other threads run, and the owner of its code."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(
        binding.get_process_triple()
    ).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    engine = binding.create_mcjit_compiler(
        binding.parse_assembly(str(_module())), machine
    )
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
    return signature(engine.get_function_address("power_sums")), engine


def _module() -> ir.Module:
    """Write the loops over blocks, groups of filters, samples and dimensions."""
    module = ir.Module()
    kinds = [_FLOATS] * 3 + [_INDEX.as_pointer()] + [_INDEX] * 3
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), "power_sums")
    filters, samples, out, edges, n_blocks, n_groups, k = function.args
    code = _Code(function.append_basic_block())

    def block(b: Any) -> None:
        start, stop = (
            code.load(code.gep(edges, [code.add(b, _INDEX(i))])) for i in (0, 1)
        )

        def group(g: Any) -> None:
            def some_samples(t: Any, *sums: Any) -> tuple:
                rows = [
                    code.gep(samples, [code.flat(code.add(t, _INDEX(j)), k, _INDEX(0))])
                    for j in range(SAMPLES_AT_ONCE)
                ]

                def dimension(i: Any, *outputs: Any) -> list:
                    weights = code.load(
                        code.vector_at(filters, code.flat(g, k, i)), align=4
                    )
                    values = [code.splat(code.load(code.gep(row, [i]))) for row in rows]
                    return [
                        code.fma(weights, x, y)
                        for x, y in zip(values, outputs, strict=True)
                    ]

                for y in code.loop(_INDEX(0), k, 1, dimension, SAMPLES_AT_ONCE):
                    square = code.fmul(y, y)
                    sums = (
                        code.fadd(square, sums[0]),
                        code.fma(square, y, sums[1]),
                        code.fma(square, square, sums[2]),
                    )
                return sums

            for power, total in enumerate(
                code.loop(start, stop, SAMPLES_AT_ONCE, some_samples, 3)
            ):
                row = code.flat(b, _INDEX(3), _INDEX(power))
                code.store(
                    total, code.vector_at(out, code.flat(row, n_groups, g)), align=4
                )

        code.loop(_INDEX(0), n_groups, 1, group, 0)

    code.loop(_INDEX(0), n_blocks, 1, block, 0)
    code.ret_void()
    return module


class _Code(ir.IRBuilder):
    """Writes loops and vector arithmetic."""

    def loop(
        self, start: Any, stop: Any, step: int, body: Callable, n_sums: int
    ) -> list:
        """Run ``body(index, *sums)`` at least once; it returns the sums, which start at 0."""
        before, inside = self.block, self.append_basic_block()
        self.branch(inside)
        self.position_at_end(inside)
        index, sums = self.phi(_INDEX), [self.phi(_VECTOR) for _ in range(n_sums)]
        results, following = (
            list(body(index, *sums) or ()),
            self.add(index, _INDEX(step)),
        )
        for phi, first, later in zip(
            [index, *sums],
            [start, *[_ZERO] * n_sums],
            [following, *results],
            strict=True,
        ):
            phi.add_incoming(first, before)
            phi.add_incoming(later, self.block)
        after = self.append_basic_block()
        self.cbranch(self.icmp_signed("<", following, stop), inside, after)
        self.position_at_end(after)
        return results

    def flat(self, row: Any, width: Any, column: Any) -> Any:
        """Return ``row * width + column``."""
        return self.add(self.mul(row, width), column)

    def vector_at(self, floats: Any, index: Any) -> Any:
        """Point at the vector with this index."""
        return self.gep(self.bitcast(floats, _VECTOR.as_pointer()), [index])

    def splat(self, value: Any) -> Any:
        """Return a vector that is full of one value."""
        first = self.insert_element(_ZERO, value, _INDEX(0))
        return self.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        )

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        """Return ``a * b + c``, in one instruction where there is one."""
        return self.fadd(self.fmul(a, b, flags=["contract"]), c, flags=["contract"])
