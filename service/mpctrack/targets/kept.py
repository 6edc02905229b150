"""Keeps what a design's references have in common, so that a new one factorises nothing."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from mpctrack.control.design import Design

_T = TypeVar("_T")
_MOST = 32  # for each design

# Beside the design and not in it, since a design is sent to other processes.
_KEPT: WeakKeyDictionary[Design, dict[Hashable, Any]] = WeakKeyDictionary()


def kept(design: Design, make: Callable[[], _T], *key: Any) -> _T:
    """What `make` gave the last time for this key, which may hold arrays."""
    known = _KEPT.setdefault(design, {})
    name = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in key)
    if (value := known.pop(name, known)) is known:  # in one step, since threads share it
        value = make()
    known[name] = value
    for oldest in list(known)[:-_MOST]:
        known.pop(oldest, None)
    return cast(_T, value)
