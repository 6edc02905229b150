"""The functions of Python, `math` and NumPy that the subset has."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from mpctrack.codegen.translate import values
from mpctrack.codegen.translate.definitions import NAME, Definitions
from mpctrack.codegen.translate.values import (
    ATOM,
    C_TYPES,
    LOOSE,
    Complex,
    Number,
    Scalar,
    UnsupportedError,
    View,
    cast,
    is_known,
    kind,
)

# By the Python function: its name in C, and NumPy's, which raises nothing.
REAL_FUNCTIONS: dict[Any, tuple[str, Callable[..., Any]]] = {
    abs: ("fabs", np.abs),
    math.sqrt: ("sqrt", np.sqrt),
    np.floor: ("floor", np.floor),
    math.sin: ("sin", np.sin),
    math.cos: ("cos", np.cos),
    math.copysign: ("copysign", np.copysign),
    np.nextafter: ("nextafter", np.nextafter),
}
_TESTS: dict[Any, str] = {math.isnan: "isnan", math.isfinite: "isfinite", math.isinf: "isinf"}


def call(definitions: Definitions, function: Any, arguments: list[Any]) -> Any:
    first = arguments[0]
    if function is len and isinstance(first, View | tuple):
        return first.shape[0] if isinstance(first, View) else len(first)
    if function in (bool, int, float, np.uint32, np.uint64, np.int64):
        return cast(first, function if function in C_TYPES else int)
    if function is complex:
        return Complex(*(cast(part, float) for part in arguments))
    if function in (min, max) and len(arguments) > 1:
        return reduce(lambda a, b: _extreme(definitions, function, a, b), arguments)
    if function is abs and kind(first) is not float:
        return _c_call("labs", int, first) if isinstance(first, Scalar) else abs(first)
    if function in REAL_FUNCTIONS:
        name, fold = REAL_FUNCTIONS[function]
        if all(map(is_known, arguments)):
            with np.errstate(all="ignore"):
                return float(fold(*arguments))
        return _c_call(name, float, *(cast(argument, float) for argument in arguments))
    if function in _TESTS:
        if is_known(first):
            return function(first)
        test = _c_call(_TESTS[function], bool, cast(first, float))
        return Scalar(f"{test.text} != 0", bool, LOOSE, test.has_effects)
    raise UnsupportedError(f"the function {getattr(function, '__name__', function)}")


def _extreme(definitions: Definitions, function: Any, a: Number, b: Number) -> Number:
    """As in Python, the first wins unless the second beats it. That settles NaN."""
    result = values.widest(kind(a), kind(b), int)
    a, b = cast(a, result), cast(b, result)
    if is_known(a) and is_known(b):
        return function(a, b)  # type: ignore[no-any-return]
    c_type, symbol = C_TYPES[result], "<" if function is min else ">"
    head = f"static inline {c_type} {NAME}({c_type} a, {c_type} b)"
    name = definitions.add(function.__name__, f"{head} {{ return b {symbol} a ? b : a; }}")
    return _c_call(name, result, a, b)


def _c_call(name: str, result: type, *arguments: Number) -> Scalar:
    values.in_any_order(*arguments)
    listed = ", ".join(map(values.text, arguments))
    return Scalar(f"{name}({listed})", result, ATOM, values.has_effects(*arguments))
