"""Vectors of float32 that compiled loops keep in registers, and the compiler's settings.

A compiler does not find by itself that a product's outputs need never be stored.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, register_model

# Two registers' worth. LLVM splits a vector into whatever registers there are.
LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
_LLVM = ir.VectorType(ir.FloatType(), LANES)


def compiled(function: Callable) -> Callable:
    """Compile on first use, to run beside other threads, and cache that where possible."""
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # no folder can be written to
        return numba.njit(function, nogil=True, error_model="numpy")


class _Vector(types.Type):
    """The compiler's name for `LANES` numbers."""


_VECTOR = _Vector("mne_beamplus_vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at the vector of a flat, contiguous array that starts at an index."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _LLVM.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + LANES]``."""
    return _VECTOR(array, index), lambda c, b, *rest: b.load(
        _pointer(c, b, *rest), align=4
    )


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set ``array[index : index + LANES]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=4)

    return types.void(array, index, vector), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return a vector that is full of one value."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(ir.Constant(_LLVM, None), args[0], index(0))
        return builder.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(index, LANES), None)
        )

    return _VECTOR(types.float32), build


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _VECTOR(a, b, c), build
