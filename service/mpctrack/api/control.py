"""Keeps a worker, whichever one is alive, running the accepted loops."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from mpctrack.api.link import Link, WorkerLostError
from mpctrack.api.refusals import RefusalError
from mpctrack.daemon.channel import Channel
from mpctrack.daemon.logs import log
from mpctrack.daemon.messages import Ping, Report, Watch
from mpctrack.daemon.setups import Setup

_PING_SECONDS = 1.0
_HUNG_PINGS = 10
_RESTART_SECONDS = 15.0


class Control:
    def __init__(self, setups: dict[str, Setup], on_report: Callable[[Report], None]) -> None:
        self.setups = setups
        self._on_report = on_report
        self._link: Link | None = None
        self._in_step: Link | None = None  # the link, once its worker has every loop
        self._changed = asyncio.Event()
        self._watched: frozenset[str] = frozenset()
        self._task: asyncio.Task[None] | None = None

    def connect(self, connection: socket.socket, on_hang: Callable[[], None]) -> None:
        if self._link is not None:
            self._link.close()
        self._link = Link(Channel(connection), self._on_report)
        self._task = asyncio.create_task(self._keep(self._link, on_hang))

    async def worker(self) -> Link:
        """Waits for one that is in step."""
        while self._in_step is None or self._in_step.lost.is_set():
            self._changed.clear()
            await self._changed.wait()
        return self._in_step

    async def answers(self) -> bool:
        """If so, every step that the worker has made is in the monitor and the recorder too."""
        if self._in_step is None or self._in_step.lost.is_set():
            return False
        try:
            await asyncio.wait_for(self._in_step.ask(Ping()), _PING_SECONDS)
        except (WorkerLostError, TimeoutError):
            return False
        return True

    async def stage(self, name: str, setup: Setup | None) -> Link:
        """Nothing has changed if this raises."""
        try:
            link = await asyncio.wait_for(self.worker(), _RESTART_SECONDS)
            if setup is not None:
                await link.stage(name, setup)
        except (WorkerLostError, TimeoutError):
            raise RefusalError("unavailable", "the worker is restarting; nothing changed") from None
        return link

    async def install(self, name: str, setup: Setup | None) -> None:
        if setup is None:
            del self.setups[name]
        else:
            self.setups[name] = setup
        try:
            while True:
                with contextlib.suppress(WorkerLostError):
                    link = await asyncio.wait_for(self.worker(), _RESTART_SECONDS)
                    return await link.install(name, setup)
        except TimeoutError:
            message = "the change is saved, and takes effect when the worker is back"
            raise RefusalError("unavailable", message) from None

    def watch(self, names: frozenset[str]) -> None:
        self._watched = names
        if self._link is not None and not self._link.lost.is_set():
            self._link.ask(Watch(names)).cancel()  # nobody waits for it

    async def hung_up(self) -> None:
        if self._link is not None:
            await self._link.lost.wait()

    async def _keep(self, link: Link, on_hang: Callable[[], None]) -> None:
        with contextlib.suppress(WorkerLostError):
            self.watch(self._watched)
            for name, error in (await link.synchronise(dict(self.setups))).items():
                log.error("loop %s cannot run: %s", name, error)
            self._in_step = link
            self._changed.set()
            silent = 0  # counted, not timed, so that pausing the whole daemon is no hang
            while not link.lost.is_set():
                if await self.answers():
                    silent = 0
                    await asyncio.sleep(_PING_SECONDS)
                elif (silent := silent + 1) == _HUNG_PINGS:
                    on_hang()
