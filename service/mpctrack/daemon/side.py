"""A loop whose solver is a library, which may take any time and so gets its own process.

The loop in the worker only ever falls back, and it alone holds the truth. Each job carries that
loop's memory to the side process, and only an answer that is in time brings memory back. So a late
answer leaves no trace.
"""

import gc
import math
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.control.reference.target import Target
from mpctrack.daemon.blueprint import Blueprint
from mpctrack.daemon.channel import Channel
from mpctrack.daemon.nursery import Nursery
from mpctrack.daemon.router import MAX_BACKLOG, Envelope
from mpctrack.daemon.slot import Asked, Desk, Slot, step
from mpctrack.errors import Error
from mpctrack.model.arrays import Array
from mpctrack_client.wire import Request

_RESTART_SECONDS = 0.5
_SET_UP = "set up"


@dataclass
class _Sample:
    envelope: Envelope
    request: Request
    memory: dict[str, Any]  # from before it
    fallback: Move
    started: float


@dataclass(frozen=True)
class _Answer:
    move: Move
    memory: dict[str, Any]
    point: Array


class SideSlot(Slot):
    def __init__(
        self, name: str, blueprint: Blueprint, target: Target, desk: Desk, nursery: Nursery
    ) -> None:
        super().__init__(name, blueprint, target, desk)
        self.ready = False
        self.failure: str | None = None  # why it will never be ready
        self.channel: Channel | None = None
        self.held: list[Asked] = []  # requests that came in the middle of a sample
        self._nursery = nursery
        self._sample: _Sample | None = None  # the one that a plant is waiting for
        self._solving: _Sample | None = None  # the one that the side process is working on
        self._told = target  # the one that the side process has
        self._idle = False
        self._restart_at = 0.0
        self._start_side()

    @property
    def due(self) -> float:
        """When `tend` has something to do even if the side process stays silent."""
        deadline = self._sample.started + self.loop.deadline if self._sample else math.inf
        return deadline if self.channel else min(deadline, self._restart_at)

    def close(self) -> None:
        if self.channel is not None:
            self.channel.close()
        self.channel, self._solving, self._idle = None, None, False
        self._restart_at = perf_counter() + _RESTART_SECONDS

    def serve(self, backlog: list[Asked]) -> None:
        self.held += backlog
        if not self.busy or len(self.held) > MAX_BACKLOG:
            self._give_up()
            backlog, self.held = self.held, []
            super().serve(backlog)

    def tend(self) -> None:
        """End the sample if its answer has come, or its deadline."""
        if self.channel is not None:
            self._listen(self.channel)
        elif perf_counter() >= self._restart_at:
            self._start_side()
        if perf_counter() >= self.due:
            self._give_up()

    def dispatch(self) -> None:
        """Begin the next sample if there is one, and pass it on if the side process is free."""
        if self.held and not self.busy:
            self.serve([])
        sample = self._sample
        if sample and self.channel and self._idle and perf_counter() < self.due:
            target = None if self.loop.target is self._told else self.loop.target
            self.channel.send((target, sample.memory, sample.request))
            self._solving, self._idle, self._told = sample, False, self.loop.target

    def _answer(self, envelope: Envelope, request: Request) -> bool:
        if self.busy:  # a copy of the request just started, or a wrong one
            self.held.append((envelope, request))
            return True
        return super()._answer(envelope, request)

    def _step(self, envelope: Envelope, request: Request) -> None:
        started, memory = perf_counter(), self.loop.memory()
        self._sample = _Sample(envelope, request, memory, step(self.loop, request), started)
        self.busy = True

    def _start_side(self) -> None:
        self._idle, self._told = False, self.loop.target
        self.channel = self._nursery.hatch()
        self.channel.send(partial(_solve_for_ever, self.loop.design, self.loop.target))

    def _listen(self, channel: Channel) -> None:
        channel.flush()
        try:
            message = channel.receive()
        except EOFError:
            message = "its solver's process died"
        if isinstance(message, _Answer):
            self._take(message)
        elif message == _SET_UP:
            self.ready = self._idle = True
        elif message is not None:
            self.failure = None if self.ready else message
            self.desk.outbox.fault(f"loop {self.name}: {message}")
            self.close()

    def _take(self, answer: _Answer) -> None:
        sample, self._solving, self._idle = self._solving, None, True
        if sample is not None and sample is self._sample:
            self.loop.restore(answer.memory)
            self.loop.point[:] = answer.point
            self._settle(sample, answer.move)

    def _give_up(self) -> None:
        if self._sample is not None:
            self._settle(self._sample, self._sample.fallback)

    def _settle(self, sample: _Sample, move: Move) -> None:
        self._sample, self.busy = None, False
        self._finish(sample.envelope, sample.request, move, sample.started)


def _solve_for_ever(design: Design, target: Target, worker: Channel) -> None:
    """Runs in the side process."""
    try:
        loop = Loop(design, target)
    except (Error, MemoryError) as error:
        worker.send(f"the solver cannot be set up: {error!r}")
        return worker.drain()
    gc.freeze()
    worker.send(_SET_UP)
    while True:
        worker.drain()
        new_target, memory, request = worker.wait()
        if new_target is not None:
            loop.retarget(new_target)
        loop.restore(memory)
        worker.send(_Answer(step(loop, request), loop.memory(), loop.point))
