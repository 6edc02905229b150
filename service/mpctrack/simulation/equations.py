"""Runs a plant's equations for a simulation, by another method than its controller's."""

import warnings
from collections import deque
from itertools import pairwise

import numpy as np
from scipy.integrate import LSODA

from mpctrack.model.arrays import Array
from mpctrack.model.plant import Plant
from mpctrack.model.symbolic import Evaluator

_RELATIVE, _ABSOLUTE = 1e-9, 1e-11  # the second is in the states' sizes
_MOST_STEPS, _FIXED_STEPS = 2000, 500


class Integrated:
    """A `TruePlant`. Its state is not finite once the equations have left their domain."""

    def __init__(self, plant: Plant, x: Array, held: Array) -> None:
        assert plant.equations is not None
        self.x, self._dt, self._evaluator = x, plant.dt, Evaluator(plant.equations)
        self._least = _ABSOLUTE * np.where(plant.x_op == 0, 1.0, abs(plant.x_op))
        self._late = np.round(plant.process.dead_times[: len(held)] / plant.dt, 9)  # samples
        depth = int(self._late.max()) + 2
        self._moves, self._acting = deque([held] * depth, depth), held  # newest first

    def outputs(self, v: Array) -> Array:
        return self._evaluator.values(np.concatenate([self.x, self._acting, v]))[len(self.x) :]

    def advance(self, u: Array, v: Array) -> None:
        self._moves.appendleft(u)
        # A dead time that is no whole number of samples changes its input within one.
        for start, end in pairwise(sorted({0.0, 1.0, *(self._late % 1).tolist()})):
            ages = np.ceil(self._late - (start + end) / 2).astype(int).tolist()
            self._acting = np.array([self._moves[age][i] for i, age in enumerate(ages)])
            if np.isfinite(self.x).all():
                self.x = self._integrated(np.append(self._acting, v), (end - start) * self._dt)

    def _integrated(self, sources: Array, seconds: float) -> Array:
        def rates(_: float, state: Array) -> Array:
            return self._evaluator.values(np.append(state, sources))[: len(state)]

        with warnings.catch_warnings(action="ignore"):
            solver = LSODA(rates, 0.0, self.x, seconds, rtol=_RELATIVE, atol=self._least)
            for _ in range(_MOST_STEPS):
                solver.step()
                if solver.status != "running" or not np.isfinite(solver.y).all():
                    break
            state, left = np.array(solver.y), seconds - solver.t
            # Where a switch such as dry friction chatters, no step is ever short enough.
            for _ in range(_FIXED_STEPS if left > 0 and np.isfinite(state).all() else 0):
                state += left / _FIXED_STEPS * rates(0.0, state)
        return state
