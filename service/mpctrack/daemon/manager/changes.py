"""Changes to loops: each is prepared, then saved, then swapped in, and only then answered."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakValueDictionary

from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.link import WorkerLostError
from mpctrack.daemon.manager.monitor import Monitor
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.startup import Saved, record_of
from mpctrack.daemon.storage.state import SavedLoop, SaveError
from mpctrack.errors import Error

_PREPARING_THREADS = 32  # enough that quick changes do not queue behind slow ones


class Changes:
    def __init__(
        self,
        saved: Saved,
        control: Running,
        monitor: Monitor,
        on_saved: Callable[[SavedLoop], None],
    ) -> None:
        self.pool = saved.pool
        self._store, self._control, self._monitor = saved.store, control, monitor
        self._origins = {name: record.origin for name, record in saved.records.items()}
        self._on_saved = on_saved
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._arriving: dict[str, Revision] = {}
        self._preparers = ThreadPoolExecutor(_PREPARING_THREADS, "prepare")
        self._saver = ThreadPoolExecutor(1, "store")

    def get(self, name: str) -> Revision:
        if name not in self._control.revisions:
            raise RefusalError("unknown_loop", f"there is no loop {name[:100]!r}", "name")
        return self._control.revisions[name]

    async def put(
        self, name: str, make: Callable[[Revision | None], Revision]
    ) -> tuple[Revision, bool]:
        """Returns the loop, and whether it is new."""
        async with self._turn(name):
            old = self._control.revisions.get(name)
            self._check_room(name, old, None)
            return await self._prepare(name, old, lambda: make(old)), old is None

    async def change(self, name: str, make: Callable[[Revision], Revision]) -> Revision:
        async with self._turn(name):
            old = self.get(name)
            return await self._prepare(name, old, lambda: make(old))

    async def remove(self, name: str) -> None:
        async with self._turn(name):
            await self._apply(name, self.get(name), None)

    @contextlib.asynccontextmanager
    async def _turn(self, name: str) -> AsyncIterator[None]:
        async with self._locks.setdefault(name, asyncio.Lock()):
            try:
                yield
            finally:
                self._arriving.pop(name, None)

    async def _prepare(
        self, name: str, old: Revision | None, make: Callable[[], Revision]
    ) -> Revision:
        try:
            revision = await asyncio.wrap_future(self._preparers.submit(make))
        except Error:
            raise
        except (ArithmeticError, MemoryError, ValueError) as error:  # LinAlgError is the last
            log.warning("loop %s: a change could not be prepared", name, exc_info=True)
            message = f"these numbers are too extreme or too many to compute with ({error!r})"
            raise RefusalError("invalid", message) from None
        self._check_room(name, old, revision)
        self._arriving[name] = revision
        await self._apply(name, old, revision)
        return revision

    def _check_room(self, name: str, old: Revision | None, new: Revision | None) -> None:
        revisions = self._control.revisions
        if (
            old is None
            and len(revisions) + sum(n not in revisions for n in self._arriving) >= MAX_LOOPS
        ):
            raise RefusalError("too_many", f"a daemon holds at most {MAX_LOOPS} loops", "name")
        if new and new.uses_library:
            others = (revision for n, revision in (revisions | self._arriving).items() if n != name)
            if sum(revision.uses_library for revision in others) >= MAX_LIBRARY_LOOPS:
                message = f"a daemon holds at most {MAX_LIBRARY_LOOPS} loops with a library solver"
                raise RefusalError("too_many", message, "controller.solver")

    async def _apply(self, name: str, old: Revision | None, new: Revision | None) -> None:
        link = await self._control.stage(name, new)
        record = record_of(name, new, self._origins.get(name))
        if self._store is not None:
            try:
                await asyncio.wrap_future(self._saver.submit(self._store.save, [record]))
            except SaveError as error:
                log.error("loop %s: %s", name, error)
                with contextlib.suppress(WorkerLostError):
                    await link.unstage(name)
                raise RefusalError("not_saved", str(error)) from None
        self._on_saved(record)
        try:
            await self._control.install(name, new, None)
        finally:
            self._monitor.changed(name, old, new)
