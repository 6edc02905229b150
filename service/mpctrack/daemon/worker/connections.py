"""Hangs up on plants for which the open-file limit leaves no room.

Out of descriptors, libzmq would try to accept the same connection for ever, at full speed and in
silence, and the worker could not take a new API process's socket.
"""

import contextlib
import math
import resource
import socket
import struct
from time import monotonic

import zmq

from mpctrack.daemon.worker.outbox import Outbox

_SPARE_DESCRIPTORS = 16
_WARN_SECONDS = 60.0
_EVENT = struct.Struct("=HI")  # its kind, and the descriptor


class Connections:
    def __init__(self, router: "zmq.Socket[bytes]", outbox: Outbox) -> None:
        self._outbox = outbox
        self._events: zmq.Socket[bytes] = router.context.socket(zmq.PAIR)
        self._events.set(zmq.RCVHWM, 0)  # a full queue would stop libzmq's own thread
        router.monitor("inproc://accepted", zmq.EVENT_ACCEPTED)
        self._events.connect("inproc://accepted")
        self._warn_again = -math.inf
        self.limit()  # until a socket has been asked once, its descriptor stays silent

    def fileno(self) -> int:
        return self._events.fileno()

    def limit(self) -> None:
        most, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        while self._events.poll(0):
            _, descriptor = _EVENT.unpack(self._events.recv_multipart()[0])
            if descriptor >= most - _SPARE_DESCRIPTORS > 0:  # the lowest free one is always used
                _hang_up(descriptor)
                self._outbox.refuse("", "too_many_connections")
                if monotonic() >= self._warn_again:
                    self._warn_again = monotonic() + _WARN_SECONDS
                    self._outbox.fault(
                        f"plants are turned away, since the open-file limit of {most} is reached; "
                        "raise the hard limit (ulimit -Hn, or LimitNOFILE under systemd)"
                    )


def _hang_up(descriptor: int) -> None:
    """The descriptor stays libzmq's to close."""
    with contextlib.suppress(OSError):
        connection = socket.socket(fileno=descriptor)
        try:
            connection.shutdown(socket.SHUT_RDWR)
        finally:
            connection.detach()
