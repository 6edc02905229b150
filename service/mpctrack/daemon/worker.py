"""The control worker: one thread that turns measurements into moves, and waits for nothing else."""

import gc
import os
import select
import socket
from time import perf_counter

from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.channel import Channel
from mpctrack.daemon.loops import Loops
from mpctrack.daemon.messages import Open, Start
from mpctrack.daemon.processes import take_over
from mpctrack.daemon.router import Router
from mpctrack.daemon.slot import Desk

_GARBAGE_OBJECTS = 500
_LONGEST_SLEEP_SECONDS = 60.0


class Worker:
    def __init__(self, start: Start, hatch: socket.socket, listener: int) -> None:
        self._start, self._hatch, self._listener = start, hatch, listener
        self._desk = Desk()
        self._loops = Loops(self._desk)
        self._router: Router | None = None
        self._api: Channel | None = None
        self._poller = select.poll()
        self._poller.register(hatch, select.POLLIN)
        self._running = True

    def run(self) -> None:
        loops, outbox, poll = self._loops, self._desk.outbox, self._poller.poll
        plants = -1
        while self._running:
            sleep = outbox.seconds_until_due()
            if sleep is not None and sleep <= 0:
                sleep = self._report()
            router = self._router
            if router is not None and router.waiting():
                sleep = 0
            if loops.sides:
                events = self._poll_with_sides(sleep)
            else:
                events = poll(None if sleep is None else sleep * 1000)
            if router is not None:
                loops.serve(router.receive())
            for descriptor, _ in events:
                if descriptor != plants:
                    plants = self._attend(descriptor)
            if loops.sides:
                loops.tend_sides()
        if self._api is not None:
            self._api.send(outbox.take())
            self._api.drain(0.2)

    def _attend(self, descriptor: int) -> int:
        """Anything but a plant's request. Returns the descriptor that those come by."""
        router = self._router
        if self._api is not None and descriptor == self._api.fileno():
            self._hear(self._api)
        elif descriptor == self._hatch.fileno():
            connection = take_over(self._hatch)
            self._running = connection is not None
            if connection is not None:
                self._meet(Channel(connection))
        elif router and router.gate and descriptor == router.gate.fileno():
            for _ in range(router.gate.admit()):
                self._desk.outbox.refuse("", "unknown_key")
        return -1 if router is None else router.fileno()

    def _meet(self, api: Channel | None) -> None:
        if self._api is not None:
            self._poller.unregister(self._api)
            self._api.close()
        self._api = api
        self._desk.outbox.forget_listener()
        hello = self._loops.greet()
        if api is not None:
            api.send(hello)
            _watch(self._poller, api)

    def _hear(self, api: Channel) -> None:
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
        router = Router(self._listener, self._start.address, self._start.settings.curve)
        self._router = self._desk.router = router
        self._poller.register(router, select.POLLIN)
        if router.gate is not None:
            self._poller.register(router.gate, select.POLLIN)

    def _report(self) -> float | None:
        """Returns the seconds until the next report."""
        api, outbox = self._api, self._desk.outbox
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

    def _poll_with_sides(self, sleep: float | None) -> list[tuple[int, int]]:
        """Side processes come and go, so their channels are watched for one sleep at a time."""
        sides, now = self._loops.sides, perf_counter()
        channels = [side.channel for side in sides if side.channel is not None]
        longest = _LONGEST_SLEEP_SECONDS if sleep is None else sleep
        for channel in channels:
            _watch(self._poller, channel)
        events = self._poller.poll(1000 * max(0, min(longest, *(side.due - now for side in sides))))
        for channel in channels:
            self._poller.unregister(channel)
        return events


def _watch(poller: select.poll, channel: Channel) -> None:
    poller.register(channel, select.POLLIN | (select.POLLOUT if channel.unsent else 0))


def main(supervisor: int, hatch: int, listener: int) -> None:
    channel = Channel(socket.socket(fileno=supervisor))  # its closing tells of this process's end
    start = channel.wait()
    warm_up()
    Worker(start, socket.socket(fileno=hatch), listener).run()
    os._exit(0)  # tearing down Numba and SciPy would take longer than all the rest of a stop
