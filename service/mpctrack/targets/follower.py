"""Writes a target into a loop's point, sample after sample."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference
from mpctrack.targets.compensation import Compensation, Compensator
from mpctrack.targets.ramp import Ramp
from mpctrack.targets.rests import Chooser
from mpctrack.targets.target import Preview, Steering, Target

_NEAR = 0.02  # of a zone's width, or of its signal's span if that is less


class _Views(NamedTuple):
    """Of a loop's point, but for the last."""

    here: Array  # the state and the previous move
    disturbance: Array
    forecast: Array
    reference: Array
    preview: Array
    shortfall: Array


class Follower:
    """`write` takes the sample index. It is None where the reference is always the same.

    `shortfall` gets, for each of the user's signals, how far the disturbances keep it from where
    the target promised that it would rest.
    """

    write: Callable[[int], None] | None

    def __init__(self, design: Design, target: Target, point: Array, shortfall: Array) -> None:
        layout, tuning = design.layout, design.system.tuning
        self._design, self._target, self._delay = design, target, tuning.delay
        self._views = views = _Views(
            point[layout.state.start : layout.previous.stop],
            point[layout.disturbance],
            point[layout.forecast],
            point[layout.reference].reshape(len(design.basis.table), -1),
            point[layout.preview].reshape(tuning.N + 1, -1),
            shortfall,
        )
        views.reference[:], views.preview[:], shortfall[:] = target.course.table, 0.0, 0.0
        self._is_shifted = bool(design.system.Bd.any())
        if target.asked.shape in ("periodic", "harmonic"):
            self.write = partial(self._repeat, self._fixed)
        else:
            self.write = self._fixed.run if self._is_shifted else None

    @cached_property
    def _fixed(self) -> Compensator:
        return self._compensator(self._target.compensation, self._target.course)

    def memory(self) -> Any:
        return None

    def restore(self, memory: Any) -> None:
        """Carry on, if the memory is of the same reference."""
        if memory is not None and memory["of"] == self._target.identity:
            self._recall(memory)

    def _recall(self, memory: dict[str, Any]) -> None:
        pass

    def _compensator(self, compensation: Compensation, course: Reference) -> Compensator:
        views = self._views
        return Compensator(
            compensation, course, views.disturbance, views.reference, views.shortfall
        )

    def _repeat(self, fixed: Compensator, k: int) -> None:
        fixed.table[:] = self._target.course.seen_from(k + self._delay)
        fixed.run()


class _PathFollower(Follower):
    def __init__(
        self, design: Design, target: Target, point: Array, shortfall: Array, preview: Preview
    ) -> None:
        super().__init__(design, target, point, shortfall)
        self._rows, self._head = preview.rows, preview.head
        self._window, self._ahead = self._views.preview, len(self._views.preview)
        self._moving = self._compensator(preview.compensation, preview.course)
        self._start = target.start
        self._is_fixed = preview.has_start
        self._on_head = 0  # samples
        self._is_under_way = False
        self.write = self._follow

    def memory(self) -> Any:
        return {"of": self._target.identity, "start": self._start, "head": self._on_head > 0}

    def _recall(self, memory: dict[str, Any]) -> None:
        self._start = memory["start"]
        self._on_head = max(len(self._head) - self._ahead + 1, 0) * memory["head"]

    def _follow(self, k: int) -> None:
        start, ahead = self._start, self._ahead
        if start is None or k <= start:
            start = self._begin(k)
        at = k + self._delay - start
        if 0 <= at < self._on_head:
            self._window[:] = self._head[at : at + ahead]
        elif at + 2 * ahead < len(self._rows):
            at = max(at + ahead, 0)
            self._window[:] = self._rows[at : at + ahead]
        else:
            if self._is_under_way:
                self._window[:], self._is_under_way = 0.0, False
            self._fixed.run()
            return
        if self._is_shifted or not self._is_under_way:
            self._moving.run()
            self._is_under_way = True

    def _begin(self, k: int) -> int:
        """Unless its start is stated, a path begins now, and anew with each run."""
        start = self._start = self._start if self._is_fixed and self._start is not None else k
        self._on_head, n, first = 0, self._design.system.n, self._delay
        if k == start and len(self._head) >= first + self._ahead:
            self._moving.run()
            away = self._views.here[:n] - self._views.reference[0, :n]
            moving, resting = (
                np.linalg.norm((away - row[:n]) / self._design.system.state_span)
                for row in (self._head[first], self._rows[first + self._ahead])
            )
            self._on_head = (len(self._head) - self._ahead + 1) * int(moving < resting)
        return start


class _SteeredFollower(Follower):
    """Chooses a rest at each sample. It remembers the last one as it would be with no
    disturbance, so that a disturbance alone does not move the inputs."""

    def __init__(
        self, design: Design, target: Target, point: Array, shortfall: Array, steering: Steering
    ) -> None:
        super().__init__(design, target, point, shortfall)
        self._steering, self._chooser = steering, Chooser(steering.goal)
        self._ramp = None if steering.rates is None else Ramp(steering.rates)
        self._rest: Array | None = None
        self._level, self._n = design.basis.level[:, None], design.system.n
        self._unit = design.system.unit
        zoned = steering.goal.choices.zoned
        self._zoned = zoned = zoned[zoned < self._n]
        widths = np.diff(steering.goal.ends[:, zoned], axis=0)[0]
        self._near = _NEAR * np.minimum(widths, design.system.state_span[zoned])
        self._is_returning = False
        self.write = self._steer

    def memory(self) -> Any:
        return {
            "of": self._target.identity,
            "rest": None if self._rest is None else self._rest.tolist(),
            "unit": self._unit.tolist(),  # another weight may change it
            "ramp": self._ramp and self._ramp.memory(),
            "returning": self._is_returning,
        }

    def _recall(self, memory: dict[str, Any]) -> None:
        fits = len(memory["rest"] or ()) == len(self._views.here)
        self._rest = memory["rest"] * (memory["unit"] / self._unit) if fits else None
        self._is_returning = memory.get("returning", False)
        if self._ramp is not None:
            self._ramp.restore(memory["ramp"])

    def _steer(self, k: int) -> None:
        steering, views, n = self._steering, self._views, self._n
        choices, ends = steering.goal.choices, steering.goal.ends
        if self._ramp is not None:
            lowest, highest = self._ramp.reach(k, views.here * self._unit)
            ends = np.clip(ends, lowest / self._unit, highest / self._unit)
            if steering.is_ramp_alone and np.array_equal(ends, steering.goal.ends):
                self._rest = None
                self._fixed.run()
                return
        if self._rest is None or k == 0:
            self._rest = choices.with_inputs @ views.here[n:]
            self._is_returning = False
        pushed = choices.balance @ views.disturbance
        last = self._rest + pushed
        last += choices.follow @ (views.here[:n] - last[:n])
        rest = self._chooser.rest(last, views.disturbance, ends)
        if rest is None:  # the softened problem will come as near as it can
            rest = np.clip(last, *ends)
            missed = np.where(steering.watched.any(axis=1), np.inf, 0.0)
        else:
            self._rest = rest - pushed
            missed = steering.watched @ (rest - np.clip(rest, *ends))
            if steering.coasting is not None:
                rest = self._coast(rest, steering.coasting, ends)
        np.multiply(self._level, rest, out=views.reference)
        views.shortfall[:] = missed[: len(views.shortfall)]

    def _coast(self, rest: Array, gains: Array, ends: Array) -> Array:
        """Once a signal has left its zone, the whole cost works until the loop is near its rest.
        Letting go at the edge would let the signal run on through the zone."""
        views, n, zoned = self._views, self._n, self._zoned
        step = gains @ np.append(views.here[:n] - rest[:n], views.forecast)
        values, (low, high) = views.here[zoned], ends[:, zoned]
        if np.any(np.maximum(low - values, values - high) > self._near):
            self._is_returning = True
        elif np.all(np.maximum(abs(values - rest[zoned]), abs(step[zoned])) <= self._near):
            self._is_returning = False
        return rest if self._is_returning else self._chooser.moved(rest, step, ends)


def follower(design: Design, target: Target, point: Array, shortfall: Array) -> Follower:
    if target.preview is not None:
        return _PathFollower(design, target, point, shortfall, target.preview)
    if target.steering is not None:
        return _SteeredFollower(design, target, point, shortfall, target.steering)
    return Follower(design, target, point, shortfall)
