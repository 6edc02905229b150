"""Chooses the levels of this sample's move, by branch and bound on that move alone.

Rounding would leave a zone by what a level does in its dwell time. So each choice is tried, held
for as long as it would have to be, with the later moves left continuous.
"""

from time import perf_counter

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.plan import Plan
from mpctrack.control.recovery import Recovery
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.sizes import FARTHEST
from mpctrack.model.status import Status

_SAME = 1e-6  # spans
_MOST_SOLVES = 16  # once a choice has been found


class Branching:
    """A *choice* maps inputs to levels, in the user's units."""

    def __init__(self, design: Design, plan: Plan, point: Array) -> None:
        assert design.economy is not None
        system, self._economy = design.system, design.economy
        self._recovery, self._program = Recovery(design, point), design.softened.program
        self._point, self._relays, self._held = point, plan.relays, plan.held
        self._origin, self._unit = system.origin[system.n :], system.unit[system.n :]
        self._moves = design.readout.horizon[:-1, design.config.plant.columns["u"]]
        self._tolerance = _SAME * system.limits.span[system.n : len(system.unit)]
        self.forget = self._recovery.forget

    def solve(self, stop: float) -> Status:
        point, states = self._point, self._relays.states
        left = self._relays.hold - states["dwell"]
        inputs = [i for i in self._economy.levelled.tolist() if np.isnan(self._held[i])]
        choices = [{i: states["level"][i] for i in inputs if left[i] > 0}]
        best, least, solves = None, np.inf, 0
        while choices and (best is None or solves < _MOST_SOLVES) and perf_counter() <= stop:
            choice, solves = choices.pop(), solves + 1
            self._fix(choice, left)
            status = self._recovery.solve(stop)
            if status is Status.FALLBACK or (cost := self._cost()) >= least:
                continue
            branches = self._branches(choice, inputs)
            choices += branches
            if not branches:
                best, least = (status, point.copy()), cost
        if best is None:
            return Status.FALLBACK
        status, point[:] = best
        return status if perf_counter() <= stop else Status.FALLBACK

    def _commitment(self, choice: dict[int, float]) -> int:
        """For how many samples a choice holds. The inputs that stay are held with those that
        change, or the plan would count on a fraction of them to make up for the change."""
        present, hold = self._relays.states["level"], self._relays.hold
        return max((int(hold[i]) for i, level in choice.items() if level != present[i]), default=1)

    def _fix(self, choice: dict[int, float], left: Indices) -> None:
        point, samples = self._point, self._commitment(choice)
        point[self._economy.fixed[0]], point[self._economy.fixed[1]] = -FARTHEST, FARTHEST
        for j, i in enumerate(self._economy.levelled):
            if i in choice:
                value = (choice[i] - self._origin[i]) / self._unit[i]
                point[self._economy.fixed[:, : max(samples, left[i]), j]] = value

    def _branches(self, choice: dict[int, float], inputs: list[int]) -> list[dict[int, float]]:
        """On the first input whose moves are no legal choice as they are. The likeliest is last."""
        for i in (i for i in inputs if i not in choice):
            asked = self._origin[i] + self._unit[i] * self._point[self._moves[:, i]]
            levels, present = self._relays.levels[i], self._relays.states["level"][i]
            nearest = levels[abs(levels - asked[0]).argmin()]
            samples = self._commitment(choice | {i: nearest})
            if abs(asked[:samples] - nearest).max() > self._tolerance[i]:
                beside = [*levels[levels < asked[0]][-1:], *levels[levels > asked[0]][:1]]
                options = {present, nearest, *beside}
                return [
                    choice | {i: level}
                    for level in sorted(options, key=lambda level: -abs(level - asked[0]))
                ]
        return []

    def _cost(self) -> float:
        """With the penalty on any limit that is broken."""
        program, point = self._program, self._point
        values, is_soft = program.rows @ point, np.isfinite(program.penalty)
        broken = np.maximum(np.maximum(program.lower - values, values - program.upper) - _SAME, 0.0)
        return float(
            np.sum((program.cost @ point) ** 2) / 2 + program.penalty[is_soft] @ broken[is_soft]
        )
