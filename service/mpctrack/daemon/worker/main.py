"""The control worker: one thread that turns measurements into moves, and waits for nothing else."""

import gc
import os
import select
import signal
import socket
from time import perf_counter

from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.heartbeat import LONGEST_SILENCE_SECONDS, Heartbeat
from mpctrack.daemon.ipc.messages import Open, Start
from mpctrack.daemon.ipc.processes import take_over
from mpctrack.daemon.worker.loops import Loops
from mpctrack.daemon.worker.router import Router
from mpctrack.daemon.worker.served_loop import Outlets
from mpctrack.daemon.worker.unpickler import WithoutLibraries

_GARBAGE_OBJECTS = 500
_LONGEST_SLEEP_SECONDS = 0.1  # between two heartbeats


class Worker:
    def __init__(
        self, start: Start, inbox: socket.socket, listener: int, heartbeat: Heartbeat
    ) -> None:
        self._start, self._inbox, self._listener = start, inbox, listener
        self._outlets = Outlets()
        self._loops = Loops(self._outlets, heartbeat)
        self._heartbeat = heartbeat
        self._router: Router | None = None
        self._api: Channel | None = None
        self._poller = select.poll()
        self._poller.register(inbox, select.POLLIN)
        self._running = True

    def run(self) -> None:
        loops, outbox, poll = self._loops, self._outlets.outbox, self._poller.poll
        beat, plants = self._heartbeat.beat, -1
        while self._running:
            beat()
            sleep = outbox.seconds_until_due()
            if sleep is not None and sleep <= 0:
                sleep = self._report()
            if sleep is None:
                sleep = _LONGEST_SLEEP_SECONDS
            router = self._router
            if router is not None and router.waiting():
                sleep = 0
            events = self._poll_with_solvers(sleep) if loops.with_library else poll(sleep * 1000)
            if router is not None:
                loops.serve(router.receive())
            for descriptor, _ in events:
                if descriptor != plants:
                    plants = self._attend(descriptor)
            if loops.with_library:
                loops.attend_to_libraries()
        if self._api is not None:
            while outbox.seconds_until_due() is not None:
                self._api.send(outbox.take())
            self._api.drain(0.2)

    def stop(self, *_: object) -> None:
        self._running = False

    def _attend(self, descriptor: int) -> int:
        """Anything but a plant's request. Returns the descriptor that those come by."""
        router = self._router
        if self._api is not None and descriptor == self._api.fileno():
            self._hear(self._api)
        elif descriptor == self._inbox.fileno():
            connection = take_over(self._inbox)
            if connection is None:
                self.stop()
            else:
                self._meet(Channel(connection, WithoutLibraries))
        elif router and router.gate and descriptor == router.gate.fileno():
            for _ in range(router.gate.admit()):
                self._outlets.outbox.refuse("", "unknown_key")
        elif router and descriptor == router.connections.fileno():
            router.connections.limit()
        return -1 if router is None else router.fileno()

    def _meet(self, api: Channel | None) -> None:
        if self._api is not None:
            self._poller.unregister(self._api)
            self._api.close()
        self._api = api
        self._outlets.outbox.forget_listener()
        hello = self._loops.greet()
        if api is not None:
            api.send(hello)
            _watch(self._poller, api)

    def _hear(self, api: Channel) -> None:
        self._heartbeat.beat(LONGEST_SILENCE_SECONDS)  # a design may be very large
        api.flush()
        _watch(self._poller, api)
        try:
            message = api.receive()
        except EOFError:
            return self._meet(None)
        if message is not None:
            ticket, command = message
            if isinstance(command, Open) and self._router is None:
                self._open()
            self._loops.obey(ticket, command)
        return None

    def _open(self) -> None:
        """Until now plants have heard nothing, which is better than that their loop is unknown."""
        gc.freeze()
        router = Router(
            self._listener,
            self._start.address,
            self._start.settings.curve,
            self._outlets.outbox,
            self._heartbeat,
        )
        self._router = self._outlets.router = router
        self._poller.register(router, select.POLLIN)
        self._poller.register(router.connections, select.POLLIN)
        if router.gate is not None:
            self._poller.register(router.gate, select.POLLIN)

    def _report(self) -> float | None:
        """Returns the seconds until the next report."""
        api, outbox = self._api, self._outlets.outbox
        # Only young objects are looked at, so a pause does not grow with the number of loops.
        if gc.get_count()[0] > _GARBAGE_OBJECTS:
            gc.collect(0)
        if api is None or api.unsent:
            outbox.hold()
            return None  # the API's channel ends the sleep when it can take more
        api.send(outbox.take())
        _watch(self._poller, api)
        sleep = outbox.seconds_until_due()
        return None if sleep is None else max(sleep, 0.0)

    def _poll_with_solvers(self, sleep: float) -> list[tuple[int, int]]:
        """Solver processes come and go, so their channels are watched for one sleep at a time."""
        loops, now = self._loops.with_library, perf_counter()
        channels = [loop.solver.channel for loop in loops if loop.solver.channel is not None]
        for channel in channels:
            _watch(self._poller, channel)
        events = self._poller.poll(1000 * max(0, min(sleep, *(loop.due - now for loop in loops))))
        for channel in channels:
            self._poller.unregister(channel)
        return events


def _watch(poller: select.poll, channel: Channel) -> None:
    poller.register(channel, select.POLLIN | (select.POLLOUT if channel.unsent else 0))


def main(supervisor: int, inbox: int, listener: int, heartbeat: int) -> None:
    channel = Channel(socket.socket(fileno=supervisor))  # its closing tells of this process's end
    start = channel.wait()
    warm_up()
    worker = Worker(start, socket.socket(fileno=inbox), listener, Heartbeat(heartbeat))
    signal.signal(signal.SIGTERM, worker.stop)  # a service manager may signal every process
    worker.run()
    os._exit(0)  # tearing down Numba and SciPy would take longer than all the rest of a stop
