"""Writes a target into a loop's point, sample after sample."""

from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.reference.target import Target
from mpctrack.model.arrays import Array


class Follower:
    """`write` is None where the reference is the same at every sample.

    `shortfall` gets, for each of the user's signals, how far the disturbances keep it from where
    the target promised that it would rest.
    """

    def __init__(self, design: Design, target: Target, point: Array, shortfall: Array) -> None:
        self._target, self._delay = target, design.system.tuning.delay
        self._reference = point[design.layout.reference].reshape(len(design.basis.table), -1)
        self._disturbance = point[design.layout.disturbance]
        self._compensate = target.compensation.open()
        self._reference[:], shortfall[:] = target.course.table, 0.0
        is_moving = target.asked.shape != "setpoint"
        self.write = self._write if is_moving or design.system.Bd.any() else None

    def memory(self) -> Any:
        return None

    def restore(self, memory: Any) -> None:
        pass

    def _write(self, k: int) -> None:
        course = self._target.course
        is_moving = self._target.asked.shape != "setpoint"
        self._reference[:] = course.seen_from(k + self._delay) if is_moving else course.table
        if len(self._disturbance):
            self._reference += np.outer(course.level, self._compensate(self._disturbance))
