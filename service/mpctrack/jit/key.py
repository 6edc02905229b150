"""A digest of everything that decides the machine code of a compiled function.

It starts at the function and its argument types, and follows each name that the code uses: to
other compiled functions in any file, to constants, and to the fields of types. It reads the code
as loaded, not its files, which an upgrade may have replaced since.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import EnumMeta
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

_VERSIONS = (sys.version, numba.__version__, version("llvmlite"), np.__version__)
_VERSIONED = {"numba", "numpy", "scipy", *sys.stdlib_module_names}
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


def digest(*values: Any) -> bytes:
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    words = _describe((_VERSIONS, settings, values), set())
    return hashlib.sha256("\0".join(words).encode()).digest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Words that are the same in every process, and differ if the value does."""
    yield type(value).__qualname__
    if isinstance(value, (tuple, list)):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for part in value:
            yield from _describe(part, seen)
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), seen)
    elif isinstance(value, (set, frozenset)):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, numba.types.Type):
        # The name of a named tuple's type leaves out the names of its fields.
        yield from _describe(getattr(value, "field_dict", {}).copy() or value.key, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif callable(value):
        yield from _describe_callable(value, seen)
    else:
        yield repr(value)


def _describe_callable(value: Any, seen: set[int]) -> Iterator[str]:
    module = getattr(value, "__module__", None) or type(value).__module__
    yield f"{module}.{getattr(value, '__qualname__', getattr(value, '__name__', ''))}"
    if module.partition(".")[0] in _VERSIONED or id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, Dispatcher):
        yield from _describe((value.targetoptions, value.locals), seen)
        yield from _describe(_contents(value.py_func), seen)
    elif isinstance(value, EnumMeta):
        yield repr(value.__members__)
    elif hasattr(value, "_fields"):
        yield from _describe((value._fields, value._field_defaults), seen)
    else:
        # An intrinsic, an overload or a struct: Numba takes its meaning from the code around it.
        yield source(module)
        if isinstance(function := inspect.unwrap(value), FunctionType):
            yield from _describe(_contents(function), seen)


def _contents(function: FunctionType) -> tuple[Any, ...]:
    """The code of a function, and the values that Numba freezes into it."""
    names = sorted(_names(function.__code__))
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    used = _lookup(names, function.__globals__, set())
    return function.__code__, function.__defaults__, enclosed, list(used)


def _names(code: CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _lookup(names: list[str], scope: dict[str, Any], modules: set[str]) -> Iterator[Any]:
    """What the names mean in a scope, and in each module that they lead to, as in `kernel.run`."""
    for name in filter(scope.__contains__, names):
        value = scope[name]
        yield name, value
        if not isinstance(value, ModuleType) or value.__name__ in modules:
            continue
        modules.add(value.__name__)
        if value.__name__.partition(".")[0] not in _VERSIONED:
            yield from _lookup(names, vars(value), modules)


def source(module: str) -> str:
    try:
        return Path(inspect.getfile(sys.modules[module])).read_bytes().hex()
    except (OSError, TypeError):  # it was installed without its source
        return ""
