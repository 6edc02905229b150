"""Notices that more than one plant is sending to a loop."""

import math
from collections import deque
from time import monotonic

from mpctrack_client.wire import Alarm

TWO_SENDERS = Alarm(
    "two_senders", None, "requests come by turns from more than one connection; stop one plant"
)

_RETURNS = 3  # fewer may be late requests of a connection that its plant has given up
_REMEMBERED = 16  # connections
_QUIET_SAMPLES, _QUIET_SECONDS = 5, 3.0


class Senders:
    """A plant that reconnects never goes back to an earlier connection, but two take turns."""

    def __init__(self) -> None:
        self.last = b""  # the connection of the last request
        self.is_suspect = False
        self._earlier: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._returns, self._until = 0, -math.inf

    def switch(self, connection: bytes, dt: float) -> None:
        """A request has come by another connection than `last`."""
        if connection in self._earlier:
            self._earlier.remove(connection)
            self._returns = self._returns + 1 if monotonic() < self._until else 1
            self._until = monotonic() + max(_QUIET_SAMPLES * dt, _QUIET_SECONDS)
            self.is_suspect = self._returns >= _RETURNS
        self._earlier.append(self.last)
        self.last = connection

    def alarms(self) -> list[Alarm]:
        self.is_suspect &= monotonic() < self._until
        return [TWO_SENDERS] * self.is_suspect
