"""Keeps a worker, whichever one is alive, running the accepted loops."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.messages import Inspect, Notify, Ping, Report, Snapshot, Watch
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.in_turn import in_turn
from mpctrack.daemon.manager.link import Link, WorkerLostError
from mpctrack.daemon.manager.proposal import Details
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.errors import ConfigError
from mpctrack_client.wire import Alarm

_PING_SECONDS = 1.0
_RESTART_SECONDS = 15.0
_NEW_WORKER = Details("restart", None, []).encoded


class Running:
    def __init__(self, revisions: dict[str, Revision], on_report: Callable[[Report], None]) -> None:
        self.revisions = revisions
        self.starting: dict[str, asyncio.Event] = {}  # loops that a start has yet to set up
        self.placed: Callable[[str, Revision], Revision]  # tells a new worker where a path began
        self._on_report = on_report
        self._link: Link | None = None
        self._in_step: Link | None = None  # the link, once its worker has every loop
        self._changed = asyncio.Event()
        self._watch, self._notify = Watch(frozenset()), Notify({})  # told to each new worker
        self._task: asyncio.Task[None] | None = None

    def connect(self, connection: socket.socket) -> None:
        if self._link is not None:
            self._link.close()
        self._link = Link(Channel(connection), self._on_report)
        self._task = asyncio.create_task(self._bring_in_step(self._link))

    async def started(self, name: str | None = None) -> None:
        """Waits until a start has set up this loop, or every loop."""
        for each in list(self.starting) if name is None else [name]:
            if each in self.starting:
                await self.starting[each].wait()

    async def get(self, name: str) -> Revision:
        await self.started(name)
        if name not in self.revisions:
            raise RefusalError("unknown_loop", f"there is no loop {name[:100]!r}", "name")
        return self.revisions[name]

    async def get_up_to_date(self, name: str) -> Revision:
        """As `get`, once the loop's latest step has been heard of."""
        await self.answers()
        return await self.get(name)

    def runs(self, key: str) -> bool:
        return any(revision.key == key for revision in self.revisions.values())

    async def worker(self) -> Link:
        """Waits for one that is in step."""
        while self._in_step is None or self._in_step.lost.is_set():
            self._changed.clear()
            await self._changed.wait()
        return self._in_step

    async def answers(self) -> bool:
        """Whether the worker answers. If so, the monitor and the recorder have all its steps."""
        if self._in_step is None or self._in_step.lost.is_set():
            return False
        try:
            await asyncio.wait_for(self._in_step.ask(Ping()), _PING_SECONDS)
        except (WorkerLostError, TimeoutError):
            return False
        return True

    async def snapshot(self, name: str) -> Snapshot | None:
        """None if the loop has made no step under this worker, or if no worker answers."""
        with contextlib.suppress(WorkerLostError, TimeoutError):
            if self._in_step is not None:
                found: Snapshot | None = await asyncio.wait_for(
                    self._in_step.ask(Inspect(name)), _PING_SECONDS
                )
                return found
        return None

    async def start(self, name: str, revision: Revision, details: bytes) -> None:
        """Waits for a worker as long as it takes, since the first one may have to compile."""
        while name in self.starting:
            with contextlib.suppress(WorkerLostError):
                placed = self.placed(name, revision)
                await _install_or_drop(await self.worker(), name, placed, details)
                self.revisions[name] = revision
                self.starting.pop(name).set()

    async def stage(self, name: str, revision: Revision | None) -> None:
        """Nothing has changed if this raises."""
        try:
            link = await asyncio.wait_for(self.worker(), _RESTART_SECONDS)
            if revision is not None:
                await link.stage(name, revision)
        except (WorkerLostError, TimeoutError):
            raise RefusalError("unavailable", "the worker is restarting; nothing changed") from None

    def unstage(self, name: str) -> None:
        if self._in_step is not None:
            with contextlib.suppress(WorkerLostError):
                self._in_step.unstage(name)

    async def install(
        self,
        name: str,
        revision: Revision | None,
        details: bytes | None,
        change: str | None,
        begins: bool,
    ) -> None:
        if revision is None:
            del self.revisions[name]
        else:
            self.revisions[name] = revision
        try:
            while True:
                with contextlib.suppress(WorkerLostError):
                    link = await asyncio.wait_for(self.worker(), _RESTART_SECONDS)
                    return await link.install(name, revision, details, change, begins)
        except TimeoutError:
            message = "the change is saved, and takes effect when the worker is back"
            raise RefusalError("unavailable", message) from None

    def watch(self, names: frozenset[str]) -> None:
        self._watch = Watch(names)
        self._tell(self._watch)

    def notify(self, alarms: dict[str, list[Alarm]]) -> None:
        if alarms != self._notify.alarms:
            self._notify = Notify(alarms)
            self._tell(self._notify)

    async def hung_up(self) -> None:
        if self._link is not None:
            await self._link.lost.wait()

    def _tell(self, command: Watch | Notify) -> None:
        if self._link is not None and not self._link.lost.is_set():
            self._link.ask(command).cancel()  # nobody waits for it

    async def _bring_in_step(self, link: Link) -> None:
        """The loops with the shortest sample time go first."""
        alike: dict[str, dict[str, Revision]] = {}
        for name, revision in sorted(self.revisions.items(), key=lambda item: item[1].dt):
            alike.setdefault(revision.design_key, {})[name] = self.placed(name, revision)
        with contextlib.suppress(WorkerLostError):
            self._tell(self._watch)
            self._tell(self._notify)
            await link.open(frozenset({*self.revisions, *self.starting}))
            await in_turn(_install_all(link, loops) for loops in alike.values())
            self._in_step = link
            self._changed.set()


async def _install_all(link: Link, loops: dict[str, Revision]) -> None:
    await asyncio.gather(*(_install_or_drop(link, *loop, _NEW_WORKER) for loop in loops.items()))


async def _install_or_drop(link: Link, name: str, revision: Revision, details: bytes) -> None:
    try:
        await link.install(name, revision, details)
    except ConfigError as error:
        log.error("loop %s cannot run: %s", name, error)
        await link.install(name, None)
