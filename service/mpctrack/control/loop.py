"""One running loop: estimate, predict over the delay, solve, or else play the plan."""

from time import perf_counter
from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.move import Move
from mpctrack.control.nonlinear.parts import nonlinear_parts
from mpctrack.control.nonlinear.tracker import Tracker
from mpctrack.control.plan import Plan
from mpctrack.control.readings import Reader, sample_index
from mpctrack.control.recovery import Cascade
from mpctrack.errors import InputError, StaleError
from mpctrack.estimation.bumpless import hand_over
from mpctrack.estimation.estimator import Observer
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.monitoring.alarms import FALLBACK, Alarms
from mpctrack.targets.follower import Follower, follower
from mpctrack.targets.nonlinear.generator import RestFollower
from mpctrack.targets.target import Target

_OPTIMAL, _, _FALLBACK = Status  # looking up an enum's member is slow


class Loop:
    """The state of a loop between samples. With `solve=False` it only ever falls back."""

    def __init__(self, design: Design, target: Target, *, solve: bool = True) -> None:
        config, self._readout = design.config, design.readout
        self.design = design
        self.deadline = config.tuning.deadline
        self.counts_fallbacks = True  # not while it only catches up on samples that are past
        self._snapshot = design.readout.snapshot()
        rows, belief, self._unsolved, self.point = design.readout.parts(self._snapshot)
        self._read, self._rows = Reader(config), len(rows)
        self._plan = Plan(design, self.point, rows)
        self._cascade: Cascade | Tracker | None
        if design.dynamics is None:
            self._observer = Observer(design, self._plan.frame, belief)
            self._alarms = Alarms(design, self._observer.compiled)
            self._cascade = Cascade(design, self.point) if solve else None
        else:
            parts = nonlinear_parts(design, self._plan.frame, belief, solve)
            self._observer, self._alarms, self._cascade = parts
        self._manual = np.full(design.system.m, np.nan)
        self._reacts = config.alarms.on_bad_sensor != "coast"
        self._may_be_held = self._reacts
        self._next = 0  # zero until a run has started
        self._measured: list[float] = config.plant.x_op.tolist()
        self._move: Move | None = None
        self._told: list[Any] = [-1]  # the last k with `applied`, `issued` or `v`, and those
        belief[: len(config.plant.x_op)] = config.plant.x_op
        self.retarget(target)

    @property
    def estimate(self) -> Array:
        """The state at the last step, as measured or estimated."""
        return self._readout.belief(self._snapshot)[0]

    @property
    def is_manual(self) -> bool:
        """Whether an operator holds any input."""
        return not np.isnan(self._manual).all()

    def retarget(self, target: Target, *, carry_on: bool = False) -> None:
        """To `carry_on` is to keep the place on a path or a ramp, if it is the same one."""
        place: Any = self._follower.memory() if carry_on else None
        self.target = target
        self._follower: Follower | RestFollower = (
            follower(self.design, target, self.point, self._alarms.shortfall)
            if self.design.dynamics is None
            else RestFollower(self.design, target, self.point, self._cascade)
        )
        self._follower.restore(place)
        if self._next == 1:
            self._move = None  # a run that starts from now on is a new one

    def hold(self, values: Array | None) -> None:
        """Put inputs in manual: each goes to its value as fast as its limits allow. NaN, or None
        for all, gives an input back to the controller. The estimator runs on."""
        self._plan.held[:] = self._manual[:] = np.nan if values is None else values
        self._may_be_held = self._reacts or self.is_manual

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
        plan, observer, alarms = self._plan, self._observer, self._alarms
        if not (self._next and k):
            self._restart(k, applied or issued)
        elif k > self._next:
            self._bridge(k - self._next, applied or issued)
        usable = True
        if has_more:
            self._told = [k, applied, issued, v]
            if issued is not None:
                plan.issued[-1] = issued
            if applied is not None:
                plan.issued[0] = applied
        if v is not None or observer.has_forecast:
            usable = observer.expect(v)
        self._next, self._measured = k + 1, measured
        observer.write(*measured)
        usable = observer.observe() and usable

        status = self._held_status() if self._may_be_held else None
        if status is not None:
            self._unsolved[0] = True
            plan.hold()
        else:
            status = _FALLBACK
            if self._cascade and usable:
                if self._follower.write:
                    self._follower.write(k)
                status = self._cascade.solve(stop)
            if status is _FALLBACK:
                self._unsolved[0], alarms.causes[FALLBACK] = True, self.counts_fallbacks
                plan.play()
            else:
                plan.adopt()
        if alarms.review():
            alarms.refresh()
        kept = self._snapshot.copy()
        move = Move(k, kept[0], status, kept[: self._rows], alarms.active, self._readout, kept)
        if status is _FALLBACK or self._may_be_held:
            self._unsolved[0] = False
        self._move = move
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
        return self._observer.memory() | {
            "next": self._next,
            "plan": self._plan.memory(),
            "measured": _with_nulls(self._measured),
            "belief": _with_nulls(self._readout.parts(self._snapshot).belief.tolist()),
            "status": self._move and self._move.status.value,
            "told": self._told,
            "alarms": self._alarms.memory(),
            "follower": self._follower.memory(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        """Carry on from another loop's `memory`, as far as it fits this plant."""
        self._next, self._told = memory["next"], memory.get("told", [-1])
        self._plan.restore(memory["plan"])
        self._observer.restore(memory)
        self._alarms.restore(memory.get("alarms", {}))
        self._follower.restore(memory.get("follower"))
        belief = self._readout.parts(self._snapshot).belief
        if len(memory.get("belief", ())) == len(belief):
            belief[:] = np.array(memory["belief"], dtype=float)
        self._move = None
        if len(memory["measured"]) == self._read.size:
            self._measured = np.array(memory["measured"], dtype=float).tolist()
            rows, kept = np.array(memory["plan"]["rows"]), self._snapshot.copy()
            self._readout.parts(kept).unsolved[0] = True
            if memory["status"] is not None and rows.shape[1] == self._plan.rows.shape[1]:
                status, alarms = Status(memory["status"]), self._alarms.active
                self._move = Move(
                    self._next - 1, rows[0], status, rows, alarms, self._readout, kept
                )

    def succeed(self, old: "Loop") -> None:
        """Carry on from the loop that this one replaces, whose model may be another."""
        self.restore(old.memory())
        before, now = old.design.config, self.design.config
        is_linear = old.design.dynamics is None and self.design.dynamics is None
        is_same = all(before.document.get(t) == now.document.get(t) for t in ("plant", "estimator"))
        if self._next and is_linear and not is_same:
            hand_over(old._observer.compiled, self._observer.compiled)

    def _held_status(self) -> Status | None:
        """Decide which inputs are held at this step. The status, if that is all of them."""
        held, manual = self._plan.held, self._manual
        held[:] = manual
        if not np.isnan(manual).any():
            return _OPTIMAL  # the move is the one that was asked for
        safe = self._alarms.safe_move() if self._reacts else None
        if safe is None:
            return None
        held[:] = np.where(np.isnan(manual), safe, manual)
        return _FALLBACK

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
            self._plan.assume_held(held)
        elif k > 0:  # the plant is under way, so an input in manual is already at its value
            np.copyto(self._plan.issued, self._manual, where=~np.isnan(self._manual))
        self._observer.restart(under_way=k > 0)
        self._alarms.reset()
        if self._cascade:
            self._cascade.forget()

    def _bridge(self, lost: int, held: list[float] | None) -> None:
        """Assume that the plant played out the plan while samples were lost."""
        plan, observer = self._plan, self._observer
        unknown = lost >= len(plan.rows)  # it ran out, so the plant did something else
        stepwise = min(lost, len(plan.issued)) if unknown else lost
        if lost > stepwise:
            plan.play(lost - stepwise)
            observer.skip(lost - stepwise, np.array(held or plan.rows[0]))
        for _ in range(stepwise):
            observer.advance()
            plan.play()
        if held is not None and lost >= len(plan.rows) + self.design.config.tuning.delay:
            plan.assume_held(held)  # none of the plan is still in flight
        if unknown or self.design.config.sensors is None:
            observer.lose_track()


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if value - value == 0 else None for value in values]
