"""The API process: HTTP, the state file and the recorder."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import warnings
from pathlib import Path
from typing import NoReturn

from mpctrack.api.streams import Streams
from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.messages import Failed, Ready, Start
from mpctrack.daemon.ipc.processes import take_over
from mpctrack.daemon.logs import log, start_logging
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.startup import Sources, first_start, restart
from mpctrack.daemon.settings import Settings
from mpctrack.errors import ConfigWarning, Error

_NICENESS = 5
_STARTUP_SECONDS = 1.0
_LAST_REPORT_SECONDS = 0.5


class _Process:
    def __init__(self, start: Start, sources: Sources, supervisor: Channel) -> None:
        self._supervisor, self._streams = supervisor, Streams()
        self._settings, self._address = start.settings, start.address
        self._manager = Manager(start.settings, sources, self._streams)
        self._streams.on_watch = self._manager.running.watch
        self._manager.saved.on_save = self._tell

    async def run(self, inbox: socket.socket, listener: socket.socket) -> NoReturn:
        running, stopped = self._manager.running, asyncio.Event()

        def take_worker() -> None:
            if connection := take_over(inbox):
                running.connect(connection)
            else:
                asyncio.get_running_loop().remove_reader(inbox)
                stopped.set()

        asyncio.get_running_loop().add_reader(inbox, take_worker)
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
        tasks = [asyncio.create_task(job) for job in (self._serve(listener), stopped.wait())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
        self._streams.end()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(running.hung_up(), _LAST_REPORT_SECONDS)
        await self._manager.recorder.close()
        _exit(0)

    async def _serve(self, listener: socket.socket) -> None:
        """Early requests wait in the listener's queue, but not for a costly set-up."""
        startup = asyncio.create_task(self._start())
        worker = asyncio.create_task(self._manager.running.worker())
        await asyncio.wait([startup, worker], return_when=asyncio.FIRST_COMPLETED)
        await asyncio.wait([startup], timeout=_STARTUP_SECONDS)
        # Only now, since plants should not wait for them. Each set-up would import the first anew.
        import scipy.optimize  # noqa: F401

        from mpctrack.api.app import create_server

        server = create_server(self._manager, self._streams, self._settings, self._address)
        _step_back()
        await asyncio.gather(startup, server.serve([listener]), self._manager.alarms.watch())

    async def _start(self) -> None:
        try:
            await self._manager.startup.run()
        except Error as error:
            _fail(self._supervisor, error)
        await self._manager.running.worker()
        saved = self._manager.saved
        self._tell(Ready(list(map(saved.stored, saved.loops))))

    def _tell(self, message: object) -> None:
        self._supervisor.send(message)
        self._supervisor.drain()


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is not None:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise Error(
                f"cannot use the TLS certificate {settings.tls_cert} ({error.strerror}); "
                "it and its key must be PEM files, with no passphrase"
            ) from None


def _step_back() -> None:
    """Give way to the worker, but only now: a restart should be quick."""
    if sys.platform != "linux":
        os.nice(_NICENESS)
        return
    # Linux keeps a niceness for each thread, which later ones inherit.
    for thread in (int(path.name) for path in Path("/proc/self/task").glob("*")):
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _fail(supervisor: Channel, error: Error) -> NoReturn:
    logging.shutdown()
    supervisor.send(Failed(str(error)))
    supervisor.drain()
    _exit(1)


def _exit(code: int) -> NoReturn:
    """End the process without waiting for any thread."""
    logging.shutdown()
    os._exit(code)


def main(channel: int, inbox: int, listener: int, *_locks: int) -> None:
    """The locks on the daemon's files need only stay open."""
    supervisor = Channel(socket.socket(fileno=channel))
    start: Start = supervisor.wait()
    settings = start.settings
    start_logging(settings.log_level)
    warnings.simplefilter("always", ConfigWarning)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    gc.freeze()
    gc.enable()
    try:
        _check_tls(settings)
        loops = start.records
        sources = first_start(settings) if loops is None else restart(settings, loops)
        warm_up()
        process = _Process(start, sources, supervisor)
    except Error as error:
        _fail(supervisor, error)
    asyncio.run(process.run(socket.socket(fileno=inbox), socket.socket(fileno=listener)))
