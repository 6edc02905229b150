"""Copies Python values into the types of JSON, refusing what is too large or too deep."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpctrack.caps import MAX_NESTING, MAX_PERIOD, MAX_VALUES
from mpctrack.faults import SURROGATE, Fault, dotted, shown


def plain(document: object, *within: str, longest: int = MAX_PERIOD) -> Any:
    """Arrays and tuples become lists. Values with no JSON form are left to the schema."""
    return _Copier(longest).copy(document, within, len(within))


def _is_array(value: object) -> bool:
    """NumPy arrays and scalars, sparse matrices and data frames."""
    return (hasattr(value, "__array__") or hasattr(value, "toarray")) and isinstance(
        getattr(value, "shape", None), tuple
    )


class _Copier:
    def __init__(self, longest: int) -> None:
        self._room, self._longest = MAX_VALUES, longest

    def copy(self, value: Any, keys: tuple[str, ...], depth: int) -> Any:
        if type(value) is float or type(value) is int:
            return value
        if isinstance(value, str):
            return _text(value, keys)
        if depth > MAX_NESTING:
            raise _fault(keys, f"is nested more than {MAX_NESTING} deep; a matrix needs only 2")
        if isinstance(value, Mapping):
            self._spend(len(value), keys)
            return {
                _key(key, keys): self.copy(item, (*keys, key), depth + 1)
                for key, item in value.items()
            }
        if isinstance(value, list | tuple | range):
            self._spend(len(value), keys)
            if set(map(type, value)) <= {int, float}:
                return list(value)
            return [self.copy(item, keys, depth + 1) for item in value]
        if _is_array(value):
            self._check(math.prod(max(size, 1) for size in value.shape), keys)
            array = np.asanyarray(value.toarray() if hasattr(value, "toarray") else value)
            if array.dtype.kind == "f":
                with np.errstate(over="ignore"):
                    array = array.astype(float)
            items = array.tolist()
            return items if _is_array(items) else self.copy(items, keys, depth)
        return value

    def _spend(self, length: int, keys: tuple[str, ...]) -> None:
        if length > self._longest:
            raise _fault(
                keys, f"has {length} entries; use at most {self._longest}, which is the limit"
            )
        self._check(length, keys)
        self._room -= length

    def _check(self, count: int, keys: tuple[str, ...]) -> None:
        if count > self._room:
            raise _fault(keys, f"is too large; keep to {MAX_VALUES:,} values in all")


def _key(key: object, keys: tuple[str, ...]) -> str:
    if not isinstance(key, str):
        raise _fault(keys, f"has the key {shown(key)}; write keys as text")
    return _text(key, keys)


def _text(text: str, keys: tuple[str, ...]) -> str:
    if SURROGATE.search(text):
        raise _fault(keys, f"holds {shown(text)}, which is not valid text; save it as UTF-8")
    return str.__str__(text)  # the bare text of an enum or a NumPy string


def _fault(keys: tuple[str, ...], text: str) -> Fault:
    return Fault(dotted(*keys), text) if keys else Fault(None, f"the document {text}")
