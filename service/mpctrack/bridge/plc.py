"""What the two protocols share: bounded requests, and a connection that comes back."""

import asyncio
import contextlib
import math
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from time import monotonic

from mpctrack.bridge.settings import Settings
from mpctrack.bridge.tags import DataType, Raw, Tag
from mpctrack.faults import Fault

_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 2.0
_REQUESTS_TO_CONNECT = 5  # a handshake may take this many timeouts


class LinkError(Exception):
    """A peer is out of reach, which may pass. A `Fault` is a mistake that will not."""


@dataclass
class Reading:
    """Each tag is in one of the two."""

    raw: dict[Tag, Raw] = field(default_factory=dict)
    faults: dict[Tag, str] = field(default_factory=dict)

    def add(self, tag: Tag, raw: Raw) -> None:
        if isinstance(raw, str) or math.isfinite(tag.value(raw)):
            self.raw[tag] = raw
        else:
            self.faults[tag] = "not a finite number"

    def value(self, tag: Tag) -> float | None:
        """In engineering units, or None if it is missing."""
        raw = self.raw.get(tag)
        return None if raw is None or isinstance(raw, str) else tag.value(raw)

    def values(self, tags: Mapping[str, Tag]) -> dict[str, float]:
        """Those that are not missing."""
        return {name: v for name, tag in tags.items() if (v := self.value(tag)) is not None}


class Plc(ABC):
    """The libraries' own retries and reconnection stay off, since they could send an old move."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.tags = settings.tags
        self.types: dict[Tag, DataType] = {}
        self.url = settings.server.geturl()
        self._outage: str | None = "not connected"

    async def open(self) -> None:
        """Connect, and check every tag."""
        await self.close()
        async with self._bounded(monotonic() + _REQUESTS_TO_CONNECT * self.settings.timeout):
            self.types = await self._open()
        self._outage = None

    async def keep_open(self) -> None:
        pause = _RETRY_SECONDS
        while True:
            await asyncio.sleep(pause)
            try:
                if self._outage or not self._is_open():
                    await self.open()
                pause = _RETRY_SECONDS
            except (LinkError, Fault) as problem:
                self._outage = str(problem)
                pause = min(1.5 * pause, _LONGEST_RETRY_SECONDS)

    async def close(self) -> None:
        self._outage = self._outage or f"the connection to {self.url} has closed"
        with contextlib.suppress(Exception):
            async with _timeout_at(monotonic() + self.settings.timeout):
                await self._close()
        self._reset()

    async def read(self) -> Reading:
        self._check_open()
        async with self._bounded(monotonic() + self.settings.timeout):
            return await self._read()

    async def write(self, values: Mapping[Tag, Raw], until: float) -> dict[Tag, str]:
        """Nothing is sent after `until`, on the monotonic clock. Returns why any was refused."""
        self._check_open()
        async with self._bounded(until):
            return await self._write(values, until)

    def _hazard(self, sharers: Iterable[Tag]) -> str | None:
        """Why a register or an array with these tags must not be read, changed and written whole.

        That would undo a change made in between, and nothing would redo an operator's.
        """
        for tag in sharers:
            if tag.role in ("enable", "setpoint"):
                return f"the PLC cannot write it apart from {tag}; give that a place of its own"
        return None

    def _check_open(self) -> None:
        if self._outage:
            raise LinkError(self._outage)

    @contextlib.asynccontextmanager
    async def _bounded(self, until: float) -> AsyncIterator[None]:
        try:
            async with _timeout_at(until):
                yield
        except Fault:
            raise
        except Exception as error:  # both libraries raise many kinds, some of them bare
            self._reset()
            reason = "timed out" if isinstance(error, TimeoutError) else str(error) or repr(error)
            self._outage = f"no answer from {self.url} ({reason})"
            raise LinkError(self._outage) from None

    def _reset(self) -> None:
        """End the connection with a TCP reset. After a plain close the system would go on
        resending an unacknowledged move, and deliver it whenever the network came back."""
        if transport := self._transport():
            with contextlib.suppress(OSError, AttributeError):  # it has closed already
                at_once = struct.pack("ii", 1, 0)
                raw = transport.get_extra_info("socket")
                raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
                transport.abort()

    def _is_open(self) -> bool:
        transport = self._transport()
        return transport is not None and not transport.is_closing()

    @abstractmethod
    def _transport(self) -> asyncio.Transport | None: ...

    @abstractmethod
    async def _open(self) -> dict[Tag, DataType]: ...

    @abstractmethod
    async def _close(self) -> None: ...

    @abstractmethod
    async def _read(self) -> Reading: ...

    @abstractmethod
    async def _write(self, values: Mapping[Tag, Raw], until: float) -> dict[Tag, str]: ...


@contextlib.asynccontextmanager
async def _timeout_at(until: float) -> AsyncIterator[None]:
    """When a reply and a cancellation come at once, asyncua raises a subclass of CancelledError,
    which `asyncio.timeout_at` would let through and not take for its own."""
    async with asyncio.timeout_at(until):
        try:
            yield
        except asyncio.CancelledError:
            raise asyncio.CancelledError from None


def check_time(until: float) -> None:
    """A timeout fires only at the next wait, which is after a request has been sent."""
    if monotonic() >= until:
        raise TimeoutError


def check_apart(places: Mapping[Tag, Iterable[Hashable]]) -> None:
    """What the bridge writes must have no other use, but for a move to be read back."""
    users: dict[Hashable, list[Tag]] = {}
    for tag, cells in places.items():
        for cell in cells:
            for other in users.setdefault(cell, []):
                read_back = {tag.role, other.role} == {"write", "applied"}
                if (tag.is_written or other.is_written) and not read_back:
                    raise Fault(str(tag), f"overlaps {other}; give each a place of its own")
            users[cell].append(tag)
