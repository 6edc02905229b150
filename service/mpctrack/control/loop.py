"""One running loop: estimate, predict over the delay, solve, or else play the plan."""

from functools import partial
from struct import Struct
from time import perf_counter
from typing import Any

import numpy as np

from mpctrack.control.cascade import Cascade
from mpctrack.control.design import Design
from mpctrack.control.estimator import KalmanFilter
from mpctrack.control.move import Move, Status
from mpctrack.control.plan import Plan
from mpctrack.control.readings import sample_index, vector
from mpctrack.control.reference.target import Target
from mpctrack.errors import InputError, StaleError
from mpctrack.model.arrays import Array

_FALLBACK = Status.FALLBACK  # looking up an enum's member is slow


class Loop:
    """The state of a loop between samples. With `solve=False` it only ever falls back."""

    def __init__(self, design: Design, target: Target, *, solve: bool = True) -> None:
        system, sensors = design.system, design.config.sensors
        self.design = design
        self.deadline = system.tuning.deadline
        self.point = np.zeros(design.stated.program.size)
        self._n, self._m, self._delay = system.n, system.m, system.tuning.delay
        self._state = np.zeros(system.n)  # at the sample where the next move takes effect
        # Three times as fast as assigning a list to the array.
        self._write_state = partial(Struct(f"{system.n}d").pack_into, self._state.data, 0)
        self._reference = self.point[design.layout.reference].reshape(len(design.basis.table), -1)
        self._disturbance = self.point[design.layout.disturbance]
        self._plan = Plan(design, self.point, self._state)
        self._filter = None if design.filter is None else KalmanFilter(design.filter, system)
        self._cascade = Cascade(design, self.point) if solve else None
        self._states = f"this loop has {_count(system.n, 'state')}"
        self._inputs = f"this loop has {_count(system.m, 'input')}"
        self._sees_state = sensors is None or np.array_equal(sensors.C, np.eye(system.n))
        self._next = 0  # zero until a run has started
        self._measured: list[float] = design.config.plant.x_op.tolist()
        self._move: Move | None = None
        self._told: list[Any] = [-1, None, None]  # the last k with `applied` or `issued`, and both
        self.retarget(target)

    @property
    def estimate(self) -> Array:
        """The state at the last step, as measured or estimated."""
        return np.array(self._measured) if self._filter is None else self._filter.state

    def retarget(self, target: Target) -> None:
        self.target = target
        self._reference[:] = target.course.table
        self._compensate = target.compensation.open()
        self._moving = target.asked.shape != "setpoint"

    def step(
        self,
        x: Any = None,
        y: Any = None,
        k: int | None = None,
        applied: Any = None,
        issued: Any = None,
    ) -> Move:
        """See `Controller.step`. `issued` is the move that the plant's side used as the answer
        to the last sample; it differs from `applied` when moves take effect after a delay."""
        stop = perf_counter() + self.deadline
        if self._filter is None and y is None:
            measured = vector(x, self._n, "x", self._states)
        else:
            measured = self._read_sensors(x, y)
        if applied is not None:
            applied = self._read_move(applied, "applied")
        if issued is not None:
            issued = self._read_move(issued, "issued")
        if k is None:
            k = self._next
        elif type(k) is not int or k != self._next:
            k = sample_index(k)
            if 0 < k < self._next:
                return self._repeat(k, measured, applied, issued)

        # The request is good. Nothing has changed so far, and nothing is refused from here on.
        plan, held = self._plan, applied or issued
        started = self._next > 0 and k > 0
        if not started:
            self._restart(k, held)
        elif k > self._next:
            self._bridge(k - self._next, held)
        if held is not None:
            self._told = [k, applied, issued]
            if issued is not None:
                plan.issued[-1] = issued
            if applied is not None:
                plan.issued[0] = applied
        self._next, self._measured = k + 1, measured
        if self._filter is None:
            self._write_state(*measured)
            usable = True
        else:
            usable = self._estimate(self._filter, started)

        status = _FALLBACK
        if self._cascade and usable:
            if self._moving:
                self._reference[:] = self.target.course.seen_from(k + self._delay)
            if self._filter is not None:
                self._allow_for_disturbance()
            if self._delay:
                self._predict_over_delay()
            if plan.load():
                status = self._cascade.solve(stop)
        if status is _FALLBACK:
            plan.play()
        else:
            plan.adopt()
        rows = plan.rows.copy()
        move = self._move = Move(k, rows[0], status, rows)
        return move

    def check(self, x: Any, y: Any, applied: Any, issued: Any) -> None:
        """Raise what `step` would for these values, and change nothing."""
        if self._filter is None and y is None:
            vector(x, self._n, "x", self._states)
        else:
            self._read_sensors(x, y)
        for field, move in ("applied", applied), ("issued", issued):
            if move is not None:
                self._read_move(move, field)

    def memory(self) -> dict[str, Any]:
        """What another loop needs to carry on from here, as JSON values."""
        return {
            "next": self._next,
            "plan": self._plan.memory(),
            "filter": None if self._filter is None else self._filter.memory(),
            "measured": [None if v != v else v for v in self._measured],
            "status": None if self._move is None else self._move.status.value,
            "told": self._told,
        }

    def restore(self, memory: dict[str, Any]) -> None:
        """Carry on from another loop's `memory`, as far as it fits this plant."""
        self._next, self._told = memory["next"], memory.get("told", [-1, None, None])
        self._plan.restore(memory["plan"])
        if self._filter is not None and memory["filter"] is not None:
            self._filter.restore(memory["filter"])
        self._move = None
        if self._filter is not None or len(memory["measured"]) == self._n:
            self._measured = [np.nan if v is None else v for v in memory["measured"]]
            rows = np.array(memory["plan"]["rows"])
            if memory["status"] is not None and rows.shape[1] == self._m:
                self._move = Move(self._next - 1, rows[0], Status(memory["status"]), rows)

    def _read_sensors(self, x: Any, y: Any) -> list[float]:
        if self._filter is None:
            raise InputError("y needs an [estimator] table; this loop takes the state, as x", "y")
        assert self.design.filter is not None
        count = len(self.design.filter.C)
        takes = f"this loop takes {_count(count, 'measurement')}"
        if x is not None and y is not None:
            raise InputError("send x or y, not both", "x")
        if x is not None and not self._sees_state:
            raise InputError(f"x cannot be used; {takes}, as y", "x")
        if x is not None:
            return vector(x, count, "x", self._states)
        return vector(y, count, "y", takes, gaps=True)

    def _read_move(self, move: Any, field: str) -> list[float]:
        return vector(move, self._m, field, self._inputs)

    def _repeat(self, k: int, measured: list[float], applied: Any, issued: Any) -> Move:
        move, told = self._move, self._told if self._told[0] == k else [k, None, None]
        same = told == [k, applied, issued]
        if move and k == move.k and same and np.array_equal(measured, self._measured, True):
            return move
        raise StaleError(
            f"k = {k} is in the past; the next sample is {self._next}, and k = 0 starts a new run",
            "k",
        )

    def _restart(self, k: int, held: list[float] | None) -> None:
        self._told = [-1, None, None]
        self._plan.reset()
        if held is not None:
            self._plan.assume_held(held)
        if self._cascade:
            self._cascade.forget()
        if self._filter is not None:
            self._filter.reset()
            if k > 0:  # the plant is already under way, so `initial_std` says nothing of it
                self._filter.lose_track()

    def _bridge(self, lost: int, held: list[float] | None) -> None:
        """Assume that the plant played out the plan while samples were lost."""
        plan = self._plan
        unknown = lost >= len(plan.rows)  # it ran out, so the plant did something else
        stepwise = min(lost, len(plan.issued)) if unknown else lost
        if lost > stepwise:
            plan.play(lost - stepwise)
        for _ in range(stepwise):
            if self._filter is not None:
                self._filter.predict(plan.issued[0])
            plan.play()
        if held is not None and lost >= len(plan.rows) + self._delay:  # none of it is in flight
            plan.assume_held(held)
        if self._filter is not None and unknown:
            self._filter.lose_track()

    def _estimate(self, kalman: KalmanFilter, started: bool) -> bool:
        if started:
            kalman.predict(self._plan.issued[0])
        usable = kalman.correct(np.array(self._measured))
        self._state[:] = kalman.state
        self._disturbance[:] = kalman.disturbance
        return usable

    def _allow_for_disturbance(self) -> None:
        course = self.target.course
        if not self._moving:
            self._reference[:] = course.table
        self._reference += np.outer(course.level, self._compensate(self._disturbance))

    def _predict_over_delay(self) -> None:
        plant, system = self.design.config.plant, self.design.system
        push = system.unit[: self._n] * (system.Bd @ self._disturbance)
        with np.errstate(all="ignore"):  # an absurd state overflows, and is then not solved for
            x = self._state - plant.x_op
            for u in self._plan.issued[1:]:
                x = plant.A @ x + plant.B @ (u - plant.u_op) + push
            self._state[:] = x + plant.x_op


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
