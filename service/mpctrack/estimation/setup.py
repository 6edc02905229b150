"""What a loop's estimator is made from. It is worked out once for each design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.filter import FilterModel, Prior, filter_model, prior
from mpctrack.model.system import System
from mpctrack.monitoring.response import fading
from mpctrack.monitoring.sensors import Sensors
from mpctrack.monitoring.settings import measurements, sensor_checks

_EXACT_NOISE = 4e-3  # spans: the standard deviation by which an exactly measured state is judged
_ROUNDING = 1e-9


class FilterSetup(NamedTuple):
    config: Config
    system: System
    model: FilterModel
    prior: Prior
    sensors: Sensors  # as they are before a run
    fading: Array  # the model's A, in which the plant's own past fades if it must
    run_C: Array  # the model's C
    turns: Array  # see `Observer`


def filter_setup(config: Config, system: System) -> FilterSetup:
    if config.sensors:
        model = filter_model(config, system)
        first = prior(config, model)
    else:
        model, first = _exact(config, system)
    sensors, faded, order = sensor_checks(config, system, model), model.A.copy(), len(model.spans)
    faded[:order, :order] *= fading(config)
    turns = [_turn(config, model, sensors, i) for i in range(len(model.C) * sensors.wraps.any())]
    return FilterSetup(
        config, system, model, first, sensors, faded, model.C, np.reshape(turns, (-1, len(faded)))
    )


def _turn(config: Config, model: FilterModel, sensors: Sensors, i: int) -> Array:
    """The change of the state that adds a whole turn to reading i, and that nothing else shows.
    Zeros if there is none, or if a limit makes one turn differ from the next."""
    plant, order, nothing = config.plant, len(model.spans), np.zeros(len(model.A))
    C, wanted = model.C[:, :order], np.eye(len(model.C))[i] * sensors.wraps[i] / model.y_unit[i]
    if config.tuning.nonlinear:  # the equations repeat in a state that is itself the angle
        name = measurements(config)[i].name
        turn = (
            sensors.wraps[i]
            * np.array([name == state for state in plant.states])
            / model.unit[:order]
        )
    else:
        conditions = np.vstack([model.A[:order, :order] - np.eye(order), C / np.linalg.norm(C[i])])
        target = np.append(np.zeros(order), wanted / np.linalg.norm(C[i]))
        turn = np.linalg.lstsq(conditions, target)[0]
        if not np.allclose(conditions @ turn, target, rtol=0, atol=_ROUNDING * abs(target).max()):
            return nothing
        turn[abs(turn) < _ROUNDING * abs(turn).max()] = 0.0
    x = turn * model.unit[:order]
    moved = np.r_[x[: len(plant.states)], np.zeros(len(plant.inputs)), plant.model.C @ x] != 0
    is_limited = np.isfinite(config.limits.bounds)[:, moved].any()
    is_limited |= config.limits.E[:, moved[: len(plant.states)]].any()
    return nothing if is_limited or sensors.signal[i] < 0 else np.append(turn, nothing[order:])


def _exact(config: Config, system: System) -> tuple[FilterModel, Prior]:
    """For a state that is measured exactly: the plant's model, and no covariance."""
    model, n = system.augmented.model, len(config.plant.states)
    unit, nothing = _EXACT_NOISE * system.limits.span[:n], np.zeros(model.B.shape)
    exact = FilterModel(
        A=model.A * unit / unit[:, None],
        B=model.B / unit[:, None],
        C=np.eye(n),
        D=nothing,
        process=np.zeros(n),
        spans=1 / np.full(n, _EXACT_NOISE),
        unit=unit,
        y_op=config.plant.x_op,
        y_unit=unit,
    )
    return exact, Prior(np.zeros((0, 0)), nothing, nothing)
