"""What the supervisor, the worker and the API process say to one another."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpctrack.daemon.addresses import Address
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.store import Record

if TYPE_CHECKING:
    from mpctrack.control.reference.target import Target
    from mpctrack.daemon.blueprint import Blueprint
    from mpctrack.daemon.tape import Chunk


# From the supervisor to a child, once.


@dataclass(frozen=True)
class Start:
    settings: Settings
    address: Address  # what the child's listening socket is bound to
    records: list[Record] | None  # the loops as last saved; None until the daemon was ready once


# From the API process to the supervisor. It also sends each Record that it has saved.


@dataclass(frozen=True)
class Ready:
    records: list[Record]


@dataclass(frozen=True)
class Failed:
    reason: str


@dataclass(frozen=True)
class WorkerHangs:
    pass


# From the API process to the worker, each with a ticket that a Report returns.


@dataclass(frozen=True)
class Stage:
    """Make a loop ready beside the running one. `blueprint` is None if the worker has it."""

    name: str
    key: str
    blueprint: "Blueprint | None"
    target: "Target"


@dataclass(frozen=True)
class Unstage:
    name: str


@dataclass(frozen=True)
class Commit:
    """Between two samples, swap in the staged loop if there is one, and this target."""

    name: str
    revision: str
    target: "Target"


@dataclass(frozen=True)
class Remove:
    name: str


@dataclass(frozen=True)
class Watch:
    """Report each step's solution for these loops."""

    names: frozenset[str]


@dataclass(frozen=True)
class Open:
    """Every loop is in place: start to answer plants."""


@dataclass(frozen=True)
class Ping:
    pass


Command = Stage | Unstage | Commit | Remove | Watch | Open | Ping


# From the worker to the API process.


@dataclass(frozen=True)
class Hello:
    loops: dict[str, tuple[str, str]]  # name: (blueprint's key, revision)


@dataclass(frozen=True)
class Report:
    chunks: "list[Chunk]"
    done: list[tuple[int, str | None]]  # a ticket, and why its command failed
    refused: dict[tuple[str, str], int]  # (loop or "", code): requests
    dropped: int  # steps that there was no room to keep
    faults: list[str]  # for the log
