"""One running loop: estimate, predict over the delay, solve, or else play the plan."""

from functools import partial
from struct import Struct
from time import perf_counter
from typing import Any

import numpy as np

from mpctrack.control.cascade import Cascade
from mpctrack.control.design import Design
from mpctrack.control.move import Move, Status
from mpctrack.control.observer import Observer
from mpctrack.control.plan import Plan
from mpctrack.control.readings import Reader, sample_index
from mpctrack.control.reference.target import Target
from mpctrack.errors import InputError, StaleError
from mpctrack.model.arrays import Array

_FALLBACK = Status.FALLBACK  # looking up an enum's member is slow


class Loop:
    """The state of a loop between samples. With `solve=False` it only ever falls back."""

    def __init__(self, design: Design, target: Target, *, solve: bool = True) -> None:
        system, config, layout = design.system, design.config, design.layout
        self.design = design
        self.deadline = system.tuning.deadline
        self.point = np.zeros(design.stated.program.size)
        self._read, self._readout, self._delay = Reader(config), design.readout, system.tuning.delay
        self._state = np.zeros(system.n)  # at the sample where the next move takes effect
        # Three times as fast as assigning a list to the array.
        self._write_state = partial(Struct(f"{system.n}d").pack_into, self._state.data, 0)
        self._reference = self.point[layout.reference].reshape(len(design.basis.table), -1)
        self._disturbance, self._forecast = (
            self.point[layout.disturbance],
            self.point[layout.forecast],
        )
        self._plan = Plan(design, self.point, self._state)
        # Most often the measurement is the whole state, and there is nothing more to know.
        is_direct = system.n == len(config.plant.states) and not (
            config.sensors or config.plant.measured or self._delay
        )
        self._observer = None if is_direct else Observer(design)
        self._cascade = Cascade(design, self.point) if solve else None
        self._next = 0  # zero until a run has started
        self._measured: list[float] = config.plant.x_op.tolist()
        self._move: Move | None = None
        self._told: list[Any] = [-1]  # the last k with `applied`, `issued` or `v`, and those
        self.retarget(target)

    @property
    def estimate(self) -> Array:
        """The state at the last step, as measured or estimated."""
        return np.array(self._measured) if self._move is None else self._move.x

    def retarget(self, target: Target) -> None:
        self.target = target
        self._reference[:] = target.course.table
        self._compensate = target.compensation.open()
        self._moving = target.asked.shape != "setpoint"
        if self._next == 1:
            self._move = None  # a run that starts from now on is a new one

    def step(
        self,
        x: Any = None,
        y: Any = None,
        k: int | None = None,
        applied: Any = None,
        issued: Any = None,
        v: Any = None,
    ) -> Move:
        """See `Controller.step`. `issued` is the move that the plant's side used as the answer
        to the last sample; it differs from `applied` when moves take effect after a delay."""
        stop = perf_counter() + self.deadline
        measured = self._read.measurement(x, y)
        has_more = applied is not None or issued is not None or v is not None
        if has_more:
            applied, issued, v = self._read.others(applied, issued, v)
        if k is None:
            k = self._next
        elif type(k) is not int or k != self._next:
            k = sample_index(k)
            if 0 < k < self._next:
                return self._repeat(k, measured, [applied, issued, v])

        # The request is good. Nothing has changed so far, and nothing is refused from here on.
        plan, observer = self._plan, self._observer
        started = self._next > 0 and k > 0
        if not started:
            self._restart(applied or issued)
        elif k > self._next:
            self._bridge(k - self._next, applied or issued)
        if has_more:
            self._told = [k, applied, issued, v]
            if issued is not None:
                plan.issued[-1] = issued
            if applied is not None:
                plan.issued[0] = applied
        self._next, self._measured = k + 1, measured
        belief: Array | list[float] = measured
        if observer is None:
            self._write_state(*measured)
            usable = True
        else:
            usable = self._observe(observer, k, started, v)
            belief = observer.belief

        status = _FALLBACK
        if self._cascade and usable:
            if self._moving:
                self._reference[:] = self.target.course.seen_from(k + self._delay)
            if observer is not None:
                self._look_ahead(observer)
            if plan.load():
                status = self._cascade.solve(stop)
        if status is _FALLBACK:
            plan.play()
        else:
            plan.adopt()
        rows = plan.rows.copy()
        move = self._move = Move(k, rows[0], status, rows, self._readout, belief, self.point.copy())
        return move

    def check(self, x: Any, y: Any, applied: Any, issued: Any, v: Any = None) -> None:
        """Raise what `step` would for these values, and change nothing."""
        self._read.measurement(x, y)
        self._read.others(applied, issued, v)

    def repeats(self, x: Any, y: Any, k: Any, applied: Any, issued: Any, v: Any = None) -> bool:
        """Whether these are the values of the last step. `step` would start afresh at k = 0."""
        try:
            return self._is_last(
                k, self._read.measurement(x, y), self._read.others(applied, issued, v)
            )
        except InputError:
            return False

    def memory(self) -> dict[str, Any]:
        """What another loop needs to carry on from here, as JSON values."""
        move = self._move
        return {
            "next": self._next,
            "plan": self._plan.memory(),
            "measured": _with_nulls(self._measured),
            "belief": move and _with_nulls(np.r_[move.x, move.y, move.disturbance].tolist()),
            "status": move and move.status.value,
            "told": self._told,
        } | ({"filter": None} if self._observer is None else self._observer.memory())

    def restore(self, memory: dict[str, Any]) -> None:
        """Carry on from another loop's `memory`, as far as it fits this plant."""
        self._next, self._told = memory["next"], memory.get("told", [-1])
        self._plan.restore(memory["plan"])
        if self._observer is not None:
            self._observer.restore(memory, self._plan.issued[0])
        self._move = None
        if len(memory["measured"]) == self._read.size:
            self._measured = np.array(memory["measured"], dtype=float).tolist()
            rows, belief = np.array(memory["plan"]["rows"]), memory.get("belief")
            if memory["status"] is not None and rows.shape[1] == self._plan.rows.shape[1]:
                status = Status(memory["status"])
                self._move = Move(self._next - 1, rows[0], status, rows, self._readout, belief)

    def _is_last(self, k: Any, measured: list[float], others: list[Any]) -> bool:
        told = [*self._told[1:], None, None, None][:3] if self._told[0] == k else [None] * 3
        is_same = told == others and np.array_equal(measured, self._measured, True)
        return self._move is not None and k == self._move.k and is_same

    def _repeat(self, k: int, measured: list[float], others: list[Any]) -> Move:
        if self._move is not None and self._is_last(k, measured, others):
            return self._move
        raise StaleError(
            f"k = {k} is in the past; the next sample is {self._next}, and k = 0 starts a new run",
            "k",
        )

    def _restart(self, held: list[float] | None) -> None:
        self._told = [-1]
        self._plan.reset()
        if held is not None:
            self._plan.assume_held(held)
        if self._cascade:
            self._cascade.forget()

    def _bridge(self, lost: int, held: list[float] | None) -> None:
        """Assume that the plant played out the plan while samples were lost."""
        plan, observer = self._plan, self._observer
        unknown = lost >= len(plan.rows)  # it ran out, so the plant did something else
        stepwise = min(lost, len(plan.issued)) if unknown else lost
        if lost > stepwise:
            plan.play(lost - stepwise)
            if observer is not None:
                observer.skip(lost - stepwise, np.array(held or plan.rows[0]))
        for _ in range(stepwise):
            if observer is not None:
                observer.advance(plan.issued[0])
            plan.play()
        if held is not None and lost >= len(plan.rows) + self._delay:  # none of it is in flight
            plan.assume_held(held)
        if observer is not None and unknown:
            observer.lose_track()

    def _observe(self, observer: Observer, k: int, started: bool, v: Any) -> bool:
        forecast = None if v is None else np.array(v)
        if started:
            observer.advance(self._plan.issued[0])
        else:
            observer.restart(self._plan.issued[0], forecast, under_way=k > 0)
        plausible = forecast is None or observer.expect(forecast)
        return observer.observe(self._measured) and plausible

    def _look_ahead(self, observer: Observer) -> None:
        observer.parameters(self._plan.issued[1:], self._state, self._disturbance, self._forecast)
        if len(self._disturbance):
            course = self.target.course
            if not self._moving:
                self._reference[:] = course.table
            self._reference += np.outer(course.level, self._compensate(self._disturbance))


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if value - value == 0 else None for value in values]
