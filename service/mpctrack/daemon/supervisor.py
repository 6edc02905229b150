"""Starts the worker and the API process, and starts each again when it dies."""

import contextlib
import selectors
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from mpctrack.daemon.addresses import Address, BusyError, http_address, listen, zmq_address
from mpctrack.daemon.channel import Channel
from mpctrack.daemon.database import claim
from mpctrack.daemon.logs import log
from mpctrack.daemon.messages import Failed, Ready, Start, WorkerHangs
from mpctrack.daemon.processes import hand_over, spawn
from mpctrack.daemon.security import check_exposure
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.store import Record
from mpctrack.errors import Error

T = TypeVar("T")

_TICK_SECONDS = 0.05
_HANDOVER_SECONDS = 1.0  # a daemon that was just killed may take this long to let go
_STOP_SECONDS = 1.5
_STEADY_SECONDS = 5.0  # a child that lived this long is restarted without a pause
_LONGEST_PAUSE_SECONDS = 2.0


class _Child:
    def __init__(self, title: str, module: str, address: Address) -> None:
        self.title, self.module = title, module
        self.listener, self.address = _patiently(partial(listen, address))
        self.process: subprocess.Popen[bytes] | None = None
        self.due = 0.0
        self._pause = 0.0

    def start(self, start: Start, locks: list[int]) -> None:
        if self.listener.fileno() < 0:
            self.listener, _ = listen(self.address)
        near, far = socket.socketpair()
        self.hatch, far_hatch = socket.socketpair()
        with self.listener, far, far_hatch:
            sockets = [far.fileno(), far_hatch.fileno(), self.listener.fileno()]
            self.process = spawn(self.module, sockets + locks)
        self.channel = Channel(near)
        self.channel.send(start)
        self._started = time.monotonic()

    def stop(self, patience: float) -> int | None:
        """Closing the hatch asks the child to finish. Returns its exit code."""
        if self.process is None:
            return None
        process, self.process = self.process, None
        self.hatch.close()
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
    """Making one claims the files and the ports, or raises Error."""

    def __init__(self, settings: Settings) -> None:
        zmq, http = zmq_address(settings.zmq), http_address(settings.http)
        check_exposure(settings, zmq, http)
        self._settings = settings
        files = [path for path in (settings.state, settings.record) if path is not None]
        self._locks = [_patiently(partial(claim, path)) for path in files]
        self._worker = _Child("worker", "mpctrack.daemon.worker", zmq)
        self._api = _Child("API process", "mpctrack.api.server", http)
        self._records: dict[str, Record] | None = None
        self._selector = selectors.DefaultSelector()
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
        with self._stopped_by_signals():
            try:
                while not self._stopping:
                    self._start_missing()
                    for key, _ in self._selector.select(_TICK_SECONDS):
                        self._hear(key.data)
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
                hand_over(child.hatch, end)

    def _start(self, child: _Child) -> bool:
        stores = child is self._api
        records = list(self._records.values()) if stores and self._records is not None else None
        try:
            child.start(Start(self._settings, child.address, records), self._locks * stores)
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
            return self._bury(child)
        match message:
            case Record() if self._records is not None:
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
            case WorkerHangs() if self._worker.process is not None:
                log.error("the worker has stopped answering")
                self._worker.process.kill()
        return None

    def _bury(self, child: _Child) -> None:
        self._selector.unregister(child.channel)
        code = child.stop(_STOP_SECONDS) or 0
        if self._stopping:
            return
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        if not self.ready:
            raise Error(f"the {child.title} {how} while starting")
        log.error("the %s %s; restarting it", child.title, how)


def _patiently(take: Callable[[], T]) -> T:
    give_up = time.monotonic() + _HANDOVER_SECONDS
    while time.monotonic() < give_up:
        with contextlib.suppress(BusyError):
            return take()
        time.sleep(0.02)
    return take()
