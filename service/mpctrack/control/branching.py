"""Chooses the level of each input for this sample, by one round of branching on its first move.

Rounding alone would leave a zone by what a level does in its dwell time. So each level that could
be next is tried, held for as long as it would have to be, with the later moves left continuous.
"""

from time import perf_counter

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.plan import Plan
from mpctrack.control.recovery import Recovery
from mpctrack.model.arrays import Array
from mpctrack.model.sizes import FARTHEST
from mpctrack.model.status import Status

_SAME = 1e-6  # spans


class Branching:
    """Inputs are decided one after another. Values are in internal units."""

    def __init__(self, design: Design, plan: Plan, point: Array) -> None:
        assert design.economy is not None
        system, self._economy = design.system, design.economy
        self._recovery, self._program = Recovery(design, point), design.softened.program
        self._point, self._relays = point, plan.relays
        self._origin, self._unit = system.origin[system.n :], system.unit[system.n :]
        self._moves = design.readout.horizon[:-1, design.config.plant.columns["u"]]
        self._tolerance, self._held = _SAME * system.input_span, plan.held
        self.forget = self._recovery.forget

    def solve(self, stop: float) -> Status:
        relays, free = self._relays, []
        for j, i in enumerate(self._economy.levelled):
            left = relays.hold[i] - relays.states["dwell"][i]
            is_held = not np.isnan(self._held[i])
            self._fix(j, relays.states["level"][i], 0 if is_held else left)
            if left <= 0 and not is_held:
                free.append(j)
        status = self._recovery.solve(stop)
        for j in free:
            if status is not Status.FALLBACK:
                status = self._decide(j, status, stop)
        return status if perf_counter() <= stop else Status.FALLBACK

    def _decide(self, j: int, status: Status, stop: float) -> Status:
        i, relays, point = self._economy.levelled[j], self._relays, self._point
        levels, present = relays.levels[i], relays.states["level"][i]
        asked = self._origin[i] + self._unit[i] * point[self._moves[:, i]]
        tolerance = self._tolerance[i] * self._unit[i]
        below, above = (
            levels[levels <= asked[0] + tolerance],
            levels[levels >= asked[0] - tolerance],
        )
        options = dict.fromkeys([*below[-1:], *above[:1]], relays.hold[i]) | {present: 1}
        for level, samples in options.items():
            if abs(asked[:samples] - level).max() <= tolerance:
                self._fix(j, level, samples)
                return status
        best, least = (status, point.copy()), np.inf
        for level, samples in options.items():
            self._fix(j, level, samples)
            found = self._recovery.solve(stop)
            if found is not Status.FALLBACK and (cost := self._cost()) < least:
                best, least = (found, point.copy()), cost
        status, point[:] = best
        return status

    def _fix(self, j: int, level: float, samples: int) -> None:
        i, (least, most) = self._economy.levelled[j], self._economy.fixed[:, :, j]
        self._point[least], self._point[most] = -FARTHEST, FARTHEST
        held = slice(max(samples, 0))
        value = (level - self._origin[i]) / self._unit[i]
        self._point[least[held]] = self._point[most[held]] = value

    def _cost(self) -> float:
        """With the penalty on any limit that is broken."""
        program, point = self._program, self._point
        values, is_soft = program.rows @ point, np.isfinite(program.penalty)
        broken = np.maximum(np.maximum(program.lower - values, values - program.upper) - _SAME, 0.0)
        return float(
            np.sum((program.cost @ point) ** 2) / 2 + program.penalty[is_soft] @ broken[is_soft]
        )
