"""One frame out and its answer back, by a deadline, over a connection that may fail."""

import functools
import itertools
import os
import secrets
from pathlib import Path
from time import monotonic

import zmq
from zmq.utils import z85

from mpctrack_client._errors import Error

# A peer that vanishes without closing TCP looks connected for many minutes. Dialling again after
# a few unanswered requests finds its successor, and bounds what a frozen daemon has waiting.
_MAX_UNANSWERED = 3
# libzmq gives up for good after some failed handshakes, and backs off on a dead route.
_REDIAL_SECONDS = 2.0
_RECONNECT_MS = 20
_LONGEST_POLL_SECONDS = 60.0

# Plain integers, because arithmetic on pyzmq's enums costs as much as a send.
_NOW = int(zmq.DONTWAIT)
_NOW_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)
_WRITABLE = int(zmq.POLLOUT)


class Link:
    """A DEALER socket that tags each request, as a correlated REQ socket does."""

    def __init__(self, endpoint: str, keys: Path | None) -> None:
        self._endpoint = endpoint
        self._curve = {} if keys is None else _curve_options(keys)
        self._tags = itertools.count(secrets.randbits(62))
        self._unanswered = 0
        self._dial()

    def exchange(self, request: bytes, deadline: float) -> bytes | None:
        """The answer to this very request, or None at `deadline` on the monotonic clock."""
        if self._socket.closed:
            raise Error("the client is closed")
        tag = next(self._tags).to_bytes(8, "big")
        if not self._send(tag, request, deadline):
            if monotonic() - self._dialled > _REDIAL_SECONDS:
                self._redial()
            return None
        answer = self._receive(tag, deadline)
        self._unanswered = 0 if answer is not None else self._unanswered + 1
        if self._unanswered >= _MAX_UNANSWERED:
            self._redial()
        return answer

    def close(self) -> None:
        self._socket.close()

    def _dial(self) -> None:
        socket = _context(os.getpid()).socket(zmq.DEALER)
        options: dict[int, int | bytes] = {
            zmq.LINGER: 0,
            zmq.IMMEDIATE: 1,  # queue nothing for a daemon that is not there
            zmq.RECONNECT_IVL: _RECONNECT_MS,
            zmq.IPV6: int("[" in self._endpoint),
            **self._curve,
        }
        try:
            for option, value in options.items():
                socket.set(option, value)
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise Error(
                f"cannot use the endpoint {self._endpoint!r} ({zmq.strerror(error.errno or 0)}); "
                "write it like tcp://127.0.0.1:5555"
            ) from None
        self._socket = socket
        self._dialled = monotonic()

    def _redial(self) -> None:
        old = self._socket
        self._dial()
        old.close()
        self._unanswered = 0

    def _send(self, tag: bytes, request: bytes, deadline: float) -> bool:
        send = self._socket.send
        while True:
            try:
                send(tag, _NOW_MORE)
                send(b"", _NOW_MORE)
                send(request, _NOW)
            except zmq.Again:
                if not self._wait(_WRITABLE, deadline) or monotonic() >= deadline:
                    return False
            else:
                return True

    def _receive(self, tag: bytes, deadline: float) -> bytes | None:
        """Skip frames up to the tag: they belong to late or duplicated answers."""
        recv = self._socket.recv
        while self._wait(_READABLE, deadline):
            try:
                if recv(_NOW) == tag and not recv(_NOW):
                    return recv(_NOW)
            except zmq.Again:
                pass
            if monotonic() >= deadline:
                break
        return None

    def _wait(self, event: int, deadline: float) -> bool:
        """Poll, since a receive timeout starts again at every signal that the process gets."""
        watched = [(self._socket, event)]
        while True:
            left = min(deadline - monotonic(), _LONGEST_POLL_SECONDS)
            if zmq.zmq_poll(watched, max(int(left * 1000), 0)):
                return True
            if left <= 0:
                return False


@functools.cache
def _context(pid: int) -> "zmq.Context[zmq.Socket[bytes]]":
    """One I/O thread for all clients of a process; a forked child needs its own."""
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 16384)
    return context


def _curve_options(folder: Path) -> dict[int, bytes]:
    server, _ = _certificate(folder / "server.key")
    public, secret = _certificate(folder / "client.key_secret")
    if secret is None:
        raise Error(f"{folder / 'client.key_secret'} holds no secret key")
    return {zmq.CURVE_SERVERKEY: server, zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret}


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate  # brings asyncio, which most plants never need

    try:
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
            return public, secret
    except OSError as error:
        raise Error(
            f"cannot read {path} ({error.strerror or 'no such file'}); "
            "the key folder must hold server.key and client.key_secret"
        ) from None
    except Exception:  # the parser and Z85 raise several kinds for damaged text
        pass
    raise Error(f"{path} is not a ZeroMQ certificate")
