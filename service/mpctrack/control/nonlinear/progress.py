"""Keeps a loop from sticking on its way to the steady state that is aimed at.

The cost may weigh only the outputs, and then has a local optimum behind any peak of one. So a plan
that has stuck is *drawn* by its states and inputs too, until it has arrived. That is the offset
cost on the whole steady state of Limon, Ferramosca, Alvarado and Alamo (2018).
"""

from typing import NamedTuple

import numpy as np

from mpctrack.jit import Box, bind, boxed, entry
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System
from mpctrack.solvers.sqp.solver import Sqp

_PROGRESS = 0.999  # a factor on the way that is left to go
_ARRIVED, _FAR = 1e-3, 0.2  # spans: in the named signals, and in any
_LEAST_PATIENCE = 20  # samples
_ON_OFFSET, _ON_STAGES = 100.0, 10.0  # times the dearest span of each


class Gap(NamedTuple):
    """The largest distance between two rows of signals, each times its scale."""

    first: Array
    second: Array
    scales: Array


@entry
def gap(box: Box[Gap]) -> float:
    work, largest = box.value, 0.0
    for i in range(len(work.scales)):
        largest = max(largest, abs(work.first[i] - work.second[i]) * work.scales[i])
    return largest


class Progress:
    """It watches a search's iterate come to the `target`, and changes that search's weights."""

    def __init__(self, system: System, sqp: Sqp, target: Array) -> None:
        self._spans = spans = sqp.problem.spans
        self._named, self._drawn = np.zeros(len(spans)), 1 / spans
        self._drawn[system.augmented.outputs] = 0.0
        self._steady_gap = bind(gap, boxed(Gap(sqp.iterate[-1], target, self._named)))
        self._plant_gap = bind(gap, boxed(Gap(sqp.iterate[0], target, self._drawn)))
        self._weights = [
            (weight, factor * (weight.diagonal() * spans**2).max() * np.diag(self._drawn**2))
            for weight, factor in ((sqp.offset, _ON_OFFSET), (sqp.stage, _ON_STAGES))
        ]
        self._undrawn: list[Array] = []  # the weights, while the plan is drawn
        self._nearest, self._idle = np.inf, 0  # the least gap so far, and the samples since
        self._patience = max(2 * system.tuning.N, _LEAST_PATIENCE)

    def begin(self, named: Mask) -> None:
        self._named[:] = named / self._spans
        self._draw(False)

    def is_blocked(self) -> bool:
        """After a sample's search. Returns whether even drawing the plan has not helped."""
        left = self._plant_gap() if self._undrawn else self._steady_gap()
        self._idle += 1
        if self._undrawn and left < _FAR / 2:
            self._draw(False)
        elif left < _PROGRESS * self._nearest or left < _ARRIVED or self._nearest < _ARRIVED:
            self._nearest, self._idle = left, 0
        if self._idle >= self._patience and not self._undrawn and self._plant_gap() > _FAR:
            self._draw(True)
        return self._idle >= self._patience and bool(self._undrawn)

    def _draw(self, is_drawn: bool) -> None:
        self._nearest, self._idle = np.inf, 0
        for (weight, _), undrawn in zip(self._weights, self._undrawn, strict=False):
            weight[:] = undrawn
        self._undrawn = [weight.copy() for weight, _ in self._weights if is_drawn]
        for weight, pull in self._weights if is_drawn else ():
            weight += pull
