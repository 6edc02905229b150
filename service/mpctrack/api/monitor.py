"""Follows the worker's reports: counts them, logs what changes, and feeds streams and recorder."""

import asyncio
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import msgspec

from mpctrack.api.recorder import Recorder
from mpctrack.api.streams import Streams
from mpctrack.daemon.logs import log
from mpctrack.daemon.messages import Report
from mpctrack.daemon.setups import Setup, Workshop
from mpctrack.daemon.tape import Chunk, Step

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


@dataclass
class Tally:
    """One loop's steps since the API process started."""

    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    buckets: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS_US) + 1))
    solve_us: float = 0.0
    missed: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    chunk: Chunk | None = None
    head: _Head | None = None
    since: tuple[str, int] = ("", 0)  # the present status, and the k at which it began
    flips: int = 0  # changes of status since the log last gave it
    log_timer: asyncio.TimerHandle | None = None

    @property
    def last(self) -> Step | None:
        return None if self.chunk is None else self.chunk.unpack()[-1]

    @property
    def age(self) -> float | None:
        return None if self.head is None else max(time.time() - self.head.time, 0.0)


class Monitor:
    def __init__(self, setups: dict[str, Setup], workshop: Workshop, recorder: Recorder) -> None:
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self.unaddressed: Counter[str] = Counter()  # refusals that belong to no loop
        self.streams = Streams()
        self._setups, self._workshop, self._recorder = setups, workshop, recorder
        self._unlogged: Counter[tuple[str, str]] = Counter()
        self._log_again = 0.0

    def hear(self, report: Report) -> None:
        for chunk in report.chunks:
            setup = self._workshop.find(chunk.revision)
            if setup and chunk.count:
                self.streams.steps(chunk, setup)
                if chunk.loop in self._setups:
                    self._count(chunk, setup)
            self._recorder.add(chunk, setup)
        if report.dropped:
            self._recorder.drop(report.dropped, "the API process was away or too slow")
        for fault in report.faults:
            log.error("%s", fault)
        for (name, code), count in report.refused.items():
            (self.tallies[name].refused if name in self._setups else self.unaddressed)[code] += (
                count
            )
        self._log_refusals(report.refused)

    def changed(self, name: str, old: Setup | None, new: Setup | None) -> None:
        if new is None:
            log.info("loop %s: removed", name)
            self.tallies.pop(name, None)
            self.streams.changed(name, "removed", None)
        elif old is not None and old.blueprint is new.blueprint:
            log.debug("loop %s: new reference", name)
            self.streams.changed(name, "reference", new)
        else:
            tuning, verb = new.config.tuning, "created" if old is None else "changed"
            solver = new.blueprint.design.solver
            log.info("loop %s: %s (%s, N = %d, %s)", name, verb, tuning.kind, tuning.N, solver)
            if old is not None and old.blueprint.signals != new.blueprint.signals:
                self.tallies[name].chunk = None
            self.streams.changed(name, "config", new)

    def _count(self, chunk: Chunk, setup: Setup) -> None:
        tally, deadline_us = self.tallies[chunk.loop], 1e6 * setup.config.tuning.deadline
        status = tally.since[0]
        for head in _heads(chunk.packed):
            if head.status != status:
                status, tally.since = head.status, (head.status, head.k)
                tally.flips += 1
            tally.statuses[status] += 1
            tally.buckets[bisect_left(BUCKETS_US, head.solve_us)] += 1
            tally.solve_us += head.solve_us
            tally.missed += status == "fallback" or head.solve_us > deadline_us
        tally.chunk, tally.head = chunk, head
        if tally.flips and tally.log_timer is None:
            _log_status(chunk.loop, tally)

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


def _log_status(name: str, tally: Tally) -> None:
    """Noise at a limit can flip the status at every step, so flips are summed up."""
    tally.log_timer = None
    if not tally.flips:
        return
    status, k = tally.since
    say = log.info if status == "optimal" and tally.flips == 1 else log.warning
    between = f", after {tally.flips} changes of status" * (tally.flips > 1)
    say("loop %s: %s at k = %d%s", name, status, k, between)
    tally.flips = 0
    tally.log_timer = asyncio.get_running_loop().call_later(
        _QUIET_SECONDS, _log_status, name, tally
    )
