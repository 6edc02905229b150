"""Sends each ConfigWarning to the log, and to the request whose config raised it."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

from mpctrack.daemon.logs import log
from mpctrack.errors import ConfigWarning

# `warnings.catch_warnings` is global, and requests are prepared in several threads at once.
_thread = threading.local()


def capture_warnings() -> None:
    warnings.simplefilter("always", ConfigWarning)
    warnings.showwarning = _show


@contextlib.contextmanager
def collected(messages: list[str]) -> Iterator[None]:
    _thread.messages = messages
    try:
        yield
    finally:
        del _thread.messages


def _show(message: Warning | str, *_: object, **__: object) -> None:
    messages = getattr(_thread, "messages", [])
    if str(message) not in messages:
        log.warning("%s", message)
        if isinstance(message, ConfigWarning):
            messages.append(str(message))
