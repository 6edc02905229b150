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
from pathlib import Path
from typing import NoReturn

import uvicorn

from mpctrack.api.app import create_app
from mpctrack.api.guard import Guard
from mpctrack.api.streams import Streams
from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.messages import Failed, Ready, Start
from mpctrack.daemon.ipc.processes import take_over
from mpctrack.daemon.logs import start_logging
from mpctrack.daemon.manager.cautions import capture_warnings
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.startup import Saved, first_start, restart
from mpctrack.daemon.settings import Settings
from mpctrack.errors import Error

_NICENESS = 5
_LAST_REPORT_SECONDS = 0.5


class _Process:
    def __init__(self, start: Start, saved: Saved, supervisor: Channel) -> None:
        self._supervisor, self._saved = supervisor, saved
        self._streams = Streams()
        self._manager = Manager(start.settings, saved, self._streams, self._tell)
        self._streams.on_watch = self._manager.running.watch
        settings = start.settings
        config = uvicorn.Config(
            Guard(create_app(self._manager, self._streams), settings, start.address),
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=60,
        )
        config.load()
        self._server = uvicorn.Server(config)

    async def run(self, inbox: socket.socket, listener: socket.socket) -> NoReturn:
        control, stopped = self._manager.running, asyncio.Event()

        def take_worker() -> None:
            if connection := take_over(inbox):
                control.connect(connection)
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
            await asyncio.wait_for(control.hung_up(), _LAST_REPORT_SECONDS)
        await self._manager.recorder.close()
        _exit(0)

    async def _serve(self, listener: socket.socket) -> None:
        """Early requests wait in the listener's queue until there are loops to ask about."""
        await self._manager.running.worker()
        self._tell(Ready(list(self._saved.records.values())))
        _step_back()
        self._server.capture_signals = contextlib.nullcontext  # type: ignore[assignment, method-assign]
        await self._server.serve([listener])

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


def _exit(code: int) -> NoReturn:
    """Without waiting for a thread that is still preparing a design."""
    logging.shutdown()
    os._exit(code)


def main(channel: int, inbox: int, listener: int, *_locks: int) -> None:
    """The locks on the daemon's files need only stay open."""
    supervisor = Channel(socket.socket(fileno=channel))
    start: Start = supervisor.wait()
    settings = start.settings
    start_logging(settings.log_level)
    capture_warnings()
    gc.freeze()
    gc.enable()
    try:
        _check_tls(settings)
        saved = first_start(settings) if start.records is None else restart(settings, start.records)
        warm_up()
        process = _Process(start, saved, supervisor)
    except Error as error:
        logging.shutdown()
        supervisor.send(Failed(str(error)))
        supervisor.drain()
        _exit(1)
    asyncio.run(process.run(socket.socket(fileno=inbox), socket.socket(fileno=listener)))
