"""Compiles numerical loops with Numba, and makes them cheap to call.

A compiled function may use the functions, constants and types of any file. A change to any of them
compiles it again.
"""

from collections.abc import Callable
from functools import cache, partial
from inspect import signature
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba

from mpctrack.jit.box import Box, boxed
from mpctrack.jit.disk import DiskCache
from mpctrack.jit.key import source
from mpctrack.jit.parts import PartCompiler
from mpctrack.progress import stage

__all__ = ["Box", "bind", "boxed", "entry", "inline"]

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")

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


def bind(function: Callable[Concatenate[Box[T], P], R], box: Box[T]) -> Callable[P, R]:
    """Fix the first argument of an `entry` function. Any others are annotated as int or bool."""
    bound = partial(_machine_code(function, box._numba_type_), box)
    bound.__dict__["source"] = function  # for the translation to C
    return bound


@cache
def _machine_code(function: Any, first: Any) -> Any:
    _, *others = signature(function.py_func).parameters.values()
    with stage("Compiling, which is needed only once"):
        return function.compile((first, *(numba.typeof(other.annotation()) for other in others)))
