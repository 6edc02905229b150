"""A loop whose step may take any time, as a library solver's does, and so has its own process.

The loop in the worker only ever falls back, and it alone holds the truth. Each job carries that
loop's memory to the solver process, and only an answer that is in time brings memory back. So a
late answer leaves no trace.
"""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from mpctrack.control.design import Design
from mpctrack.control.move import Move
from mpctrack.daemon.ipc.messages import Stage
from mpctrack.daemon.requests import step
from mpctrack.daemon.solver.jobs import Answer
from mpctrack.daemon.worker.backlog import Asked, hold
from mpctrack.daemon.worker.router import Envelope
from mpctrack.daemon.worker.served_loop import Outlets, ServedLoop
from mpctrack.daemon.worker.solver_process import SolverProcess
from mpctrack_client.wire import Request


@dataclass
class _Sample:
    envelope: Envelope
    request: Request
    memory: dict[str, Any]  # from before it
    fallback: Move
    started: float
    submitted: bool = False


class LibraryLoop(ServedLoop):
    """`serve` only holds requests. The worker then calls `finish_sample` and `begin_sample`."""

    def __init__(
        self, stage: Stage, design: Design, outlets: Outlets, solver: SolverProcess
    ) -> None:
        super().__init__(stage, design, outlets, solve=False)
        self.solver = solver
        self.held: list[Asked] = []
        self._sample: _Sample | None = None  # the one that a plant is waiting for

    @property
    def busy(self) -> bool:
        return self._sample is not None

    @property
    def due(self) -> float:
        """When there is something to do even if the solver process stays silent."""
        if self._sample is None:
            return min(0.0 if self.held else math.inf, self.solver.restart_at)
        return min(self._sample.started + self.loop.deadline, self.solver.restart_at)

    def serve(self, backlog: list[Asked]) -> None:
        self.outlets.refuse_outdated(self.name, hold(self.held, backlog))

    def finish_sample(self) -> str | None:
        """Reply if the answer or the deadline has come. Returns why the solver process ended."""
        news, sample = self.solver.poll(), self._sample
        if sample is not None:
            if isinstance(news, str):
                sample.submitted = False
            if isinstance(news, Answer) and sample.submitted:
                self.loop.restore(news.memory)
                self.loop.point[:] = news.point
                self._end(sample, news.move)
            elif perf_counter() >= sample.started + self.loop.deadline:
                self._end(sample, sample.fallback)
        return news if isinstance(news, str) else None

    def begin_sample(self) -> None:
        """Take up a held request. The solver process gets it as soon as it is free."""
        if self.held and not self.busy:
            backlog, self.held = self.held, []
            super().serve(backlog)
        sample = self._sample
        if sample and self.solver.idle and perf_counter() < self.due:
            self.solver.submit(self.loop.target, sample.memory, sample.request)
            sample.submitted = True

    def _answer(self, envelope: Envelope, request: Request) -> bool:
        if self.busy:  # a copy of the request just started, or a wrong one
            self.held.append((envelope, request))
            return True
        return super()._answer(envelope, request)

    def _step(self, envelope: Envelope, request: Request) -> None:
        started, memory = perf_counter(), self._memory()
        self._sample = _Sample(envelope, request, memory, step(self.loop, request), started)

    def _end(self, sample: _Sample, move: Move) -> None:
        self._sample = None
        self._finish(sample.envelope, sample.request, move, sample.started)
