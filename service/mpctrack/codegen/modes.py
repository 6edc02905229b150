"""What a generated controller does with a set-point from its program. Only ever run as C."""

import numpy as np

from mpctrack.codegen.subject import Naming
from mpctrack.control.step import Step
from mpctrack.jit.algebra import accumulate
from mpctrack.model.arrays import Array
from mpctrack.model.sizes import FARTHEST
from mpctrack.targets.calculation import SAME, Projectors, is_near
from mpctrack.targets.filling import steady_filling
from mpctrack.targets.generator import Generator, Outlets


class Mode:
    """For references that name the same signals in the same way. All is in internal units."""

    def __init__(
        self,
        number: int,
        naming: Naming,
        step: Step,
        point: Array,
        outlets: Outlets,
        projectors: Projectors,
    ) -> None:
        space, aim = naming.design.space, naming.target.aim
        assert aim is not None
        self.number, self.step, self._first = number, step, aim
        self.generator = Generator(space, aim, point, outlets, projectors=projectors)
        step.write_reference = self.generator.write
        self._mean, self._settled, self._goal = aim.asked.mean, aim.settled.mean, aim.goal

        system = space.system
        self._exact = system.augmented.shown[list(naming.columns)]
        self._zoned = system.augmented.shown[list(naming.zoned)]
        self._origin, self._unit = system.origin, system.unit
        given = np.isin(np.arange(len(system.unit)), self._exact)
        filler = np.where(given, np.eye(len(given)), space.completer.filler(given).T)
        self._filler = np.ascontiguousarray(filler[self._exact])
        self._values, self._asked = np.zeros(len(self._exact)), np.zeros(len(given))
        self._filling = aim.plain and steady_filling(space, given, projectors)

    def resume(self) -> None:
        """Go back to the reference that it was generated with."""
        self.generator.goal[:] = self._goal
        first = self._first
        self.generator.start(self._mean, self._settled, first.within_limits, first.promised)

    def accept(self, values: Array, first: int) -> bool:
        """Take some of the named signals, in the user's units. Returns False if any is absurd."""
        for j in range(len(values)):
            i = self._exact[first + j]
            self._values[first + j] = (values[j] - self._origin[i]) / self._unit[i]
            if not abs(self._values[first + j]) <= FARTHEST:
                return False
        return True

    def aim(self) -> bool:
        """After `accept`. Returns False, and keeps the reference, if no steady state is found."""
        filling = self._filling
        if filling is None:
            self._set_values()
            return self._steer()
        filling.asked[:] = 0.0
        accumulate(filling.asked, 1.0, self._values, self._filler, len(self._values))
        if not filling.run():
            return False
        self._set_values()
        self.generator.start(
            filling.asked, filling.settled, filling.named_first, filling.admissible
        )
        return True

    def set_zones(self, low: Array, high: Array) -> bool:
        """In the user's units. Returns False, and changes nothing, if one is empty or absurd."""
        for j in range(len(self._zoned)):
            i = self._zoned[j]
            nearest = min(max(self._origin[i], low[j]), high[j])
            if not (
                low[j] < high[j] and abs(nearest - self._origin[i]) <= FARTHEST * self._unit[i]
            ):
                return False
        for j in range(len(self._zoned)):
            i = self._zoned[j]
            self.generator.goal[0, i] = (low[j] - self._origin[i]) / self._unit[i]
            self.generator.goal[1, i] = (high[j] - self._origin[i]) / self._unit[i]
        return self._steer()

    def _set_values(self) -> None:
        goal = self.generator.goal
        for j in range(len(self._exact)):
            goal[0, self._exact[j]] = goal[1, self._exact[j]] = self._values[j]

    def _steer(self) -> bool:
        ports, asked, calculator = self.generator.ports, self._asked, self.generator.steered
        if calculator is None:
            return False
        ports.ends[:] = ports.goal
        ports.disturbance[:] = 0.0  # the next step writes it again
        is_found = calculator.settle()
        for i in range(len(asked)):
            asked[i] = min(max(ports.target[i], ports.goal[0, i]), ports.goal[1, i])
        is_met = is_near(asked, ports.target, SAME)
        self.generator.start(asked, ports.target, False, is_met)
        return is_found
