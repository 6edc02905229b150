"""A running loop: checks each request, keeps count of the samples, and takes a step."""

from time import perf_counter
from typing import Any

import numpy as np

from mpctrack.control.branching import Branching
from mpctrack.control.design import Design
from mpctrack.control.move import Move
from mpctrack.control.nonlinear.parts import nonlinear_parts, nonlinear_source
from mpctrack.control.plan import Plan
from mpctrack.control.readings import Reader, sample_index
from mpctrack.control.recovery import Recovery
from mpctrack.control.step import Optimiser, Step
from mpctrack.errors import InputError, StaleError
from mpctrack.estimation.bumpless import hand_over
from mpctrack.estimation.estimator import Estimator
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.monitoring.alarms import Monitor
from mpctrack.targets.generator import Generator, ReferenceSource
from mpctrack.targets.paths import PathGenerator
from mpctrack.targets.schedules import ScheduleGenerator
from mpctrack.targets.target import Target

_FALLBACK = Status.FALLBACK  # looking up an enum's member is slow


class Loop:
    """The state of a loop between samples. With `solve=False` it only ever falls back."""

    def __init__(self, design: Design, target: Target, *, solve: bool = True) -> None:
        config, self._readout = design.config, design.readout
        self.design = design
        self.deadline = config.tuning.deadline
        self._snapshot = design.readout.snapshot()
        rows, belief, _, self.point = design.readout.parts(self._snapshot)
        self._read, self._rows = Reader(config), len(rows)
        self._plan = Plan(design, self.point, rows)
        self._optimiser: Optimiser | None
        if design.dynamics is None:
            self._estimator = Estimator(design.estimation, self._plan.frame, belief)
            self._monitor = Monitor(design.watching, self._estimator.observed)
            self._optimiser = _optimiser(design, self._plan, self.point) if solve else None
        else:
            parts = nonlinear_parts(design, self._plan.frame, belief, solve)
            self._estimator, self._monitor, self._optimiser = parts
        self._step = Step(config, self._estimator, self._optimiser, self._plan, self._monitor)
        self._next = 0  # zero until a run has started
        self._measured: list[float] = config.plant.x_op.tolist()
        self._move: Move | None = None
        self._told: list[Any] = [-1]  # the last k with `applied`, `issued` or `v`, and those
        belief[: len(config.plant.x_op)] = config.plant.x_op
        self._aim(target, None)

    @property
    def estimate(self) -> Array:
        """The state at the last step, as measured or estimated."""
        return self._readout.belief(self._snapshot)[0]

    @property
    def is_manual(self) -> bool:
        """Whether an operator holds any input."""
        return not np.isnan(self._step.manual).all()

    @property
    def counts_fallbacks(self) -> bool:
        return self._step.counts_fallbacks

    @counts_fallbacks.setter
    def counts_fallbacks(self, counts: bool) -> None:
        self._step.counts_fallbacks = counts

    def retarget(self, target: Target, *, carry_on: bool = False) -> None:
        """To `carry_on` is to keep the place on a path or a ramp, if it is the same one."""
        memory = self._source.memory()
        self._aim(target, memory if carry_on or not memory else memory | {"of": None})
        if self._next == 1:
            self._move = None  # a run that starts from now on is a new one

    def hold(self, values: Array | None) -> None:
        """Put inputs in manual: each goes to its value as fast as its limits allow. NaN, or None
        for all, gives an input back to the controller. The estimator runs on."""
        self._plan.held[:] = self._step.manual[:] = np.nan if values is None else values
        self._step.is_open = not np.isnan(self._step.manual).any()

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
        if not (self._next and k):
            self._restart(k, applied or issued)
        elif k > self._next:
            self._bridge(k - self._next, applied or issued)
        if has_more:
            self._told = [k, applied, issued, v]
            if issued is not None:
                self._plan.issued[-1] = issued
            if applied is not None:
                self._plan.issued[0] = applied
        self._next, self._measured = k + 1, measured
        self._estimator.write(*measured)
        status = self._step.run(k, stop, v)

        kept = self._snapshot.copy()
        if status is _FALLBACK or self._step.is_open:
            self._readout.parts(kept).unsolved[0] = True
        alarms = self._monitor.active
        self._move = Move(k, kept[0], status, kept[: self._rows], alarms, self._readout, kept)
        return self._move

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
        return self._estimator.memory() | {
            "next": self._next,
            "plan": self._plan.memory(),
            "measured": _with_nulls(self._measured),
            "belief": _with_nulls(self._readout.parts(self._snapshot).belief.tolist()),
            "status": self._move and self._move.status.value,
            "told": self._told,
            "alarms": self._monitor.memory(),
            "follower": self._source.memory(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        """Carry on from another loop's `memory`, as far as it fits this plant."""
        self._next, self._told = memory["next"], memory.get("told", [-1])
        self._plan.restore(memory["plan"])
        self._estimator.restore(memory)
        self._monitor.restore(memory.get("alarms", {}))
        self._source.restore(memory.get("follower"))
        belief = self._readout.parts(self._snapshot).belief
        if len(memory.get("belief", ())) == len(belief):
            belief[:] = np.array(memory["belief"], dtype=float)
        self._move = None
        if len(memory["measured"]) == self._read.size:
            self._measured = np.array(memory["measured"], dtype=float).tolist()
            rows, kept = np.array(memory["plan"]["rows"]), self._snapshot.copy()
            self._readout.parts(kept).unsolved[0] = True
            if memory["status"] is not None and rows.shape[1] == self._plan.rows.shape[1]:
                status, alarms = Status(memory["status"]), self._monitor.active
                self._move = Move(
                    self._next - 1, rows[0], status, rows, alarms, self._readout, kept
                )

    def take_over(self, old: "Loop") -> None:
        """Carry on from the loop that this one replaces, whose model may be another."""
        self.restore(old.memory())
        before, now = old.design.config, self.design.config
        is_linear = old.design.dynamics is None and self.design.dynamics is None
        is_same = all(before.document.get(t) == now.document.get(t) for t in ("plant", "estimator"))
        if self._next and is_linear and not is_same:
            hand_over(old._estimator.compiled, self._estimator.compiled)

    def _aim(self, target: Target, memory: Any) -> None:
        space, point, monitor = self.design.space, self.point, self._monitor
        self.target = target
        self._source: ReferenceSource
        if self.design.dynamics is not None:
            self._source = nonlinear_source(self.design, target, self._optimiser)
        elif (economy := self.design.economy) is not None:
            forecast = self._estimator.compiled.outlook
            self._source = ScheduleGenerator(
                space.system, economy, target, point, monitor, forecast
            )
        elif target.preview is not None:
            self._source = PathGenerator(space, target, point, monitor)
        else:
            assert target.aim is not None
            self._source = Generator(space, target.aim, point, monitor, target.identity)
        self._source.restore(memory)
        self._step.write_reference = self._source.write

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

    def _restart(self, k: int, held: list[float] | None) -> None:
        self._told = [-1]
        self._plan.reset()
        if held is not None:
            self._plan.assume_held(held, under_way=k > 0)
        elif k > 0:  # the plant is under way, so an input in manual is already at its value
            np.copyto(self._plan.issued, self._step.manual, where=~np.isnan(self._step.manual))
        self._estimator.restart(under_way=k > 0)
        self._monitor.reset()
        if self._optimiser:
            self._optimiser.forget()

    def _bridge(self, lost: int, held: list[float] | None) -> None:
        """Assume that the plant played out the plan while samples were lost."""
        plan, estimator = self._plan, self._estimator
        unknown = lost >= len(plan.rows)  # it ran out, so the plant did something else
        stepwise = min(lost, len(plan.issued)) if unknown else lost
        if lost > stepwise:
            plan.play(lost - stepwise)
            estimator.skip(lost - stepwise, np.array(held or plan.rows[0]))
        for _ in range(stepwise):
            estimator.advance()
            plan.play(1)
        if held is not None and lost >= len(plan.rows) + self.design.config.tuning.delay:
            plan.assume_held(held, under_way=True)  # none of the plan is still in flight
        if unknown or self.design.config.sensors is None:
            estimator.lose_track()


def _optimiser(design: Design, plan: Plan, point: Array) -> Optimiser:
    if design.economy is not None and design.config.limits.levels:
        return Branching(design, plan, point)
    return Recovery(design, point)


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if value - value == 0 else None for value in values]
