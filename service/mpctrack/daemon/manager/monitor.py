"""Follows the worker's reports: counts them, logs what changes, and passes steps on."""

import asyncio
import math
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Protocol

import msgspec

from mpctrack.daemon.ipc.messages import Report
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.pace import Pace
from mpctrack.daemon.manager.proposal import Details
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.daemon.manager.revisions import Revision, RevisionPool, change_between
from mpctrack.daemon.storage.steps import Chunk, Step

BUCKETS_US = (25, 50, 100, 250, 500, 1e3, 2.5e3, 5e3, 1e4, 2.5e4, 1e5, 1e6)
STATUSES = ("optimal", "relaxed", "fallback")

_QUIET_SECONDS = 1.0  # between two lines about a loop's status
_QUIET_REFUSAL_SECONDS = 10.0


class _Head(msgspec.Struct, array_like=True, gc=False):
    """The first fields of a Step. The rest is skipped, not decoded."""

    time: float
    k: int
    status: str
    solve_us: float


_heads = msgspec.msgpack.Decoder(list[_Head]).decode


class Raised(msgspec.Struct, frozen=True):
    """An alarm that is on."""

    code: str
    signal: str | None
    message: str
    since: float


@dataclass
class Counts:
    """One loop's steps since the API process started."""

    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    buckets: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS_US) + 1))
    solve_us: float = 0.0
    missed: int = 0
    rollbacks: int = 0
    created: float = field(default_factory=time.time)
    refused: Counter[str] = field(default_factory=Counter)
    chunk: Chunk | None = None
    head: _Head | None = None
    since: tuple[str, int] = ("", 0)  # the present status, and the k at which it began
    flips: int = 0  # changes of status since the log last gave it
    log_timer: asyncio.TimerHandle | None = None
    pace: Pace = field(default_factory=Pace)
    alarms: dict[tuple[str, str | None], Raised] = field(default_factory=dict)  # by code and signal
    raised: int = 0  # alarms
    causes: object = None  # from which the API process's own alarms were last worked out

    @property
    def last(self) -> Step | None:
        return None if self.chunk is None else self.chunk.unpack()[-1]

    @property
    def age(self) -> float | None:
        return None if self.head is None else max(time.time() - self.head.time, 0.0)


class Listener(Protocol):
    """Whoever else follows the loops."""

    def steps(self, chunk: Chunk, revision: Revision) -> None: ...
    def changed(self, name: str, change: str, revision: Revision | None) -> None: ...
    def alarmed(self, name: str, alarms: list[Raised]) -> None: ...


class Monitor:
    def __init__(
        self,
        revisions: dict[str, Revision],
        pool: RevisionPool,
        recorder: Recorder,
        listener: Listener,
    ) -> None:
        self.counts: defaultdict[str, Counts] = defaultdict(Counts)
        self.unaddressed: Counter[str] = Counter()  # refusals that belong to no loop
        self.starting: Container[str] = ()  # loops that may run before they are in `revisions`
        self.on_steps: Callable[[str, Revision, Chunk], None]
        self.placed: Callable[[str, Revision], Revision]
        self.on_chunk: list[Callable[[Chunk], None]]
        self._listener = listener
        self._revisions, self._pool, self._recorder = revisions, pool, recorder
        self._unlogged: Counter[tuple[str, str]] = Counter()
        self._log_again = 0.0

    def hear(self, report: Report) -> None:
        for chunk in report.chunks:
            revision = self._pool.find(chunk.revision)
            if revision and chunk.count:
                self._listener.steps(chunk, self.placed(chunk.loop, revision))
            if chunk.count and self._has(chunk.loop):
                self._count(chunk, revision)
                for hear in self.on_chunk:
                    hear(chunk)
            self._recorder.add(chunk, revision)
        if report.dropped:
            self._recorder.drop(report.dropped, "the API process was away or too slow")
        for fault in report.faults:
            log.error("%s", fault)
        for (name, code), count in report.refused.items():
            (self.counts[name].refused if self._has(name) else self.unaddressed)[code] += count
        self._log_refusals(report.refused)

    def changed(
        self, name: str, old: Revision | None, new: Revision | None, details: Details
    ) -> None:
        if new is None:
            log.info("loop %s: removed %s", name, details)
            self.counts.pop(name, None)
            self._listener.changed(name, "removed", None)
        elif change_between(old, new) == "mode":
            log.info("loop %s: in %s %s", name, new.mode, details)
            self._listener.changed(name, "mode", new)
        elif change_between(old, new) == "reference":
            log.debug("loop %s: new reference %s", name, details)
            self._listener.changed(name, "reference", new)
        else:
            tuning, verb = new.config.tuning, "created" if old is None else "changed"
            solver = new.design.solver
            facts = f"{tuning.kind}, N = {tuning.N}, {solver}"
            log.info("loop %s: %s (%s) %s", name, verb, facts, details)
            counts = self.counts[name]
            if old is not None and old.wiring != new.wiring:
                counts.chunk = None
            self._listener.changed(name, "config", new)

    def _has(self, name: str) -> bool:
        return name in self._revisions or name in self.starting

    def _count(self, chunk: Chunk, revision: Revision | None) -> None:
        """The revision is None while a new API process is still setting it up."""
        counts, heads = self.counts[chunk.loop], _heads(chunk.packed)
        status, deadline_us = counts.since[0], math.inf
        if revision is not None:
            deadline_us = 1e6 * revision.config.tuning.deadline
            counts.pace.add(heads, revision.dt)
            self.on_steps(chunk.loop, revision, chunk)
        for head in heads:
            if head.status != status:
                status, counts.since = head.status, (head.status, head.k)
                counts.flips += 1
            counts.statuses[status] += 1
            counts.buckets[bisect_left(BUCKETS_US, head.solve_us)] += 1
            counts.solve_us += head.solve_us
            counts.missed += status == "fallback" or head.solve_us > deadline_us
        counts.chunk, counts.head = chunk, head
        if counts.flips and counts.log_timer is None:
            _log_status(chunk.loop, counts)

    def _log_refusals(self, refused: dict[tuple[str, str], int]) -> None:
        self._unlogged.update(refused)
        if self._unlogged and time.monotonic() >= self._log_again:
            kinds = [
                f"{count} {code}" + f" (loop {name})" * bool(name)
                for (name, code), count in self._unlogged.most_common(5)
            ]
            log.warning("refused on ZeroMQ: %s", ", ".join(kinds))
            self._unlogged.clear()
            self._log_again = time.monotonic() + _QUIET_REFUSAL_SECONDS


def _log_status(name: str, counts: Counts) -> None:
    """Noise at a limit can flip the status at every step, so flips are summed up."""
    counts.log_timer = None
    if not counts.flips:
        return
    status, k = counts.since
    say = log.info if status == "optimal" and counts.flips == 1 else log.warning
    between = f", after {counts.flips} changes of status" * (counts.flips > 1)
    say("loop %s: %s at k = %d%s", name, status, k, between)
    counts.flips = 0
    counts.log_timer = asyncio.get_running_loop().call_later(
        _QUIET_SECONDS, _log_status, name, counts
    )
