"""What the worker and a solver process say to one another, after the design."""

from dataclasses import dataclass
from typing import Any

from mpctrack.control.move import Move
from mpctrack.model.arrays import Array
from mpctrack.targets.target import Target
from mpctrack_client.wire import Request

READY = "ready"  # any other text says why the process cannot go on


@dataclass(frozen=True)
class Job:
    target: Target | None  # None if it is the last job's
    memory: dict[str, Any]
    request: Request


@dataclass(frozen=True)
class Answer:
    move: Move
    memory: dict[str, Any]
    point: Array
