"""A nonlinear loop's reference generators: each guides the optimiser to a target."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpctrack.jit import bind, boxed
from mpctrack.solvers.sqp.model import Model
from mpctrack.targets.nonlinear.anticipation import Anticipation
from mpctrack.targets.nonlinear.equilibrium import SteadyStates
from mpctrack.targets.nonlinear.feedforward import Feedforward
from mpctrack.targets.nonlinear.set_point import Ports, SetPoint
from mpctrack.targets.nonlinear.target import NonlinearTarget
from mpctrack.targets.nonlinear.trajectory import Trajectory, Window, write_window


class Motion:
    """Follows a trajectory. At the end of a path, its last steady state takes over."""

    def __init__(self, model: Model, target: NonlinearTarget, ports: Ports) -> None:
        assert target.trajectory is not None
        system, problem = model.system, ports.following.problem
        self._system, self._ports, self._target = system, ports, target
        self._ending = target.steady and SetPoint(model, target.steady, ports, "")
        self._start, self._is_fixed = target.start, target.start is not None
        self._has_ended, self._next = False, -1
        self._is_on_head, shown = False, system.augmented.shown

        def writer(trajectory: Trajectory) -> Callable[[int], None]:
            views = ports.here, system.span, problem.trajectory, problem.terminal.P, ports.goal
            named = np.flatnonzero(target.named[shown])
            window = Window(trajectory, *views, named, shown, system.origin, system.unit)
            return bind(write_window, boxed(window))

        self._write, self._write_head = (
            writer(target.trajectory),
            target.head and writer(target.head),
        )
        self._head_length = len(target.head.rows) - system.tuning.N if target.head else 0
        self._shift, self._is_open = ports.following.iterate[-1], ~target.named
        self._finder = self._feedforward = self._anticipation = None
        sensors, rows = model.config.sensors, target.trajectory.rows
        if sensors is not None and sensors.reads == "state" and len(rows) > 1:
            self._anticipation = Anticipation(model, rows, ports.following)
        if not model.config.plant.stabilisable:
            self._feedforward = Feedforward(system, target.named, ports.following)
        elif len(system.disturbance_unit):
            self._finder = SteadyStates(model, ports.givens, limits=False)
            self._finder.weigh(target.named)
        self.forget()

    def write(self, k: int) -> None:
        if k != self._next:
            self._unlearn()
        at, self._next = k + self._system.tuning.delay, k + 1
        if self._ending is not None:
            if self._start is None or k <= self._start:
                self._begin(k)
            at -= self._start or 0
            has_ended = at >= self._target.length
            if has_ended and not self._has_ended:
                self._ending.begin()
            self._has_ended = has_ended
        if self._is_on_head and self._write_head and at < self._head_length:
            self._write_head(at)
        elif not self._has_ended:
            self._write(at)

    def forget(self) -> None:
        self._has_ended = False
        self._next = -1
        self._shift[:] = self._ports.shortfall[:] = 0.0
        self._ports.goal[:] = [[-np.inf], [np.inf]]

    def update(self, stop: float) -> SetPoint | None:
        """The plan assumed no disturbance, so the signals that are not named get a shift. It is
        what holds the named ones in a steady state that rides on the plan."""
        if self._has_ended and self._ending is not None:
            return self._ending.update(stop)
        finder, shift, rows = self._finder, self._shift, self._ports.following.problem.trajectory
        if self._anticipation is not None:
            self._anticipation.update()
        if finder is not None:
            finder.asked[:], finder.found[:] = rows[-2], rows[-2] + shift
            finder.drift[:] = (rows[-1] - rows[-2])[: len(finder.drift)]
            if finder.improve(stop):
                shift[:] = (finder.found - rows[-2]) * self._is_open
        elif self._feedforward is not None:
            self._feedforward.apply()
        return None

    def memory(self) -> Any:
        return {"of": self._target.identity, "start": self._start, "head": self._is_on_head}

    def restore(self, memory: Any) -> None:
        if memory is not None and memory["of"] == self._target.identity:
            self._start, self._is_on_head = memory["start"], memory["head"]

    def _unlearn(self) -> None:
        """These learn from one sample to the next, so a gap would mislead them."""
        if self._feedforward is not None:
            self._feedforward.forget()
        if self._anticipation is not None:
            self._anticipation.forget()

    def _begin(self, k: int) -> None:
        """Unless its start is stated, a path begins now, and anew with each run. A plant that is
        nearer to the motion than to a standstill joins it as it is."""
        target, delay = self._target, self._system.tuning.delay
        self._start = self._start if self._is_fixed and self._start is not None else k
        self._is_on_head = False
        if k == self._start and target.head and target.trajectory and delay < self._head_length:
            self._is_on_head = self._distance(target.head) < self._distance(target.trajectory)

    def _distance(self, trajectory: Trajectory) -> float:
        """Of the plant from its start: the cost to go, or without an LQR the squares in spans."""
        system, row = self._system, trajectory.first + self._system.tuning.delay
        away = (self._ports.here - trajectory.rows[row])[: system.n]
        if self._feedforward is not None:
            return float(np.sum((away / system.state_span) ** 2))
        return float(away @ trajectory.costs[row // trajectory.rows_per_cost] @ away)


Guide = SetPoint | Motion


def guide_to(model: Model, target: NonlinearTarget, ports: Ports) -> Guide:
    if target.trajectory is not None:
        return Motion(model, target, ports)
    assert target.steady is not None
    return SetPoint(model, target.steady, ports, target.identity)


class Keeper:
    """For a loop that only falls back. It keeps a guide's memory for the loop that solves."""

    write = None

    def __init__(self, target: NonlinearTarget) -> None:
        self._identity, self._is_path = target.identity, target.asked.shape == "path"
        place = {"of": target.identity, "start": target.start, "head": False}
        self._memory: Any = place if self._is_path else None

    def memory(self) -> Any:
        return self._memory

    def restore(self, memory: Any) -> None:
        if memory is not None and (memory["of"] == self._identity or not self._is_path):
            self._memory = memory
