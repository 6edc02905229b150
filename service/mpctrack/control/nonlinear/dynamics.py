"""A nonlinear loop's equations, made ready to run. All of it is plain data, and can be pickled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Indices
from mpctrack.model.config import Config
from mpctrack.model.equations import fewest_substeps
from mpctrack.model.filter import Prior, filter_model, prior
from mpctrack.model.integrator import Tapes
from mpctrack.model.system import System
from mpctrack.solvers.sqp.shooting import Model

_DEVIATIONS = 10.0  # standard ones


class Dynamics(NamedTuple):
    model: Model
    filtered: Tapes  # reads the sensors, with slopes in the states and the estimated disturbances
    late: Indices  # each input's dead time, in samples
    prior: Prior | None  # in place of the linear filter's


def dynamics_of(config: Config, system: System) -> Dynamics:
    from mpctrack.model.tracing import (
        Loads,
        trace,  # which imports CasADi
    )

    plant, sensors, augmented = config.plant, config.sensors, system.augmented
    equations, process, n, m = plant.equations, plant.process, len(plant.states), system.m
    assert equations is not None

    # A load that is named after an input adds to it. Any other adds to the derivatives.
    names = sensors.disturbances if sensors else ()
    on_inputs = np.array([[i == name for name in names] for i in plant.inputs], float)
    pushes = np.zeros((n, 0)) if sensors is None else sensors.Bd
    spans = system.limits.span[:n]
    held = process.hold(np.diag(spans))[1] / spans[:, None]
    on_rates = spans[:, None] * np.linalg.lstsq(held, pushes / spans[:, None])[0]
    on_rates[abs(on_rates) / spans[:, None] < 1e-10 * abs(on_rates / spans[:, None]).max(0)] = 0.0
    others = ~on_inputs.any(axis=0)
    loads = Loads(on_inputs, on_rates * others, augmented.Cd * others)

    window, first = augmented.model, augmented.past.start - len(augmented.model.depths)

    def signal(source: int, age: int) -> int:
        (place,) = np.flatnonzero((window.sources == source) & (window.ages == age))
        return int(first + place) if age else system.n + source

    late = np.round(process.dead_times[:m] / plant.dt).astype(np.int64)
    past = zip(window.sources[window.ages > 0], window.ages[window.ages > 0], strict=True)
    model = Model(
        sloped=trace(equations, loads, "inputs"),
        plain=trace(equations, loads, None),
        dt=float(plant.dt),
        fewest_substeps=fewest_substeps(process.A, plant.dt),
        origin=system.origin.copy(),
        unit=system.unit.copy(),
        state_spans=spans.copy(),
        variables=np.array([*range(n), *map(signal, range(m), late)], np.int64),
        lowest=np.append(np.full(n, -np.inf), config.limits.u_min),
        highest=np.append(np.full(n, np.inf), config.limits.u_max),
        copies=np.array([signal(source, age - 1) for source, age in past], np.int64),
    )
    if sensors is None:
        return Dynamics(model, model.plain, late, None)
    rows = sensors.C, sensors.Cd, sensors.y_op - sensors.C @ plant.x_op
    own_rows = None if sensors.reads == "outputs" else rows
    return Dynamics(model, trace(equations, loads, "loads", own_rows), late, _prior(config, system))


def _prior(config: Config, system: System) -> Prior:
    """An extended filter diverges if its doubt is far wider than its slopes hold. So a state that
    no sensor shows is taken to start within what the regulator can answer inside its limits."""
    sensors, n = config.sensors, len(config.plant.states)
    assert sensors is not None
    assert system.regulator is not None
    if sensors.initial_std is None:
        shares = abs(system.regulator.K[:, :n]) / system.input_span[:, None] / system.unit[:n]
        unseen = _DEVIATIONS * shares.max(axis=0) * ~sensors.C.any(axis=0)
        sensors = replace(sensors, initial_std=1 / np.maximum(unseen, 1 / system.limits.span[:n]))
    return prior(replace(config, sensors=sensors), filter_model(config, system))
