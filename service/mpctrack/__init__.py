"""Tracking, periodic and harmonic MPC.

The names in `__all__` are the whole public Python interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mpctrack.errors import ConfigError, ConfigWarning, Error, InputError, StaleError

if TYPE_CHECKING:
    from mpctrack.control.move import Move
    from mpctrack.controller import Controller
    from mpctrack.loading import load
    from mpctrack.model.status import Alarm, Status
    from mpctrack.targets.target import Target

__version__ = "0.3.0"

__all__ = [
    "Alarm",
    "ConfigError",
    "ConfigWarning",
    "Controller",
    "Error",
    "InputError",
    "Move",
    "StaleError",
    "Status",
    "Target",
    "__version__",
    "load",
]

# Imported on first use, so that `mpctrack --help` does not wait for SciPy and Numba.
_HOMES = {
    "load": "mpctrack.loading",
    "Controller": "mpctrack.controller",
    "Alarm": "mpctrack.model.status",
    "Move": "mpctrack.control.move",
    "Status": "mpctrack.model.status",
    "Target": "mpctrack.targets.target",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'mpctrack' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(_HOMES[name]), name)
        return value

    def __dir__():
        return __all__
