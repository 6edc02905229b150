"""Runs jobs in order of urgency, without letting a slow one hold up the rest."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any

_HEAD_START_SECONDS = 0.25
_MOST_AT_ONCE = 4  # each may need gigabytes


async def in_turn(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Each starts when the one before has ended, or has had its head start. A failure ends all."""
    running: set[asyncio.Task[None]] = set()
    try:
        for job in jobs:
            running.add(task := asyncio.create_task(job))
            await asyncio.wait([task], timeout=_HEAD_START_SECONDS)
            if sum(not task.done() for task in running) >= _MOST_AT_ONCE:
                await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            for ended in [task for task in running if task.done()]:
                running.remove(ended)
                ended.result()
        await asyncio.gather(*running)
    finally:
        for task in running:
            task.cancel()
