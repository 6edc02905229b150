"""A loop's equations, compiled and wired to its signals. All of it can be pickled."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.equations import fewest_substeps
from mpctrack.model.integrator import Compiled
from mpctrack.model.system import System
from mpctrack.solvers.sqp.problem import Givens, Wiring


class Model(NamedTuple):
    config: Config
    system: System
    differentiated: Compiled  # with the Jacobian in the states and the inputs
    plain: Compiled
    wiring: Wiring

    @property
    def estimates(self) -> Array:
        """As they are at the start of a run: no disturbance, and each parameter as it is stated."""
        plant = self.config.plant
        assert plant.equations is not None
        count = len(self.system.disturbance_unit) - len(plant.measured)
        return np.append(np.zeros(count), [each.value for each in plant.equations.parameters])

    def nominal(self, N: int) -> Givens:
        """With those, and the measured disturbances of the operating point."""
        plant = self.config.plant
        return Givens(plant.x_op.copy(), np.tile(plant.v_op, (N + 1, 1)), self.estimates)


def model_of(config: Config, system: System) -> Model:
    from mpctrack.model.tracing import trace  # which imports CasADi

    plant, augmented = config.plant, system.augmented
    n, window = len(plant.states), augmented.model
    first = augmented.past.start - len(window.depths)

    def signal(source: int, age: int) -> int:
        (place,) = np.flatnonzero((window.sources == source) & (window.ages == age))
        return int(first + place) if age else system.n + source

    past = zip(window.sources[window.ages > 0], window.ages[window.ages > 0], strict=True)
    wiring = Wiring(
        dt=float(plant.dt),
        fewest_substeps=fewest_substeps(plant.process.A, plant.dt),
        origin=system.origin.copy(),
        unit=system.unit.copy(),
        state_spans=system.limits.span[:n].copy(),
        variables=np.array(
            [*range(n), *map(signal, range(system.m), dead_times(config))], np.int64
        ),
        lowest=np.append(np.full(n, -np.inf), config.limits.u_min),
        highest=np.append(np.full(n, np.inf), config.limits.u_max),
        copies=np.array([signal(source, age - 1) for source, age in past], np.int64),
    )
    return Model(config, system, trace(config, "inputs"), trace(config, None), wiring)


def dead_times(config: Config) -> Indices:
    """Of each input, in samples."""
    plant = config.plant
    return np.round(plant.process.dead_times[: len(plant.inputs)] / plant.dt).astype(np.int64)
