"""Check the caller's numbers before they are encoded, which would turn NaN into null."""

import operator
from array import array
from math import isfinite
from typing import Any, SupportsIndex

from mpctrack_client._errors import RefusedError
from mpctrack_client.wire import MAX_K


def vector(name: str, values: Any) -> list[float]:
    """A list or array as a new list of finite floats."""
    entries = _entries(name, values)
    try:
        numbers = array("d", entries).tolist()
        if isfinite(sum(numbers)):
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    return [_number(name, i, entry) for i, entry in enumerate(entries)]


def measurement(values: Any) -> list[float | None]:
    """The same for y, where None marks a missing entry."""
    entries = _entries("y", values)
    return [None if entry is None else _number("y", i, entry) for i, entry in enumerate(entries)]


def forecast(values: Any) -> list[list[float]]:
    """The same for v, as rows. A flat list is one row."""
    entries = _entries("v", values)
    if not any(isinstance(row, (list, tuple)) or getattr(row, "ndim", 0) for row in entries):
        return [vector("v", entries)]
    rows = [vector(f"v[{j}]", row) for j, row in enumerate(entries)]
    for j, row in enumerate(rows):
        if len(row) != len(rows[0]):
            message = f"v[{j}] has {len(row)} entries, but v[0] has {len(rows[0])}"
            raise RefusedError("bad_request", message)
    return rows


def sample_index(k: SupportsIndex) -> int:
    """A Python or NumPy integer in the range that the wire allows."""
    try:
        if 0 <= (index := operator.index(k)) <= MAX_K:
            return index
    except TypeError:
        pass
    raise RefusedError("bad_request", f"k is {k!r}; it must be an integer from 0 to {MAX_K}")


def _entries(name: str, values: Any) -> list[Any] | tuple[Any, ...]:
    entries = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(entries, (list, tuple)):
        return entries
    kind = type(entries).__name__
    raise RefusedError("bad_request", f"{name} must be a list or array of numbers, not {kind}")


def _number(name: str, i: int, entry: Any) -> float:
    try:
        if isfinite(entry):
            return float(entry)
    except (TypeError, ValueError, OverflowError):
        pass
    remedy = ", or None if it is missing" if name == "y" else ""
    shown = "NaN" if isinstance(entry, float) and entry != entry else f"{entry!r:.40}"
    raise RefusedError("bad_request", f"{name}[{i}] is {shown}; it must be a finite number{remedy}")
