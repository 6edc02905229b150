"""What the simulated PLC needs of a protocol's server."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Tag:
    role: str  # the key or table of a bridge's file
    signal: str = ""  # none for the heartbeat, enable, status and alarms

    @property
    def is_writable(self) -> bool:
        return self.role not in ("read", "applied")


class Server(Protocol):
    async def start(self, host: str, port: int, values: Mapping[Tag, float]) -> int:
        """Returns the port that it listens on."""

    async def stop(self) -> None: ...

    async def get(self, tag: Tag) -> float: ...

    async def put(self, tag: Tag, value: float) -> None: ...

    def address(self, tag: Tag) -> str: ...
