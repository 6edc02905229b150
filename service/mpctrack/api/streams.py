"""Server-sent events. Each reader has a bounded queue, and only a reader's own task renders."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from mpctrack.api.views import mode_view, signals_view, step_view
from mpctrack.daemon.limits import MAX_STREAMS
from mpctrack.daemon.manager.monitor import Raised
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.steps import Chunk, Step

_MAX_QUEUED_BYTES = 2 * 2**20
_BEAT_SECONDS = 1.0


class Reader:
    def __init__(self, every: int) -> None:
        self._every = every
        self._queue: deque[tuple[Chunk, Revision] | bytes] = deque()
        self._bytes = 0
        self._dropped = 0  # steps, since the reader was last told
        self._stirred = asyncio.Event()
        self._ended = False

    def put(self, item: tuple[Chunk, Revision] | bytes) -> int:
        """Returns how many older steps had to make room."""
        self._queue.append(item)
        self._bytes += _size(item)
        dropped = 0
        while self._bytes > _MAX_QUEUED_BYTES and len(self._queue) > 1:
            oldest = self._pop()
            dropped += 0 if isinstance(oldest, bytes) else oldest[0].count
        self._dropped += dropped
        self._stirred.set()
        return dropped

    def end(self) -> None:
        self._ended = True
        self._stirred.set()

    async def events(self) -> AsyncIterator[bytes]:
        yield b": connected\n\n"
        beat = time.monotonic() + _BEAT_SECONDS
        while self._queue or not self._ended:
            if time.monotonic() >= beat:
                yield b": alive\n\n"
                beat = time.monotonic() + _BEAT_SECONDS
            elif self._dropped:
                count, self._dropped = self._dropped, 0
                yield _event("dropped", {"steps": count})
            elif self._queue:
                item = self._pop()
                for event in [item] if isinstance(item, bytes) else self._render(*item):
                    yield event
                    await asyncio.sleep(0)  # a fast loop must not crowd out other requests
            else:
                self._stirred.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._stirred.wait(), beat - time.monotonic())

    def _pop(self) -> tuple[Chunk, Revision] | bytes:
        item = self._queue.popleft()
        self._bytes -= _size(item)
        return item

    def _render(self, chunk: Chunk, revision: Revision) -> Iterator[bytes]:
        for step, point in zip(chunk.unpack(), chunk.points, strict=True):
            if step.k % self._every == 0:
                yield b"data: %s\n\n" % msgspec.json.encode(_full_view(step, point, revision))


class Streams:
    def __init__(self) -> None:
        self.dropped = 0  # steps
        self.on_watch: Callable[[frozenset[str]], None] = lambda names: None
        self._readers: dict[Reader, str] = {}

    @contextlib.contextmanager
    def open(self, name: str, every: int) -> Iterator[Reader]:
        if len(self._readers) >= MAX_STREAMS:
            raise RefusalError("too_many", f"at most {MAX_STREAMS} streams can be open at once")
        reader = Reader(every)
        self._readers[reader] = name
        self.on_watch(frozenset(self._readers.values()))
        try:
            yield reader
        finally:
            del self._readers[reader]
            self.on_watch(frozenset(self._readers.values()))

    def steps(self, chunk: Chunk, revision: Revision) -> None:
        if len(chunk.points) == chunk.count:
            for reader in self._of(chunk.loop):
                self.dropped += reader.put((chunk, revision))

    def changed(self, name: str, change: str, revision: Revision | None) -> None:
        for reader in self._of(name):
            now = {} if revision is None else revision.target.to_json() | mode_view(revision)
            event = _event("change", {"time": time.time(), "change": change, **now})
            self.dropped += reader.put(event)
            if revision is None:
                reader.end()

    def alarmed(self, name: str, alarms: list[Raised]) -> None:
        for reader in self._of(name):
            self.dropped += reader.put(_event("alarms", {"time": time.time(), "alarms": alarms}))

    def end(self) -> None:
        for reader in self._readers:
            reader.end()

    def _of(self, name: str) -> list[Reader]:
        return [reader for reader, loop in self._readers.items() if loop == name]


def _size(item: tuple[Chunk, Revision] | bytes) -> int:
    return len(item) if isinstance(item, bytes) else item[0].size


def _event(name: str, data: object) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), msgspec.json.encode(data))


def _full_view(step: Step, point: bytes, revision: Revision) -> dict[str, Any]:
    split, target = revision.config.plant.split, revision.target
    view = step_view(step) | {"prediction": None, "artificial": None}
    if step.status != "fallback" and revision.solves:
        seen = revision.design.prediction(np.frombuffer(point))
        view["prediction"] = signals_view(seen.x, seen.u, seen.y)
        view["artificial"] = signals_view(seen.artificial_x, seen.artificial_u, seen.artificial_y)
    view["asked"] = signals_view(**split(target.asked.at(step.k)))
    view["reachable"] = signals_view(**split(target.settled.at(step.k)))
    return view
