"""Every loop as it was last accepted, in the state file and with the supervisor."""

import asyncio
import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.trouble import Trouble
from mpctrack.daemon.storage.state import SavedLoop, SaveError, StateFile

_RETRY_SECONDS = 2.0


class Saved:
    def __init__(self, file: StateFile | None, loops: list[SavedLoop]) -> None:
        self.file = file
        self.loops = {loop.name: loop for loop in loops}
        self.on_save: Callable[[SavedLoop], None] = lambda loop: None
        self.trouble = Trouble()
        self._retry: asyncio.Task[None] | None = None
        self._unwritten: set[str] = set()
        self._thread = ThreadPoolExecutor(1, "state")

    async def save(self, name: str, revision: Revision | None) -> None:
        """Nothing has changed if this raises."""
        origin = self.loops[name].origin if name in self.loops else None
        loop = _saved(name, revision, origin)
        self._unwritten.discard(name)
        try:
            await self._write([loop])
        except SaveError as error:
            log.error("loop %s: %s", name, error)
            if self.file is not None and (self._retry is None or self._retry.done()):
                self._retry = asyncio.create_task(self._until_writable(self.file))
            raise RefusalError("not_saved", str(error)) from None
        self.loops[name] = loop
        if loop.is_void:
            del self.loops[name]
        self.on_save(loop)

    def take_file(self, name: str, revision: Revision, origin: str) -> None:
        """It is written by `write_files`, so that a start that fails changes nothing."""
        self.loops[name] = _saved(name, revision, origin)
        self._unwritten.add(name)

    async def write_files(self) -> None:
        await self._write([self.loops[name] for name in self._unwritten])
        self._unwritten.clear()

    async def _until_writable(self, file: StateFile) -> None:
        while True:
            self.trouble.failed("the state file cannot be written, so changes are refused")
            await asyncio.sleep(_RETRY_SECONDS)
            with contextlib.suppress(SaveError):
                await asyncio.wrap_future(self._thread.submit(file.try_writing))
                return self.trouble.succeeded()

    async def _write(self, loops: list[SavedLoop]) -> None:
        if self.file is not None and loops:
            await asyncio.wrap_future(self._thread.submit(self.file.save, loops))


def _saved(name: str, revision: Revision | None, origin: str | None) -> SavedLoop:
    if revision is None:
        return SavedLoop(name, None, None, origin)
    return SavedLoop(name, revision.config_text, revision.reference, origin, revision.manual_text)
