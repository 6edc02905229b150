"""Keeps the sample at which each loop's path began, so that a restart goes on from there."""

import asyncio
import contextlib

from mpctrack.daemon.manager.changes import Changes
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.saved import Saved
from mpctrack.daemon.storage.steps import Chunk


class Places:
    """A path is saved with a guess at its start, since only the worker's next step settles that."""

    def __init__(self, saved: Saved, running: Running, changes: Changes) -> None:
        self._saved, self._running, self._turn = saved, running, changes.turn
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._again: set[str] = set()

    def hear(self, chunk: Chunk) -> None:
        name, revision = chunk.loop, self._running.revisions.get(chunk.loop)
        if revision is None or not revision.begins_when_set:
            return
        start = self._saved.starts.get(name)
        is_new_run = start is None or any(step.k < start for step in chunk.unpack())
        if is_new_run or name in self._saved.guessed:
            self._again.add(name)
            if name not in self._asking:
                self._asking[name] = asyncio.create_task(self._settle(name))

    async def _settle(self, name: str) -> None:
        try:
            while name in self._again:
                self._again.discard(name)
                async with self._turn(name):
                    await self._ask(name)
        finally:
            del self._asking[name]

    async def _ask(self, name: str) -> None:
        revision, snapshot = self._running.revisions.get(name), await self._running.snapshot(name)
        place = snapshot and snapshot.memory["follower"]
        if revision and revision.begins_when_set and place and place.get("start") is not None:
            with contextlib.suppress(RefusalError):  # the alarm about the disk says so
                if place["start"] != self._saved.starts.get(name):
                    await self._saved.save(name, revision, place["start"])
                self._saved.guessed.discard(name)
