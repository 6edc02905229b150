"""Compiles numerical loops with Numba, and makes them cheap to call.

A compiled function may use the functions, constants and types of any file. A change to any of them
compiles it again.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba

from mpctrack.jit.box import Box, boxed
from mpctrack.jit.disk import DiskCache
from mpctrack.jit.key import source
from mpctrack.jit.parts import PartCompiler

__all__ = ["Box", "bind", "boxed", "entry", "inline"]

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_BOX_SOURCE = source(__name__) + source(Box.__module__)  # they shape every bound function


def inline(function: F) -> F:
    """A part of an `entry` function. It has no runtime: it cannot allocate, and counts no
    references, which would otherwise take longer than the arithmetic."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(function, _nrt=False, pipeline_class=PartCompiler, **options))


def entry(function: F) -> F:
    """A function for Python to call. It is compiled on first use and cached on disk."""
    compiled = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    compiled._cache = DiskCache(compiled, _BOX_SOURCE)
    return cast(F, compiled)


def bind(function: Callable[[Box[T]], R], box: Box[T]) -> Callable[[], R]:
    """Fix the argument of an `entry` function."""
    return partial(_machine_code(function, box._numba_type_), box)


@cache
def _machine_code(function: Any, argument: Any) -> Any:
    return function.compile((argument,))
