"""A loop closed on the linear plant of its own config, with exact sensors and no deadline."""

import math
from collections import deque
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from mpctrack.control.design import Design, Prediction
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move, Status
from mpctrack.control.reference.target import Target
from mpctrack.model.arrays import Array

_DIVERGED = 1e15  # internal units: far past any reference, and far short of overflow


@dataclass(frozen=True, eq=False)
class Run:
    """One row per sample, in the user's units. Signals are the states and then the inputs."""

    design: Design
    target: Target  # the last one
    signals: Array  # the state at each sample, and the input that acts from then on
    asked: Array
    reachable: Array
    statuses: tuple[Status, ...]
    seconds: Array  # how long each step took
    plans: tuple[Prediction, ...]  # empty unless they were kept
    diverged: bool  # the run was cut short

    @property
    def time(self) -> Array:
        return np.asarray(np.arange(len(self.signals)) * self.design.config.plant.dt)


class Simulation:
    """Between calls of `advance`, `x` may be pushed and `loop` given another target."""

    def __init__(
        self, design: Design, target: Target, start: Array | None = None, *, plans: bool = False
    ) -> None:
        plant, limits = design.config.plant, design.config.limits
        self.loop = Loop(design, target)
        self.loop.deadline = math.inf
        self.x = np.array(plant.x_op if start is None else start)
        rest = np.clip(plant.u_op, limits.u_min, limits.u_max)
        self._pending = deque([rest] * design.config.tuning.delay)
        self._rows: list[tuple[Any, ...]] = []
        self._plans: list[Prediction] | None = [] if plans else None
        self._diverged = False

    def advance(self, samples: int) -> None:
        design, target = self.loop.design, self.loop.target
        plant, unit = design.config.plant, design.system.unit[: design.system.n]
        for k in range(len(self._rows), len(self._rows) + samples):
            if self._diverged:
                return
            move, seconds = self._ask()
            self._pending.append(move.u)
            u = self._pending.popleft()
            signals = np.concatenate([self.x, u])
            self._rows.append(
                (signals, target.asked.at(k), target.settled.at(k), move.status, seconds)
            )
            if self._plans is not None:
                self._plans.append(design.prediction(self.loop.point))
            away = plant.A @ (self.x - plant.x_op) + plant.B @ (u - plant.u_op)
            self.x, self._diverged = plant.x_op + away, not np.all(abs(away) < _DIVERGED * unit)

    def run(self) -> Run:
        """Everything so far."""
        signals, asked, reachable, statuses, seconds = zip(*self._rows, strict=True)
        return Run(
            design=self.loop.design,
            target=self.loop.target,
            signals=np.array(signals),
            asked=np.array(asked),
            reachable=np.array(reachable),
            statuses=statuses,
            seconds=np.array(seconds),
            plans=tuple(self._plans or ()),
            diverged=self._diverged,
        )

    def _ask(self) -> tuple[Move, float]:
        config = self.loop.design.config
        sensors = config.sensors
        y = None if sensors is None else sensors.y_op + sensors.C @ (self.x - config.plant.x_op)
        began = perf_counter()
        move = self.loop.step(self.x) if y is None else self.loop.step(y=y)
        return move, perf_counter() - began
