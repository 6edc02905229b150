"""Vectors of eight numbers in compiled code. LLVM splits them to fit any processor.

Numba vectorises a loop only if it is long. The rows of a plant's matrices are short, so they are
padded to whole vectors instead.
"""

# mypy: disable-error-code="misc, untyped-decorator"

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

LANES = 8

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


def padded(*shape: int) -> NDArray[np.float64]:
    """Zeros, with each row lengthened to whole vectors, and aligned with the cache's lines."""
    shape = (*shape[:-1], max(-(-shape[-1] // LANES), 1) * LANES)
    memory = np.full(math.prod(shape) + LANES, 0.0)  # written now, so that no step pays for pages
    first = -memory.ctypes.data // memory.itemsize % LANES
    return memory[first : first + math.prod(shape)].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR([0.0] * LANES)


@intrinsic
def element(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j], with no time spent on negative indices."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, arguments, ir.DoubleType()))

    return types.float64(matrix, types.intp, types.intp), emit


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j : j + LANES]"""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, arguments, _VECTOR), align=8)

    return _LANES(matrix, types.intp, types.intp), emit


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """matrix[i, j : j + LANES] = value"""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, matrix, arguments, _VECTOR), align=8)

    return types.void(matrix, types.intp, types.intp, _LANES), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, where `a` may also be a number."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factor, fused = arguments[0], ("contract",)
        if a != _LANES:
            first = builder.insert_element(_VECTOR(None), factor, _INDEX(0))
            factor = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))
        return builder.fadd(
            builder.fmul(factor, arguments[1], flags=fused), arguments[2], flags=fused
        )

    return _LANES(a if a == _LANES else types.float64, _LANES, _LANES), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double, _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [double(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(_LANES), emit


def _address(context: Any, builder: Any, kind: Any, arguments: Any, of: Any) -> Any:
    """The arguments begin with a matrix and two indices."""
    array = context.make_array(kind)(context, builder, arguments[0])
    entry = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(entry, of.as_pointer())
