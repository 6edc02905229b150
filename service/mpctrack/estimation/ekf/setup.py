"""What a nonlinear loop's estimator is made from. It is worked out once for each design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.estimation.setup import FilterSetup, filter_setup
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.filter import FilterModel, Prior, prior
from mpctrack.model.integrator import Compiled
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.solvers.sqp.model import Model

_DEVIATIONS = 10.0  # standard ones
_BANDWIDTH, _KICKS = 0.1, 0.1  # radians per sample; the states' noise against the disturbances'
_PARAMETER_DRIFT = 1e-3  # in a sample, as a share of its initial standard deviation


class EkfSetup(NamedTuple):
    filter: FilterSetup  # its states are the plant's, the disturbances, and then the parameters
    model: Model
    sensed: Compiled  # reads the sensors, with the Jacobian in all of those


def ekf_setup(model: Model) -> EkfSetup:
    from mpctrack.model.tracing import trace  # which imports CasADi

    config = _trusting(model.config)
    setup = filter_setup(config, model.system)
    if config.sensors is None:
        return EkfSetup(setup, model, model.plain)
    assert config.plant.equations is not None
    stds = np.array([each.std for each in config.plant.equations.parameters])
    linear, first = _with_parameters(setup.model, _prior(setup), stds)
    return EkfSetup(setup._replace(model=linear, prior=first), model, trace(config, "estimates"))


def _trusting(config: Config) -> Config:
    """Where the sensors are rows of the state, its noise and the disturbances' drift default to a
    share of the spans, which would drown what a parameter does. With parameters, they follow the
    sensors' noise instead."""
    plant, sensors = config.plant, config.sensors
    if not plant.parameters or sensors is None or sensors.reads != "rows":
        return config
    free = np.ones(len(plant.inputs), bool)
    sizes = Sizes(plant, input_sizes(plant, config.limits), free).at(_BANDWIDTH)

    def noise(pushes: Array, shifts: Array) -> Array:
        """Of each column, at which it outgrows some sensor's own at the bandwidth."""
        moves = abs(sensors.C) @ sizes.response(pushes, np.zeros((len(plant.outputs), 1)))[0]
        seen = ((moves + abs(shifts)) / sensors.measurement_std[:, None]).max(axis=0)
        return np.asarray(np.divide(1, seen, np.zeros(len(seen)), where=seen > 0))

    if (process := sensors.process_std) is None:
        process = _KICKS * noise(np.eye(len(plant.A)), 0 * sensors.C)
    if (drift := sensors.disturbance_std) is None:
        drift = _BANDWIDTH * noise(sensors.Bd, sensors.Cd)
    return replace(config, sensors=replace(sensors, process_std=process, disturbance_std=drift))


def _prior(setup: FilterSetup) -> Prior:
    """An EKF diverges if its covariance is far wider than its Jacobian holds. So a state that no
    sensor shows is taken to start within what the regulator can answer inside its limits."""
    config, system, sensors = setup.config, setup.system, setup.config.sensors
    assert sensors is not None
    if sensors.initial_std is None and system.regulator is not None:
        n = len(config.plant.states)
        shares = abs(system.regulator.K[:, :n]) / system.input_span[:, None] / system.unit[:n]
        unseen = _DEVIATIONS * shares.max(axis=0) * ~sensors.C.any(axis=0)
        sensors = replace(sensors, initial_std=1 / np.maximum(unseen, 1 / system.limits.span[:n]))
    return prior(replace(config, sensors=sensors), setup.model)


def _with_parameters(model: FilterModel, first: Prior, stds: Array) -> tuple[FilterModel, Prior]:
    """Each is a random walk, counted from its stated value in its initial standard deviations."""
    one, rows = np.eye(len(stds)), ((0, len(stds)), (0, 0))
    longer = replace(
        model,
        A=linalg.block_diag(model.A, one),
        B=np.pad(model.B, rows),
        C=np.pad(model.C, rows[::-1]),
        process=np.append(model.process, np.full(len(stds), _PARAMETER_DRIFT**2)),
        unit=np.append(model.unit, stds),
    )
    covariance = linalg.block_diag(first.covariance, one)
    return longer, Prior(covariance, np.pad(first.resting, rows), np.pad(first.balancing, rows))
