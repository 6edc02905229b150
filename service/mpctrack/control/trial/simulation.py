"""A loop closed on a linear plant, by default that of its own config, with no deadline."""

import math
from collections import deque
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move, Status
from mpctrack.control.readout import Prediction
from mpctrack.control.reference.target import Target
from mpctrack.model.arrays import Array

_DIVERGED = 1e15  # internal units: far past any reference, and far short of overflow


@dataclass(frozen=True, eq=False)
class Run:
    """One row per sample, and a column for each of the plant's signals, in the user's units."""

    design: Design
    target: Target  # the last one
    signals: Array  # the state and outputs at each sample, and the input that acts from then on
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
        plant, limits, tuning = design.config.plant, design.config.limits, design.config.tuning
        self.loop = Loop(design, target)
        self.loop.deadline = math.inf
        self.x = np.array(start if start is not None and len(start) else plant.model_op)
        self.costs: list[float] = []  # of each sample: by Q, R and Qy, from the reachable reference
        self._weight = linalg.block_diag(tuning.Q, tuning.R, tuning.Qy)
        rest = np.clip(plant.u_op, limits.u_min, limits.u_max)
        self._pending = deque([rest] * tuning.delay)
        self._window = np.append(rest - plant.u_op, 0 * plant.v_op)[plant.model.sources]
        self._shift = plant.model.shift
        self._rows: list[tuple[Any, ...]] = []
        self._plans: list[Prediction] | None = [] if plans else None
        self._diverged = False

    def advance(self, samples: int) -> None:
        design, target, window = self.loop.design, self.loop.target, self._window
        plant, model = design.config.plant, design.config.plant.model
        farthest = _DIVERGED * design.system.unit[: len(self.x)]
        for k in range(len(self._rows), len(self._rows) + samples):
            if self._diverged:
                self.costs.append(math.inf)
                return
            away = self.x - plant.model_op
            y = plant.y_op + model.C @ away + model.D @ window
            move, seconds = self._ask(away, y)
            self._pending.append(move.u)
            u = self._pending.popleft()
            signals, reachable = (
                np.concatenate([self.x[: len(plant.states)], u, y]),
                target.settled.at(k),
            )
            self._rows.append((signals, target.asked.at(k), reachable, move.status, seconds))
            self.costs.append(float((signals - reachable) @ self._weight @ (signals - reachable)))
            if self._plans is not None:
                self._plans.append(design.prediction(self.loop.point))
            window[: len(u)] = u - plant.u_op
            away = model.A @ away + model.B @ window
            window[len(model.depths) :] = self._shift @ window
            self.x, self._diverged = plant.model_op + away, not (abs(away) < farthest).all()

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

    def _ask(self, away: Array, y: Array) -> tuple[Move, float]:
        sensors = self.loop.design.config.sensors
        if sensors and sensors.reads == "rows":
            y = sensors.y_op + sensors.C @ away
        takes_state = sensors is None or sensors.reads == "state"
        began = perf_counter()
        move = self.loop.step(self.x) if takes_state else self.loop.step(y=y)
        return move, perf_counter() - began
