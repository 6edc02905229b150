"""Writes the recording from a thread of its own, and drops what the disk cannot take."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.trouble import Trouble
from mpctrack.daemon.storage.alarm_log import AlarmEvent
from mpctrack.daemon.storage.recording import Writer
from mpctrack.daemon.storage.steps import Chunk
from mpctrack.errors import Error

T = TypeVar("T")

_WRITE_SECONDS = 0.5
_MAX_WAITING_BYTES = 16 * 2**20
_MAX_WAITING_ALARMS = 20_000
_WARN_SECONDS = 60.0


class Recorder:
    def __init__(self, path: Path | None, max_bytes: int) -> None:
        self.dropped = 0  # steps
        self._trouble, self._unusable = Trouble(), ""
        try:
            self._writer = Writer(path, max_bytes)
        except (Error, sqlite3.Error, OSError) as error:
            # A rig must not stand still for the sake of its recording.
            log.error("recording to a temporary file instead of %s: %s", path, error)
            self._unusable = f"{path} cannot be used, so the recording is only temporary"
            self._writer = Writer(None, max_bytes)
        self._batch_bytes = min(max_bytes // 16, _MAX_WAITING_BYTES // 4)
        self._thread = ThreadPoolExecutor(1, "recorder")
        self._thread.submit(self._shrink)
        self._batch: list[tuple[Chunk, Revision | None]] = []
        self._alarms: list[tuple[str, AlarmEvent]] = []
        self._latest: dict[str, Chunk] = {}  # each loop's last chunk in the batch
        self._size = self._in_flight = 0  # bytes
        self._timer: asyncio.TimerHandle | None = None
        self._warn_again = 0.0

    @property
    def trouble(self) -> str | None:
        return self._trouble.message or self._unusable or None

    def add_alarm(self, loop: str, event: AlarmEvent) -> None:
        self._alarms.append((loop, event))
        self._write_soon()

    def add(self, chunk: Chunk, revision: Revision | None) -> None:
        if self._in_flight > _MAX_WAITING_BYTES:
            self._trouble.failed("the disk is too slow for the recording")
            return self.drop(chunk.count, "the disk is too slow")
        last = self._latest.get(chunk.loop)
        if last and chunk.memory is None and chunk.serial == last.serial + last.count:
            last.count += chunk.count
            last.steps += chunk.steps
            self._size += len(chunk.steps)
        else:
            own = self._latest[chunk.loop] = chunk.without_points()
            self._batch.append((own, revision))
            self._size += own.size
        if self._size > self._batch_bytes:
            self._write()
        else:
            self._write_soon()
        return None

    def drop(self, steps: int, reason: object) -> None:
        self.dropped += steps
        if time.monotonic() >= self._warn_again:
            log.warning("the recorder is dropping steps: %s", reason)
            self._warn_again = time.monotonic() + _WARN_SECONDS

    async def read(self, query: Callable[[Writer], T]) -> T:
        """Sees all that was added before."""
        self._write()
        try:
            return await asyncio.wrap_future(self._thread.submit(query, self._writer))
        except sqlite3.Error as error:
            raise RefusalError("unavailable", f"the recording cannot be read: {error}") from None

    async def close(self) -> None:
        await self.read(lambda writer: writer.close())

    def _shrink(self) -> None:
        try:
            self._writer.shrink()
        except sqlite3.Error as error:
            log.warning("the recording cannot be made smaller: %s", error)

    def _write_soon(self) -> None:
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_WRITE_SECONDS, self._write)

    def _write(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        batch, size, alarms, self._alarms = self._batch, self._size, self._alarms, []
        self._batch, self._latest, self._size, self._timer = [], {}, 0, None
        if not (batch or alarms):
            return

        def written(outcome: "asyncio.Future[None]") -> None:
            self._in_flight -= size
            if error := outcome.exception():
                self.drop(sum(chunk.count for chunk, _ in batch), error)
                self._trouble.failed(f"the recording cannot be written ({error})")
                self._alarms = (alarms + self._alarms)[-_MAX_WAITING_ALARMS:]
                if self._alarms:
                    self._write_soon()
            elif self._writer.disk_is_full:
                self._trouble.failed("the disk is full, so the recording has stopped growing")
            else:
                self._trouble.succeeded()

        self._in_flight += size
        writing = asyncio.get_running_loop().run_in_executor(
            self._thread, self._writer.append, batch, alarms
        )
        writing.add_done_callback(written)
