"""Steps in the form that the worker notes them and a recording holds them."""

from typing import Any

import msgspec

from mpctrack_client.wire import Alarm

_CHUNK_OVERHEAD_BYTES = 300


class Step(msgspec.Struct, array_like=True, gc=False):
    """Stored as MessagePack. A new field goes at the end, with a default."""

    time: float  # seconds since 1970
    k: int
    status: str
    solve_us: float
    u: list[float]
    x: list[float]  # measured, or estimated if there is a y
    y: list[float | None] | None
    applied: list[float] | None
    issued: list[float] | None
    outputs: list[float | None] | None = None  # as estimated
    disturbance: list[float | None] | None = None  # as estimated
    v: list[float] | None = None  # the measured disturbances that held
    sent_v: list[Any] | None = None  # as in the request
    alarms: list[Alarm] | None = None  # as in the reply
    mode: str | None = None  # None in auto
    parameters: dict[str, float | None] | None = None  # as estimated


class Chunk(msgspec.Struct, gc=False):
    """Consecutive steps of one loop under one revision."""

    loop: str
    revision: str
    time: float
    serial: int  # of its first step; the next chunk goes on counting unless steps were lost
    change: str | None  # what happened just before it
    memory: bytes | None  # JSON: the loop's memory just before it, from which a replay can start
    count: int
    steps: bytearray
    details: bytes | None = None  # JSON: who made the change, and what it changed
    points: list[bytes] = msgspec.field(default_factory=list)  # solutions, for an open stream
    has_alarms: bool = False  # not stored; it saves decoding healthy steps

    @property
    def size(self) -> int:
        held = (
            len(self.steps)
            + len(self.memory or b"")
            + len(self.details or b"")
            + sum(map(len, self.points))
        )
        return _CHUNK_OVERHEAD_BYTES + held

    @property
    def packed(self) -> bytes:
        """The steps as one MessagePack array."""
        return b"\xdd" + self.count.to_bytes(4, "big") + self.steps

    def unpack(self) -> list[Step]:
        return _decode(self.packed)

    def without_points(self) -> "Chunk":
        return msgspec.structs.replace(self, steps=self.steps.copy(), points=[])


_decode = msgspec.msgpack.Decoder(list[Step]).decode
