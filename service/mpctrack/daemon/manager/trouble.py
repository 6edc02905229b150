"""Whether writing to the disk fails."""

import math
from time import monotonic

_QUIET_SECONDS = 5.0


class Trouble:
    """A fault of the disk. It lasts until a write has succeeded and none has failed for a while."""

    def __init__(self) -> None:
        self._message = ""
        self._is_failing, self._until = False, -math.inf

    @property
    def message(self) -> str | None:
        return self._message if self._is_failing or monotonic() < self._until else None

    def failed(self, message: str) -> None:
        self._message, self._is_failing, self._until = message, True, monotonic() + _QUIET_SECONDS

    def succeeded(self) -> None:
        self._is_failing = False
