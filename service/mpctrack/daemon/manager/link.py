"""The API process's side of the channel to the worker."""

import asyncio
import itertools
from collections.abc import Callable
from typing import Any

from mpctrack.daemon.ipc.channel import Channel, Pickled
from mpctrack.daemon.ipc.messages import (
    Command,
    Commit,
    Failed,
    Hello,
    Open,
    Remove,
    Report,
    Stage,
    Unstage,
)
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.errors import ConfigError


class WorkerLostError(Exception):
    pass


class Link:
    """One connection to one worker. A loop has at most one design staged at a time."""

    def __init__(self, channel: Channel, on_report: Callable[[Report], None]) -> None:
        self._channel, self._on_report = channel, on_report
        self._loop = asyncio.get_running_loop()
        self._tickets = itertools.count()
        self._pending: dict[int, asyncio.Future[Any]] = {}
        self._running: dict[str, tuple[str, str]] = {}  # name: (key, revision)
        self._staged: dict[str, str] = {}  # name: key
        self._greeted = self._expect(-1)
        self.lost = asyncio.Event()
        self._loop.add_reader(channel, self._read)

    def ask(self, command: Command) -> "asyncio.Future[Any]":
        """Done once the worker has obeyed, and all that it noted before that was passed on."""
        if self.lost.is_set():
            raise WorkerLostError
        ticket = next(self._tickets)
        self._channel.send((ticket, command))
        self._write()
        return self._expect(ticket)

    async def open(self, names: frozenset[str]) -> None:
        """Have the worker drop every other loop, and hold requests for those that it lacks."""
        await self._greeted
        for name in self._running.keys() - names:
            await self.install(name, None)
        await self.ask(Open(names))

    async def stage(self, name: str, revision: Revision) -> None:
        """Do the part of `install` that can fail, and change nothing yet."""
        key = revision.design_key
        if self._has(name, key):
            return
        self.unstage(name)  # a quick change may pass a slow one, which is then staged again
        # The worker takes commands in order, so it has whatever was sent and not yet let go.
        has_it = key in self._staged.values() or any(key == k for k, _ in self._running.values())
        self._staged[name] = key
        design = None if has_it else revision.design
        for_solver = Pickled.of(revision.design) if revision.needs_process else None
        try:
            await self.ask(
                Stage(name, key, design, revision.target.lean(), revision.signals, for_solver)
            )
        except ConfigError:
            self._staged.pop(name, None)
            raise

    def unstage(self, name: str) -> None:
        if self._staged.pop(name, None):
            self.ask(Unstage(name)).cancel()  # nobody waits for it

    async def install(
        self,
        name: str,
        revision: Revision | None,
        details: bytes | None = None,
        change: str | None = None,
        begins: bool = False,
    ) -> None:
        if revision is None:
            self._running.pop(name, None)
            await self.ask(Remove(name, details))
        elif begins or self._running.get(name) != (revision.design_key, revision.id):
            while not self._has(name, revision.design_key):
                await self.stage(name, revision)
            if self._staged.get(name) == revision.design_key:
                del self._staged[name]
            self._running[name] = revision.design_key, revision.id
            await self.ask(
                Commit(
                    name,
                    revision.design_key,
                    revision.id,
                    revision.target.lean(),
                    details,
                    revision.manual,
                    change,
                    begins,
                )
            )

    def close(self) -> None:
        if self.lost.is_set():
            return
        self.lost.set()
        self._loop.remove_reader(self._channel)
        self._loop.remove_writer(self._channel)
        self._channel.close()
        for ticket in list(self._pending):
            self._settle(ticket, WorkerLostError())

    def _has(self, name: str, key: str) -> bool:
        return key in (self._staged.get(name), self._running.get(name, ("",))[0])

    def _expect(self, ticket: int) -> "asyncio.Future[Any]":
        future = self._pending[ticket] = self._loop.create_future()
        return future

    def _settle(self, ticket: int, outcome: object) -> None:
        future = self._pending.pop(ticket)
        if not future.done():
            if isinstance(outcome, Exception):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)

    def _write(self) -> None:
        self._channel.flush()
        if self._channel.unsent:
            self._loop.add_writer(self._channel, self._write)
        else:
            self._loop.remove_writer(self._channel)

    def _read(self) -> None:
        try:
            message = self._channel.receive()
        except EOFError:
            return self.close()
        if isinstance(message, Hello):
            self._running = message.loops
            self._settle(-1, None)
        elif isinstance(message, Report):
            for ticket, outcome in message.done:  # their waiters resume after this callback
                if isinstance(outcome, Failed):
                    outcome = ConfigError(outcome.reason, "controller")
                self._settle(ticket, outcome)
            self._on_report(message)
        return None
