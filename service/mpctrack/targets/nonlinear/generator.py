"""Writes a nonlinear loop's set-point into its point, along its ramp if it has one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.nonlinear.tracker import Tracker
from mpctrack.model.arrays import Array
from mpctrack.targets.nonlinear.target import RestTarget
from mpctrack.targets.ramp import Ramp
from mpctrack.targets.target import Target


class RestFollower:
    """As a `Follower`, but it leaves the disturbances to the tracker."""

    def __init__(self, design: Design, target: Target, point: Array, tracker: object) -> None:
        assert isinstance(target, RestTarget)
        self._identity, self._end = target.identity, target.goal.asked
        self._here, self._asked = (
            point[: design.layout.previous.stop],
            point[design.layout.reference],
        )
        self._asked[:] = self._end
        self._ramp = None if target.rates is None else Ramp(target.rates)
        self.write: Callable[[int], None] | None = self._write if self._ramp else None
        if isinstance(tracker, Tracker):
            tracker.aim(target)

    def memory(self) -> Any:
        return self._ramp and {"of": self._identity, "rest": None, "ramp": self._ramp.memory()}

    def restore(self, memory: Any) -> None:
        if self._ramp and memory is not None and memory["of"] == self._identity:
            self._ramp.restore(memory["ramp"])

    def _write(self, k: int) -> None:
        assert self._ramp is not None
        np.clip(self._end, *self._ramp.reach(k, self._here), out=self._asked)
