"""Takes back a change of config after which a loop keeps falling back."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from functools import partial

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.changes import Changes
from mpctrack.daemon.manager.monitor import Monitor
from mpctrack.daemon.manager.proposal import Author, Options, Proposal
from mpctrack.daemon.manager.revisions import Revision, RevisionPool
from mpctrack.daemon.storage.steps import Chunk, Step
from mpctrack.errors import Error

_WATCHED_STEPS = 1000
_FALLBACKS, _AMONG = 5, 10  # steps
_AUTHOR = Author("rollback")


@dataclass
class _Watch:
    key: str  # of the new config
    earlier: Revision  # kept set up, so that the way back is quick
    steps: int = 0
    fell_back: deque[bool] = field(default_factory=lambda: deque(maxlen=_AMONG))


class Rollback:
    def __init__(self, pool: RevisionPool, changes: Changes, monitor: Monitor) -> None:
        self._pool, self._changes, self._monitor = pool, changes, monitor
        self._watches: dict[str, _Watch] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def changed(
        self, name: str, old: Revision | None, new: Revision | None, options: Options
    ) -> None:
        last = self._watches.pop(name, None)
        if last and (any(last.fell_back) or not last.steps):  # that config has not proved itself
            old = last.earlier
        if old and new and options.rollback and old.key != new.key and old.signals == new.signals:
            self._watches[name] = _Watch(new.key, old)

    def stepped(self, name: str, revision: Revision, chunk: Chunk) -> None:
        watch = self._watches.get(name)
        if watch is None or watch.key != revision.key or not revision.solves:
            return
        for step in chunk.unpack():
            if _is_held_for_a_sensor(step, revision):
                continue
            watch.steps += 1
            watch.fell_back.append(step.status == "fallback")
            if sum(watch.fell_back) >= _FALLBACKS:
                task = asyncio.create_task(self._roll_back(name, watch))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
            elif watch.steps < _WATCHED_STEPS:
                continue
            del self._watches[name]
            return

    async def _roll_back(self, name: str, watch: _Watch) -> None:
        reason = f"{_FALLBACKS} of {len(watch.fell_back)} steps fell back after the last change"
        options = Options(
            _AUTHOR, frozenset([watch.key]), force=True, rollback=False, reason=reason
        )
        make = partial(self._pool.with_reference, watch.earlier)
        try:
            if (await self._changes.try_out(name, watch.earlier)).fails:
                log.warning("loop %s: %s, but the config before it would too", name, reason)
                return
            self._changes.pending.cancel(name, _AUTHOR.by)
            await self._changes.make(name, Proposal("config", make, options))
        except Error as error:
            log.error("loop %s: %s, and it cannot be rolled back: %s", name, reason, error)
        else:
            self._monitor.counts[name].rollbacks += 1
            log.error("loop %s: rolled back, since %s", name, reason)


def _is_held_for_a_sensor(step: Step, revision: Revision) -> bool:
    """Such a step falls back because its config says so, which is no fault of that config."""
    reacts = revision.config.alarms.on_bad_sensor != "coast"
    return reacts and any(alarm.code.startswith("sensor") for alarm in step.alarms or ())
