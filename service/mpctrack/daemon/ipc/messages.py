"""What the supervisor, the worker and the API process say to one another."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpctrack.daemon.addresses import Address
from mpctrack.daemon.ipc.channel import Pickled
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.state import SavedLoop

if TYPE_CHECKING:
    from mpctrack.control.design import Design
    from mpctrack.daemon.storage.steps import Chunk
    from mpctrack.targets.target import Target
    from mpctrack_client.wire import Alarm, Request


# From the supervisor to a child, once.


@dataclass(frozen=True)
class Start:
    settings: Settings
    address: Address  # what the child's listening socket is bound to
    records: list[SavedLoop] | None  # the loops as last saved; None until the daemon was ready once


# From the API process to the supervisor. It also sends each SavedLoop that it has saved.


@dataclass(frozen=True)
class Ready:
    records: list[SavedLoop]


@dataclass(frozen=True)
class Failed:
    reason: str


# From the API process to the worker, each with a ticket that a Report returns.


@dataclass(frozen=True)
class Stage:
    """Make a loop ready beside the running one. `design` is None if the worker has it."""

    name: str
    key: str
    design: "Design | None"
    target: "Target"
    signals: object  # equal for two loops whose plant is wired alike
    for_solver: "Pickled | None" = None  # the design again, if a library solves it


@dataclass(frozen=True)
class Unstage:
    name: str


@dataclass(frozen=True)
class Commit:
    """Between two samples, swap in this target, and the staged loop if it has this key."""

    name: str
    key: str
    revision: str
    target: "Target"
    details: bytes | None = None  # for the history
    manual: dict[str, float] = field(default_factory=dict)  # the inputs to hold, by name
    change: str | None = None  # for the history; by default the worker tells by what it swaps
    begins: bool = False  # else a path or a ramp that the loop already has keeps its place


@dataclass(frozen=True)
class Remove:
    name: str
    details: bytes | None = None


@dataclass(frozen=True)
class Inspect:
    """Answered with a Snapshot, or with None if the loop has made no step."""

    name: str


@dataclass(frozen=True)
class Watch:
    """Report each step's solution for these loops."""

    names: frozenset[str]


@dataclass(frozen=True)
class Notify:
    """Add these alarms to the replies of these loops, in place of any given earlier."""

    alarms: "dict[str, list[Alarm]]"


@dataclass(frozen=True)
class Open:
    """Start to answer plants. Requests to these loops wait until each is committed or removed."""

    expected: frozenset[str]


@dataclass(frozen=True)
class Ping:
    pass


Command = Stage | Unstage | Commit | Remove | Inspect | Watch | Notify | Open | Ping


# From the worker to the API process.


@dataclass(frozen=True)
class Hello:
    loops: dict[str, tuple[str, str]]  # name: (design's key, revision)


@dataclass(frozen=True)
class Snapshot:
    """Where a loop is now."""

    memory: dict[str, Any]
    request: "Request"  # the last one


@dataclass(frozen=True)
class Report:
    chunks: "list[Chunk]"
    done: list[tuple[int, object]]  # a ticket, and its command's answer or Failed
    refused: dict[tuple[str, str], int]  # (loop or "", code): requests
    dropped: int  # steps that there was no room to keep
    faults: list[str]  # for the log
