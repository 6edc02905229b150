"""Compiles numerical loops with Numba, and makes them cheap to call.

A compiled function may use the functions, constants and types of any file. A change to any of them
compiles it again.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numba
from numba.core.types.containers import StructRef
from numba.experimental import structref

from mpctrack.jit.disk import DiskCache
from mpctrack.jit.key import source

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_BOX_SOURCE = source(__name__)  # this file lays out the argument of every bound function


def inline(function: F) -> F:
    """A part of an `entry` function. It has no runtime: it cannot allocate, and counts no
    references, which would otherwise take longer than the arithmetic."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(function, _nrt=False, forceinline=True, **options))


def entry(function: F) -> F:
    """A function for Python to call. It is compiled on first use and cached on disk."""
    compiled = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    compiled._cache = DiskCache(compiled, _BOX_SOURCE)
    return cast(F, compiled)


class Box(Generic[T]):
    """What a bound function receives: a value that is already in Numba's own form."""

    value: T


def boxed(value: T) -> Box[T]:
    """Convert a named tuple of arrays, which stay shared.

    Converting a few dozen arrays on every call would cost several times as much as a solve.
    """
    return cast(Box[T], _Proxy(value))


def bind(function: Callable[[Box[T]], R], box: Box[T]) -> Callable[[], R]:
    """Fix the argument of an `entry` function."""
    return partial(_machine_code(function, numba.typeof(box)), box)


@cache
def _machine_code(function: Any, argument: Any) -> Any:
    return function.compile((argument,))


@structref.register
class _BoxType(StructRef):  # type: ignore[misc]
    pass


class _Proxy(structref.StructRefProxy):  # type: ignore[misc]
    def __new__(cls, value: Any) -> "_Proxy":
        return _box(value)


structref.define_proxy(_Proxy, _BoxType, ["value"])


@entry
def _box(value: NamedTuple) -> _Proxy:
    return _Proxy(value)
