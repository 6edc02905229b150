"""The changes that are being prepared, and can still be cancelled."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.proposal import Proposal
from mpctrack.daemon.manager.refusals import RefusalError

T = TypeVar("T")


class Pending:
    def __init__(self) -> None:
        self._tasks: dict[asyncio.Task[Any], dict[str, Any]] = {}
        self._cancelled_by: dict[asyncio.Task[Any], str] = {}

    def of(self, name: str | None = None) -> list[dict[str, Any]]:
        """A loop's pending changes, or every loop's, as JSON values and oldest first."""
        return [entry for entry in self._tasks.values() if name in (None, entry["loop"])]

    async def run(self, name: str, proposal: Proposal, work: Coroutine[Any, Any, T]) -> T:
        task = asyncio.create_task(work)
        change = "reference" if proposal.keeps_config else "config"
        by = proposal.options.author.by
        self._tasks[task] = {"loop": name, "change": change, "by": by, "time": time.time()}
        try:
            return await task
        except asyncio.CancelledError:
            if task not in self._cancelled_by:
                raise
            message = f"the change was cancelled by {self._cancelled_by[task]}; nothing changed"
            raise RefusalError("cancelled", message) from None
        finally:
            del self._tasks[task]
            self._cancelled_by.pop(task, None)

    def cancel(self, name: str, by: str) -> bool:
        """Returns whether there was anything to cancel."""
        tasks = [t for t, entry in self._tasks.items() if entry["loop"] == name and t.cancel()]
        self._cancelled_by |= dict.fromkeys(tasks, by)
        if tasks:
            log.info("loop %s: a set-up was cancelled by %s", name, by)
        return bool(tasks)
