"""Reference generators: each writes a target into a loop's point, sample after sample."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from mpctrack.jit import Box, bind, boxed, entry, inline
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.motion import Motion, hold, motion, sample, seen_from
from mpctrack.model.sizes import FARTHEST
from mpctrack.targets.calculation import Calculator, Ports, Projectors
from mpctrack.targets.ramp import RateLimiter
from mpctrack.targets.space import Space
from mpctrack.targets.target import Aim


class ReferenceSource(Protocol):
    @property
    def write(self) -> Callable[[int], None] | None:
        """Takes the sample index. It is None where the reference is always the same."""

    def memory(self) -> Any:
        """As JSON values. If it is a dict, its "of" is the identity of the target."""

    def restore(self, memory: Any) -> None:
        """Carry on from it, as far as it applies to this reference."""


class Outlets(Protocol):
    """Where a source tells the alarms what it asks for, in the user's signals and units."""

    goal: Array  # (2, signals): the least and the most, as far as it can be reached
    shortfall: Array  # how far the disturbances keep each signal from that


class _Placing(NamedTuple):
    target: Array
    mean: Array
    motion: Motion  # with no rows for a set-point
    level: Array  # for each row of the reference: how much of a constant goes into it
    delay: int
    reference: Array  # in the point
    soft_zones: Indices
    ends: Array  # with no columns if this reference has none of those zones
    zones: Array  # in the point


class _Telling(NamedTuple):
    goal: Array
    ends: Array
    settled: Array  # where the loop can be, if there is no disturbance
    motion: Motion  # that `settled` follows, if it has rows
    path: Array  # in the point: what a path adds to it now
    shown: Indices
    origin: Array
    unit: Array
    out: Array


class _Writing(NamedTuple):
    placing: _Placing
    telling: _Telling


class Generator:
    """For a set-point, or a motion that repeats."""

    def __init__(
        self,
        space: Space,
        aim: Aim,
        point: Array,
        outlets: Outlets,
        identity: str = "",
        projectors: Projectors | None = None,
    ) -> None:
        system, layout, size = space.system, space.layout, len(space.system.unit)
        self._identity, self._unit = identity, system.unit
        self.goal, self._mean, self._settled = aim.goal.copy(), np.zeros(size), np.zeros(size)
        here = point[layout.state.start : layout.previous.stop]
        self.ramp, ends = None, self.goal
        if aim.rates is not None and aim.paced is not None:
            self.ramp = RateLimiter(aim.rates, aim.paced, system.unit, here, self.goal)
            ends = self.ramp.ends
        self.ports = ports = Ports(
            here,
            point[layout.disturbance],
            point[layout.forecast],
            self.goal,
            ends,
            np.zeros(size),
            outlets.shortfall,
        )
        projectors = Projectors() if projectors is None else projectors
        self.steered = aim.steered and Calculator(aim.steered, ports, projectors)
        self._plain = None
        if aim.plain is not None and (system.Bd.any() or aim.steered is not None):
            self._plain = Calculator(aim.plain, ports, projectors)

        is_moving, soft = aim.asked.shape != "setpoint", np.array(system.soft_zones, np.int64)
        has_zones = aim.steered is not None and np.isin(soft, aim.steered.rule.zoned).all()
        still = Motion(np.zeros((0, size)), np.zeros(0), 0.0)
        placing = _Placing(
            ports.target,
            self._mean,
            motion(aim.asked) if is_moving else still,
            space.basis.level,
            system.tuning.delay,
            point[layout.reference].reshape(-1, size),
            soft,
            ends if has_zones else np.zeros((2, 0)),
            point[layout.zones].reshape(2, -1),
        )
        telling = _Telling(
            self.goal,
            ends,
            self._settled,
            motion(aim.settled) if is_moving else still,
            point[layout.preview][:size],
            system.augmented.shown,
            system.origin,
            system.unit,
            outlets.goal,
        )
        self._place = bind(_write, boxed(_Writing(placing, telling)))
        point[layout.preview] = 0.0
        self.write = self.update if is_moving or self._plain or self.steered else None
        self.start(aim.asked.mean, aim.settled.mean, aim.within_limits, aim.promised)

    def start(self, mean: Array, settled: Array, within_limits: bool, promised: bool) -> None:
        """After `goal` has been set: `mean` is the same reference with every signal filled in,
        and `settled` the nearest that can be reached."""
        self._settled[:] = settled
        self._mean[:] = mean
        self.ports.target[:] = mean
        self.ports.shortfall[:] = 0.0
        if self._plain is not None:
            self._plain.start(mean, within_limits, promised)
        if self.steered is not None:
            self.steered.start(mean, within_limits, promised)
        if self.ramp is not None:
            self.ramp.start()
        self._place(0)

    def update(self, k: int) -> None:
        if self.steered is not None:
            has_arrived = self.ramp is not None and self.ramp.advance(k)
            is_over = has_arrived and self._plain is not None
            if k == 0 or is_over:
                self.steered.forget()
            if not is_over:
                self.steered.solve()
                self._place(k)
                return
        if self._plain is not None:
            self._plain.solve()
        self._place(k)

    def memory(self) -> Any:
        if self.steered is None:
            return None
        state = self.steered.state[0]
        return {
            "of": self._identity,
            "rest": self.steered.anchor.tolist() if state["has_anchor"] else None,
            "unit": self._unit.tolist(),  # another weight may change it
            "ramp": self.ramp and self.ramp.memory(),
            "returning": bool(state["is_returning"]),
        }

    def restore(self, memory: Any) -> None:
        if memory is None or self.steered is None:
            return
        is_same, state = memory["of"] == self._identity, self.steered.state[0]
        if self.ramp is not None and memory.get("ramp"):
            self.ramp.restore(memory["ramp"], is_same)
        if is_same:
            state["has_anchor"] = len(memory["rest"] or ()) == len(self._unit)
            state["is_returning"] = memory.get("returning", False)
            if state["has_anchor"]:
                self.steered.anchor[:] = memory["rest"] * (memory["unit"] / self._unit)


@entry
def _write(box: Box[_Writing], k: int) -> None:
    _place(box.value.placing, k)
    _tell(box.value.telling, k)


@inline
def _tell(work: _Telling, k: int) -> None:
    if len(work.motion.table):
        sample(work.motion, k, work.settled)
    for j in range(len(work.shown)):
        i = work.shown[j]
        low, high, settled = work.goal[0, i], work.goal[1, i], work.settled[i]
        if len(work.path):
            settled += work.path[i]
        if low == high:
            low = high = settled
        low, high = min(low, settled), max(high, settled)
        if work.ends[0, i] != work.goal[0, i] or work.ends[1, i] != work.goal[1, i]:  # a ramp
            low, high = min(low, work.ends[0, i]), max(high, work.ends[1, i])
        work.out[0, j] = work.origin[i] + work.unit[i] * low
        work.out[1, j] = work.origin[i] + work.unit[i] * high


@inline
def _place(work: _Placing, k: int) -> None:
    target, reference = work.target, work.reference
    if len(work.motion.table):
        seen_from(work.motion, k + work.delay, reference)
        for row in range(len(reference)):
            for i in range(len(target)):
                reference[row, i] += work.level[row] * (target[i] - work.mean[i])
    else:
        hold(work.level, target, reference)
    for j in range(len(work.soft_zones)):
        i, low, high = work.soft_zones[j], -FARTHEST, FARTHEST
        if work.ends.size:  # a zone that cannot be reached must not pull the loop off its target
            low = max(min(work.ends[0, i], target[i]), low)
            high = min(max(work.ends[1, i], target[i]), high)
        work.zones[0, j], work.zones[1, j] = low, high
