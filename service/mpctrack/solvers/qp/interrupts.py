"""Hands Ctrl-C back to the program, after a library has caught it for itself."""

import ctypes
import signal
from collections.abc import Callable
from types import ModuleType


def forwarder(extension: ModuleType, flag: str) -> Callable[[bool], None]:
    """A function to call after each solve, with whether the solve's status says `interrupted`.

    ECOS and OSQP replace the handler of SIGINT while they run. Their status misses a signal that
    comes when they are nearly done, so this also asks the C function `flag`, if it is exported.
    """
    was_caught = getattr(ctypes.PyDLL(extension.__file__), flag, lambda: 0)

    def forward(reported: bool) -> None:
        if reported or was_caught():
            signal.raise_signal(signal.SIGINT)

    return forward
