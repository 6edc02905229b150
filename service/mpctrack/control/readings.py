"""Checks what the plant sends, quickly when it is in order."""

import math
from numbers import Real
from typing import Any

import numpy as np

from mpctrack.errors import InputError


def vector(value: Any, size: int, field: str, what: str, gaps: bool = False) -> list[float]:
    """A copy of `size` finite numbers. With `gaps`, None is allowed and becomes NaN."""
    if type(value) is np.ndarray:
        values = value.tolist()
    else:
        values = value.copy() if type(value) is list else None
    try:
        total = sum(values)  # finite only if every entry is a finite number
        if type(total) is float and total - total == 0 and len(values) == size:
            return values  # type: ignore[no-any-return]
    except (TypeError, OverflowError):
        pass
    entries = _entries(value, size, field, what)
    return [math.nan if gaps and v is None else _number(v, field, i) for i, v in enumerate(entries)]


def _entries(value: Any, size: int, field: str, what: str) -> list[Any]:
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        array = None
    if array is None or (array.ndim == 0 and not (size == 1 and isinstance(value, Real))):
        raise InputError(f"{field} must be a list of numbers; {what}", field)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{field} has the shape {array.shape} and must be a vector; {what}", field)
    if array.size != size:
        count = "1 entry" if array.size == 1 else f"{array.size} entries"
        raise InputError(f"{field} has {count}; {what}", field)
    return list(array.ravel())


def _number(value: Any, field: str, index: int) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        shown = "null" if value is None else f"a {type(value).__name__}"
        raise InputError(f"{field}[{index}] is {shown}, and must be a number", field)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        shown = "NaN" if math.isnan(number) else "infinite"
        raise InputError(f"{field}[{index}] is {shown}, and must be a finite number", field)
    return number


def sample_index(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value < 2**53:
        raise InputError("k must be a whole number from 0 to 2^53 - 1", "k")
    return int(value)
