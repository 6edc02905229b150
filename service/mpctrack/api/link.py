"""The API process's side of the channel to the worker."""

import asyncio
import itertools
from collections.abc import Callable, Mapping

from mpctrack.daemon.channel import Channel
from mpctrack.daemon.messages import Command, Commit, Hello, Open, Remove, Report, Stage, Unstage
from mpctrack.daemon.setups import Setup
from mpctrack.errors import ConfigError


class WorkerLostError(Exception):
    pass


class Link:
    """One connection to one worker. Commands about the same loop must not overlap."""

    def __init__(self, channel: Channel, on_report: Callable[[Report], None]) -> None:
        self._channel, self._on_report = channel, on_report
        self._loop = asyncio.get_running_loop()
        self._tickets = itertools.count()
        self._pending: dict[int, asyncio.Future[None]] = {}
        self._running: dict[str, tuple[str, str]] = {}  # name: (key, revision)
        self._staged: dict[str, str] = {}  # name: key
        self._greeted = self._expect(-1)
        self.lost = asyncio.Event()
        self._loop.add_reader(channel, self._read)

    def ask(self, command: Command) -> "asyncio.Future[None]":
        """Done once the worker has obeyed, and all that it noted before that was passed on."""
        if self.lost.is_set():
            raise WorkerLostError
        ticket = next(self._tickets)
        self._channel.send((ticket, command))
        self._write()
        return self._expect(ticket)

    async def synchronise(self, setups: Mapping[str, Setup]) -> dict[str, ConfigError]:
        """Make the worker run just these loops. Returns why it cannot run some."""
        await self._greeted
        failures = {}

        async def install(name: str) -> None:
            try:
                await self.install(name, setups.get(name))
            except ConfigError as error:
                failures[name] = error

        outcomes = await asyncio.gather(
            *map(install, setups.keys() | self._running.keys()), return_exceptions=True
        )
        for outcome in filter(None, outcomes):
            raise outcome
        await self.ask(Open())
        return failures

    async def stage(self, name: str, setup: Setup) -> None:
        """Do the part of `install` that can fail, and change nothing yet."""
        key = setup.blueprint.key
        if key in (self._staged.get(name), self._running.get(name, ("",))[0]):
            return
        # The worker takes commands in order, so it has whatever was sent and not yet let go.
        has_it = key in self._staged.values() or any(key == k for k, _ in self._running.values())
        self._staged[name] = key
        try:
            await self.ask(Stage(name, key, None if has_it else setup.blueprint, setup.target))
        except ConfigError:
            del self._staged[name]
            raise

    async def unstage(self, name: str) -> None:
        if self._staged.pop(name, None):
            await self.ask(Unstage(name))

    async def install(self, name: str, setup: Setup | None) -> None:
        if setup is None:
            if self._running.pop(name, None):
                await self.ask(Remove(name))
        elif self._running.get(name) != (setup.blueprint.key, setup.revision):
            await self.stage(name, setup)
            self._staged.pop(name, None)
            self._running[name] = setup.blueprint.key, setup.revision
            await self.ask(Commit(name, setup.revision, setup.target))

    def close(self) -> None:
        if self.lost.is_set():
            return
        self.lost.set()
        self._loop.remove_reader(self._channel)
        self._loop.remove_writer(self._channel)
        self._channel.close()
        for ticket in list(self._pending):
            self._settle(ticket, WorkerLostError())

    def _expect(self, ticket: int) -> "asyncio.Future[None]":
        future = self._pending[ticket] = self._loop.create_future()
        return future

    def _settle(self, ticket: int, error: Exception | None) -> None:
        future = self._pending.pop(ticket)
        if not future.done():
            future.set_result(None) if error is None else future.set_exception(error)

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
            for ticket, failure in message.done:  # their waiters resume after this callback
                self._settle(ticket, ConfigError(failure, "controller") if failure else None)
            self._on_report(message)
        return None
