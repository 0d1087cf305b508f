"""Write small vector loops, and compile them for this processor.

llvmlite compiles each in milliseconds, once in a process. numba is avoided because MNE switches
to it wherever it is installed, and then fails for a source at the centre of a sphere.
"""

import ctypes
from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np
from llvmlite import binding, ir

from .._linalg.types import Array

FEATURES = binding.get_host_cpu_features()
REGISTER_BYTES = 64 if FEATURES.get("avx512f") else 32
INDEX = ir.IntType(64)

_COMPILING = Lock()
_COMPILED: dict[tuple, tuple[Callable, Any]] = {}


def check_machine() -> None:
    """Raise unless a loop can be compiled and run here."""
    # This comes first: where memory may not be executable, a call would end the process.
    binding.check_jit_execution()
    numbers = np.full(3, -1, np.int64)
    run(_write_count, (), [numbers], [len(numbers)])
    if numbers.tolist() != [0, 1, 2]:
        raise RuntimeError("A compiled loop gave a wrong result.")


def _write_count(code: "Code", out: Any, n: Any) -> None:
    code.loop(0, n, 1, lambda i: code.put(out, i, i))


def require(condition: Any, what: str) -> None:
    """Refuse arguments with which a loop would leave its arrays, also under ``python -O``."""
    if not condition:
        raise ValueError(f"A compiled loop needs {what}.")


def require_array(array: Array, shape: tuple[int, ...], dtype: Any, name: str) -> None:
    """Refuse an array of another shape or type."""
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(
            f"A compiled loop needs {name} of shape {shape} and type {np.dtype(dtype)}, "
            f"got {array.shape} and {array.dtype}."
        )


def run(write: Callable, options: tuple, arrays: list[Array], sizes: list[int]) -> None:
    """Run the code that ``write(code, *options, *addresses, *sizes)`` writes.

    Other threads go on meanwhile. No bounds are checked, so the caller must do that.
    """
    require(all(array.flags.c_contiguous for array in arrays), "contiguous arrays")
    with _COMPILING:
        if (key := (write, options)) not in _COMPILED:
            _COMPILED[key] = _compile(write, options, len(arrays), len(sizes))
    _COMPILED[key][0](*(array.ctypes.data for array in arrays), *sizes)


def _compile(
    write: Callable, options: tuple, n_arrays: int, n_sizes: int
) -> tuple[Callable, Any]:
    """Return the function, and the owner of its code."""
    module = ir.Module()
    kinds = [ir.IntType(8).as_pointer()] * n_arrays + [INDEX] * n_sizes
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), "kernel")
    code = Code(function.append_basic_block())
    write(code, *options, *function.args)
    code.ret_void()

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(
        binding.get_host_cpu_name(), FEATURES.flatten(), jit=True
    )
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(
        None, *[ctypes.c_void_p] * n_arrays, *[ctypes.c_int64] * n_sizes
    )
    return signature(engine.get_function_address("kernel")), engine


def _index(value: Any) -> Any:
    return INDEX(value) if isinstance(value, int) else value


class Code(ir.IRBuilder):
    """Writes loops and vector arithmetic. An index may be a Python integer."""

    def loop(
        self, start: Any, stop: Any, step: int, body: Callable, *initial: Any
    ) -> list:
        """Run ``body(index, *values)`` at least once; it returns the next values."""
        before, inside = self.block, self.append_basic_block()
        self.branch(inside)
        self.position_at_end(inside)
        index = self.phi(INDEX)
        values = [self.phi(value.type) for value in initial]
        results = list(body(index, *values) or ())
        following = self.add(index, INDEX(step))
        for phi, first, later in zip(
            [index, *values],
            [_index(start), *initial],
            [following, *results],
            strict=True,
        ):
            phi.add_incoming(first, before)
            phi.add_incoming(later, self.block)
        after = self.append_basic_block()
        self.cbranch(self.icmp_signed("<", following, _index(stop)), inside, after)
        self.position_at_end(after)
        return results

    def flat(self, row: Any, width: Any, column: Any) -> Any:
        """Return ``row * width + column``."""
        return self.add(self.mul(_index(row), _index(width)), _index(column))

    def at(self, array: Any, kind: Any, index: Any) -> Any:
        """Point at an item of an array whose items are of this kind."""
        return self.gep(self.bitcast(array, kind.as_pointer()), [_index(index)])

    def get(self, array: Any, kind: Any, index: Any) -> Any:
        """Load an item."""
        return self.load(self.at(array, kind, index), align=1)

    def put(self, array: Any, index: Any, value: Any) -> None:
        """Store an item."""
        self.store(value, self.at(array, value.type, index), align=1)

    def lanes(self, vector: Any, chosen: Any) -> Any:
        """Return a vector of some lanes of another."""
        mask = ir.VectorType(ir.IntType(32), len(chosen))(list(chosen))
        return self.shuffle_vector(vector, vector, mask)

    def splat(self, value: Any, n_lanes: int) -> Any:
        """Return a vector that is full of one value."""
        single = ir.VectorType(value.type, 1)(None)
        return self.lanes(self.insert_element(single, value, INDEX(0)), [0] * n_lanes)

    def sqrt(self, x: Any) -> Any:
        """Return the square roots of a vector of doubles."""
        name = f"llvm.sqrt.v{x.type.count}f64"
        kind = ir.FunctionType(x.type, [x.type])
        return self.call(self.module.declare_intrinsic(name, fnty=kind), [x])

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        """Return ``a * b + c``, in one instruction where there is one."""
        return self.fadd(self.fmul(a, b, flags=["contract"]), c, flags=["contract"])
