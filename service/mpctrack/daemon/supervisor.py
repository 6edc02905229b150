"""Starts the worker and the API process, and starts each again when it dies or hangs."""

import contextlib
import os
import resource
import selectors
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import TypeVar

from mpctrack.daemon import worker
from mpctrack.daemon.addresses import Address, BusyError, http_address, listen, zmq_address
from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.heartbeat import Heartbeat, shared_memory
from mpctrack.daemon.ipc.messages import Failed, Ready, Start
from mpctrack.daemon.ipc.processes import hand_over, spawn
from mpctrack.daemon.logs import log
from mpctrack.daemon.security import check_exposure
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.database import claim
from mpctrack.daemon.storage.state import SavedLoop
from mpctrack.errors import Error

T = TypeVar("T")

_TICK_SECONDS = 0.05
_HUNG_TICKS = 6  # counted, not timed, so that pausing the whole daemon is no hang
_MOST_FILES = 2**20
_HANDOVER_SECONDS = 1.0  # a daemon that was just killed may take this long to let go
_STOP_SECONDS = 1.5
_STEADY_SECONDS = 5.0  # a child that lived this long is restarted without a pause
_LONGEST_PAUSE_SECONDS = 2.0


class _Child:
    def __init__(self, title: str, package: ModuleType, address: Address) -> None:
        self.title, self.package = title, package
        self.listener, self.address = _patiently(partial(listen, address))
        self.process: subprocess.Popen[bytes] | None = None
        self.due = 0.0
        self._pause = 0.0

    def start(self, start: Start, descriptors: list[int]) -> None:
        if self.listener.fileno() < 0:
            self.listener, _ = listen(self.address)
        near, far = socket.socketpair()
        self.inbox, far_inbox = socket.socketpair()
        with self.listener, far, far_inbox:
            sockets = [far.fileno(), far_inbox.fileno(), self.listener.fileno()]
            self.process = spawn(self.package, sockets + descriptors)
        self.channel = Channel(near)
        self.channel.send(start)
        self._started = time.monotonic()

    def stop(self, patience: float) -> int | None:
        """Closing the inbox asks the child to finish. Returns its exit code."""
        if self.process is None:
            return None
        process, self.process = self.process, None
        self.inbox.close()
        try:
            process.wait(patience)
        except subprocess.TimeoutExpired:
            process.kill()
        self.channel.close()
        if time.monotonic() - self._started > _STEADY_SECONDS:
            self._pause = 0.0
        self.postpone()
        return process.wait()

    def postpone(self) -> None:
        self.due = time.monotonic() + self._pause
        self._pause = min(2 * self._pause + 0.1, _LONGEST_PAUSE_SECONDS)


class Supervisor:
    """Making one claims the files and the ports, or raises Error.

    `api` is the package that runs as the API process.
    """

    def __init__(self, settings: Settings, api: ModuleType) -> None:
        _raise_file_limit()
        zmq, http = zmq_address(settings.zmq), http_address(settings.http)
        check_exposure(settings, zmq, http)
        self._settings = settings
        files = [path for path in (settings.state, settings.record) if path is not None]
        self._locks = [_patiently(partial(claim, path)) for path in files]
        self._worker = _Child("worker", worker, zmq)
        self._api = _Child("API process", api, http)
        self._records: dict[str, SavedLoop] | None = None
        self._selector = selectors.DefaultSelector()
        self._heartbeat: Heartbeat | None = None
        self._overdue_ticks = 0
        self._stopping = False

    @property
    def ready(self) -> bool:
        return self._records is not None

    @property
    def url(self) -> str:
        return f"{'https' if self._settings.tls_cert else 'http'}://{self._api.address.dialable}"

    @property
    def endpoint(self) -> str:
        return self._worker.address.dialable.endpoint

    def run(
        self, tick: Callable[[], None] = lambda: None, on_stop: Callable[[], None] = lambda: None
    ) -> None:
        """Serve until a signal asks to stop. `tick` is called many times a second, and `on_stop`
        while the loops still run."""
        next_tick = 0.0
        with self._stopped_by_signals():
            try:
                while not self._stopping:
                    self._start_missing()
                    for key, _ in self._selector.select(_TICK_SECONDS):
                        self._hear(key.data)
                    if time.monotonic() >= next_tick:
                        next_tick = time.monotonic() + _TICK_SECONDS
                        self._watch_worker()
                        self._reap()
                    tick()
            finally:
                on_stop()
                # The worker goes first, so that the API process records its last steps.
                for child in (self._worker, self._api):
                    child.stop(_STOP_SECONDS if self.ready else 0)
        log.info("stopped")

    @contextlib.contextmanager
    def _stopped_by_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self._stopping = True

        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _start_missing(self) -> None:
        started = False
        for child in (self._worker, self._api):
            if child.process is not None:
                child.channel.flush()
            elif time.monotonic() >= child.due:
                started |= self._start(child)
        if started and self._worker.process and self._api.process:
            for child, end in zip((self._worker, self._api), socket.socketpair(), strict=True):
                hand_over(child.inbox, end)

    def _start(self, child: _Child) -> bool:
        stores = child is self._api
        records = list(self._records.values()) if stores and self._records is not None else None
        start = Start(self._settings, child.address, records)
        try:
            if stores:
                child.start(start, self._locks)
            else:
                with os.fdopen(shared_memory()) as memory:
                    self._heartbeat = Heartbeat(memory.fileno())
                    child.start(start, [memory.fileno()])
        except (Error, OSError) as error:
            if not self.ready:
                raise Error(f"cannot start the {child.title}: {error}") from None
            log.error("cannot restart the %s: %s", child.title, error)
            child.postpone()
            return False
        self._selector.register(child.channel, selectors.EVENT_READ, child)
        return True

    def _hear(self, child: _Child) -> None:
        try:
            message = child.channel.receive()
        except EOFError:
            return self._note_death(child)
        match message:
            case SavedLoop() if self._records is not None:
                self._records[message.name] = message
                if message.is_void:
                    del self._records[message.name]
            case Ready(records):
                again = " again" * self.ready
                log.info("ready%s: HTTP on %s, control on %s", again, self.url, self.endpoint)
                self._records = {record.name: record for record in records}
            case Failed(reason) if not self.ready:
                raise Error(reason)
            case Failed(reason):
                log.error("the %s cannot start: %s", child.title, reason)
        return None

    def _watch_worker(self) -> None:
        overdue = self._heartbeat is not None and self._heartbeat.overdue
        self._overdue_ticks = self._overdue_ticks + 1 if overdue else 0
        if self._overdue_ticks == _HUNG_TICKS and self._worker.process is not None:
            log.error("the worker has stopped answering")
            self._worker.process.kill()

    def _reap(self) -> None:
        """As a container's first process, the supervisor inherits every orphan."""
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                for process in (self._worker.process, self._api.process):
                    if process is not None and process.pid == ended[0]:
                        process.returncode = os.waitstatus_to_exitcode(ended[1])

    def _note_death(self, child: _Child) -> None:
        self._selector.unregister(child.channel)
        code = child.stop(_STOP_SECONDS) or 0
        if self._stopping:
            return
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        if not self.ready:
            raise Error(f"the {child.title} {how} while starting")
        log.error("the %s %s; restarting it", child.title, how)


def _raise_file_limit() -> None:
    """Each plant takes a descriptor, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MOST_FILES if hard == resource.RLIM_INFINITY else hard
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


def _patiently(take: Callable[[], T]) -> T:
    give_up = time.monotonic() + _HANDOVER_SECONDS
    while time.monotonic() < give_up:
        with contextlib.suppress(BusyError):
            return take()
        time.sleep(0.02)
    return take()
