"""The inputs that a loop's cost is counted from, where no steady state says what they should be.

A plan's inputs are right only for its own model and its own branch: a robot may drive the same path
backwards. So each step's input is drawn, sample after sample, towards the one that the optimiser
has chosen for that time. It is a proximal-point iteration, slowed so that the weight on the inputs
still calms the answer to a disturbance.
"""

import numpy as np

from mpctrack.model.arrays import Mask
from mpctrack.model.system import System
from mpctrack.solvers.sqp.solver import Sqp

_RATE = 0.1  # of the way, in a sample


class Feedforward:
    """`apply` it to the inputs in the search's trajectory, each time that they are written."""

    def __init__(self, system: System, named: Mask, sqp: Sqp) -> None:
        first = system.augmented.past.start
        self._rows, self._chosen = sqp.problem.trajectory[:, first:], sqp.iterate[:-1, first:]
        self._is_open = ~named[first:]
        self._change, self._last = np.zeros(self._rows.shape), np.zeros(self._rows.shape)
        self.forget()

    def forget(self) -> None:
        self._change[:], self._is_running = 0.0, False

    def apply(self) -> None:
        change = self._change
        if self._is_running:
            change += _RATE * (self._chosen - self._last) * self._is_open
            change[-1] = change[-2]  # the last step has no move
            change[:-1] = change[1:]
        self._is_running = True
        self._rows[:] = self._last[:] = self._rows + change
