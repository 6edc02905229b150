"""Recomputes the moves in a recording."""

import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from mpctrack.control.loop import Loop
from mpctrack.daemon.manager.revisions import Revision, RevisionPool
from mpctrack.daemon.requests import held_values
from mpctrack.daemon.settings import recording_beside
from mpctrack.daemon.storage.recording import Reader
from mpctrack.daemon.storage.state import STATE
from mpctrack.daemon.storage.steps import Chunk, Step
from mpctrack.errors import Error


@dataclass
class Comparison:
    loop: str
    steps: int = 0
    skipped: int = 0  # recorded, but after a loss and before the next checkpoint
    fallbacks: int = 0
    other_statuses: int = 0
    largest: float = 0.0  # in the units of the input that it is in
    where: str = ""
    largest_share: float = 0.0  # of an input's span


def replay(path: Path, only: str | None = None) -> list[Comparison]:
    """`path` is a recording, or the state file that it lies beside."""
    if STATE.describes(path):
        state, path = path, recording_beside(path)
        if not path.exists():
            raise Error(f"{state} is a state file, and there is no recording {path} beside it")
    try:
        with closing(Reader.open(path)) as reader:
            names = [name for name in reader.loops() if only in (None, name)]
            if not names and only is not None:
                raise Error(f"{path} holds no loop {only!r}")
            pool = RevisionPool()
            # All are kept until the end, so that equal loops go on sharing one design.
            replays = [_Replay(reader, pool, name) for name in names]
            return [each.run() for each in replays]
    except (sqlite3.Error, msgspec.DecodeError, KeyError, TypeError) as error:
        raise Error(f"{path} cannot be read, or is damaged ({error})") from None


class _Replay:
    def __init__(self, reader: Reader, pool: RevisionPool, name: str) -> None:
        self._reader, self._pool = reader, pool
        self._result = Comparison(name)
        self._revision: Revision | None = None
        self._loop: Loop | None = None

    def run(self) -> Comparison:
        serial = None
        for chunk in self._reader.chunks(self._result.loop):
            if chunk.serial != serial or chunk.change == "removed":
                self._loop = None
            if chunk.memory is not None and chunk.change != "removed":
                self._resume(chunk, msgspec.json.decode(chunk.memory))
            serial = chunk.serial + chunk.count
            if self._loop is None:
                self._result.skipped += chunk.count
            else:
                for step in chunk.unpack():
                    self._compare(self._loop, step)
        return self._result

    def _resume(self, chunk: Chunk, memory: dict[str, Any]) -> None:
        stored = self._reader.revision(chunk.revision)
        if stored is None:
            self._loop = None
            return
        auto = self._pool.restore(stored.config, stored.reference)
        self._revision = revision = self._pool.hold(auto, memory.get("manual", {}))
        # The worker kept its solver, and so its warm start, unless the design changed.
        if self._loop is None or self._loop.design is not revision.design:
            self._loop = Loop(revision.design, revision.target)
        if self._loop.target is not revision.target:
            self._loop.retarget(revision.target)
        self._loop.hold(held_values(revision.config, revision.manual))
        self._loop.restore(memory)

    def _compare(self, loop: Loop, step: Step) -> None:
        result, late = self._result, step.status == "fallback"
        loop.deadline = 0.0 if late else math.inf  # time cannot be replayed, only its outcome
        x = step.x if step.y is None else None
        move = loop.step(x, step.y, step.k, step.applied, step.issued, step.sent_v)
        result.steps += 1
        result.fallbacks += late
        result.other_statuses += move.status != step.status
        system, difference = loop.design.system, np.abs(move.u - step.u)
        spans = system.limits.span[system.n : system.n + system.m]
        result.largest_share = max(result.largest_share, float((difference / spans).max()))
        if difference.max() > result.largest:
            name = loop.design.config.plant.inputs[difference.argmax()]
            result.largest, result.where = float(difference.max()), f"{name} at k = {step.k}"
