"""Every loop as it was last accepted, in the state file and with the supervisor."""

import asyncio
import contextlib
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.trouble import Trouble
from mpctrack.daemon.storage.state import SavedLoop, SaveError, StateFile

_RETRY_SECONDS = 2.0
_BEGAN = re.compile(r'\{"began":(\d+),')  # a stored path has this key first


class Saved:
    def __init__(self, file: StateFile | None, loops: list[SavedLoop]) -> None:
        self.file = file
        self.loops = {loop.name: loop for loop in loops}
        self.starts: dict[str, int] = {}  # the sample at which a loop's path began
        self.guessed: set[str] = set()  # loops for which the worker has yet to confirm that
        for name, loop in self.loops.items():
            if loop.reference and (began := _BEGAN.match(loop.reference)):
                self.loops[name] = replace(loop, reference="{" + loop.reference[began.end() :])
                self.starts[name] = int(began[1])
        self.on_save: Callable[[SavedLoop], None] = lambda loop: None
        self.trouble = Trouble()
        self._retry: asyncio.Task[None] | None = None
        self._unwritten: set[str] = set()
        self._thread = ThreadPoolExecutor(1, "state")

    async def save(self, name: str, revision: Revision | None, start: int | None = None) -> None:
        """Nothing has changed if this raises. Without `start`, a path keeps the one that it has."""
        origin = self.loops[name].origin if name in self.loops else None
        loop = _saved(name, revision, origin)
        start = self._kept_start(loop) if start is None else start
        self._unwritten.discard(name)
        try:
            await self._write([_stored(loop, start)])
        except SaveError as error:
            log.error("loop %s: %s", name, error)
            if self.file is not None and (self._retry is None or self._retry.done()):
                self._retry = asyncio.create_task(self._until_writable(self.file))
            raise RefusalError("not_saved", str(error)) from None
        self._take(loop, start)
        self.on_save(_stored(loop, start))

    def stored(self, name: str) -> SavedLoop:
        """The loop as the state file has it."""
        return _stored(self.loops[name], self.starts.get(name))

    def placed(self, name: str, revision: Revision) -> Revision:
        """The revision with the start that its path has in this loop. Its id stays the same."""
        saved = self.loops.get(name)
        if name not in self.starts or saved is None or saved.reference != revision.reference:
            return revision
        return replace(revision, target=revision.target.started(self.starts[name]))

    def take_file(self, name: str, revision: Revision, origin: str) -> None:
        """Note a loop from a config file. `write_files` saves it, so a failed start saves none."""
        loop = _saved(name, revision, origin)
        self._take(loop, self._kept_start(loop))
        self._unwritten.add(name)

    async def write_files(self) -> None:
        await self._write([self.stored(name) for name in self._unwritten])
        self._unwritten.clear()

    def _kept_start(self, loop: SavedLoop) -> int | None:
        old = self.loops.get(loop.name)
        return self.starts.get(loop.name) if old and old.reference == loop.reference else None

    def _take(self, loop: SavedLoop, start: int | None) -> None:
        self.loops[loop.name] = loop
        if loop.is_void:
            del self.loops[loop.name]
        self.starts.pop(loop.name, None)
        if start is not None:
            self.starts[loop.name] = start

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


def _stored(loop: SavedLoop, start: int | None) -> SavedLoop:
    if start is None or loop.reference is None:
        return loop
    return replace(loop, reference=f'{{"began":{start},{loop.reference[1:]}')


def _saved(name: str, revision: Revision | None, origin: str | None) -> SavedLoop:
    if revision is None:
        return SavedLoop(name, None, None, origin)
    return SavedLoop(name, revision.config_text, revision.reference, origin, revision.manual_text)
