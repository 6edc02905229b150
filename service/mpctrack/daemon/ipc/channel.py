"""Pickled messages between the daemon's processes.

Only anonymous socket pairs carry them, so no other process can send one.
"""

import io
import mmap
import pickle
import select
import socket
import struct
from collections import deque
from typing import Any

_HEADER = struct.Struct("<QQ")  # bytes that follow, number of parts
_ALIGNMENT = 64
_LARGE = 2**16  # arrays of this many bytes are neither copied to send nor copied once received


class Pickled:
    """A value that a process passes on without loading it, or copying it."""

    def __init__(self, data: Any) -> None:
        self._data = data

    @staticmethod
    def of(value: object) -> "Pickled":
        return Pickled(pickle.dumps(value, 5))

    def load(self) -> Any:
        return pickle.loads(self._data)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pickled, (pickle.PickleBuffer(self._data),)


class Channel:
    """Only `wait` and `drain` block. A large message arrives a socket buffer at a time."""

    _frame: memoryview  # being filled: a header while `_parts` is zero, then what it announced
    _parts: int

    def __init__(
        self, connection: socket.socket, unpickler: type[pickle.Unpickler] = pickle.Unpickler
    ) -> None:
        connection.setblocking(False)
        self._socket, self._unpickler = connection, unpickler
        self._outgoing: deque[memoryview] = deque()
        self.unsent = 0  # bytes
        self._expect_header()

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, message: object) -> None:
        for piece in _pack(message):
            self._outgoing.append(piece)
            self.unsent += len(piece)
        self.flush()

    def flush(self) -> None:
        """Write what fits. If the other end is gone, `receive` is what says so."""
        while self._outgoing:
            piece = self._outgoing.popleft()
            try:
                sent = self._socket.send(piece)
            except BlockingIOError:
                sent = 0
            except OSError:
                sent = len(piece)
            self.unsent -= sent
            if sent < len(piece):
                self._outgoing.appendleft(piece[sent:])
                return

    def receive(self) -> Any:
        """The next message, or None while it is incomplete. EOFError once the other end is gone."""
        if not self._parts:
            if not self._fill():
                return None
            size, self._parts = _HEADER.unpack(self._frame)
            # A fresh mapping is zeroed page by page as it fills, not all at once.
            room = bytearray(size) if size < _LARGE else mmap.mmap(-1, size, mmap.MAP_PRIVATE)
            self._frame, self._filled = memoryview(room), 0
        if not self._fill():
            return None
        frame, parts = self._frame, self._parts
        self._expect_header()
        return _unpack(frame, parts, self._unpickler)

    def wait(self) -> Any:
        while (message := self.receive()) is None:
            self._poll(select.POLLIN, None)
        return message

    def drain(self, timeout: float | None = None) -> None:
        while self.unsent and self._poll(select.POLLOUT, timeout):
            self.flush()

    def _poll(self, event: int, timeout: float | None) -> bool:
        poller = select.poll()
        poller.register(self._socket, event)
        return bool(poller.poll(None if timeout is None else timeout * 1000))

    def _expect_header(self) -> None:
        self._frame = memoryview(bytearray(_HEADER.size))
        self._filled = self._parts = 0

    def _fill(self) -> bool:
        try:
            count = self._socket.recv_into(self._frame[self._filled :])
        except BlockingIOError:
            return False
        except OSError:
            count = 0
        if count == 0:
            raise EOFError
        self._filled += count
        return self._filled == len(self._frame)


def _pack(message: object) -> list[memoryview]:
    """A header, the parts' sizes, the pickle, and then each large array on an aligned offset."""
    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        raw = buffer.raw()
        if len(raw) >= _LARGE:
            arrays.append(raw)
        return len(raw) < _LARGE

    body = pickle.dumps(message, 5, buffer_callback=stays_inside)
    front = struct.pack(f"<{1 + len(arrays)}Q", len(body), *map(len, arrays)) + body
    pieces, size = [], len(front)
    for array in arrays:
        padding = -size % _ALIGNMENT
        pieces += [memoryview(bytes(padding)), array]
        size += padding + len(array)
    return [memoryview(_HEADER.pack(size, 1 + len(arrays)) + front), *pieces]


def _unpack(frame: memoryview, parts: int, unpickler: type[pickle.Unpickler]) -> Any:
    body_size, *sizes = struct.unpack_from(f"<{parts}Q", frame)
    offset = 8 * parts + body_size
    body, arrays = frame[8 * parts : offset], []
    for size in sizes:
        offset += -offset % _ALIGNMENT
        arrays.append(frame[offset : offset + size])
        offset += size
    return unpickler(io.BytesIO(body), buffers=arrays).load()
