"""A clock for compiled code, so that it can keep a deadline."""

import time
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def now(_: Any) -> Any:
    """In seconds, from any origin."""

    def emit(_: Any, builder: Any, *__: Any) -> Any:
        word, integer, double = ir.IntType(64), ir.IntType(32), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.ArrayType(word, 2))
        kind = ir.FunctionType(integer, [integer, timespec.type])
        read = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(read, [integer(time.CLOCK_MONOTONIC), timespec])
        whole, nanos = (
            builder.sitofp(builder.extract_value(builder.load(timespec), i), double) for i in (0, 1)
        )
        return builder.fadd(whole, builder.fmul(nanos, double(1e-9)))

    return types.float64(), emit
