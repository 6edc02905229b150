"""Calls a function in a copy of this process, which unlike a thread can be stopped at once."""

import asyncio
import contextlib
import gc
import os
import signal
import socket
from collections.abc import Callable
from typing import Generic, NoReturn, TypeVar, cast

from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.processes import die_with

T = TypeVar("T")

_NICENESS = 5


class Fork(Generic[T]):
    """Make it on the event loop, and close it.

    The copy has no other thread, so `work` must need no lock that one may hold. It must not log.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        near, far = socket.socketpair()
        parent = os.getpid()
        with far:
            self._pid = os.fork()
            if self._pid == 0:
                _run(work, far, parent)
        self._channel = Channel(near)

    async def result(self) -> T:
        """Raises EOFError if the process ends without one."""
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._channel, readable.set)
        try:
            while (message := self._channel.receive()) is None:
                readable.clear()
                await readable.wait()
        finally:
            loop.remove_reader(self._channel)
        return cast(T, message[0])

    def give_way(self) -> None:
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, self._pid) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, self._pid, niceness)

    def close(self) -> None:
        self._channel.close()
        os.kill(self._pid, signal.SIGKILL)
        asyncio.get_running_loop().run_in_executor(None, os.waitpid, self._pid, 0)


def _run(work: Callable[[], object], connection: socket.socket, parent: int) -> NoReturn:
    try:
        die_with(parent)
        gc.freeze()  # the parent's garbage may own files
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # Or the parent's connections would stay open after it has closed them.
        os.closerange(3, connection.fileno())
        os.closerange(connection.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        channel = Channel(connection)
        channel.send([work()])
        channel.drain()
    finally:
        os._exit(0)
