"""Loads the API process's messages without importing a library solver, which takes up to 0.4 s."""

import pickle
import sys
from typing import Any, NoReturn

from mpctrack.solvers import qp


class _LeftOut:
    """Stands for a part of a design that only a solver process uses."""

    def __new__(cls, *_: object) -> "_LeftOut":
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        pass

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"the worker does not load library solvers, so it has no {name!r}")


class WithoutLibraries(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(f"{qp.__name__}.") and module not in sys.modules:
            return _LeftOut
        return super().find_class(module, name)
