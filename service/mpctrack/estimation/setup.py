"""What a loop's estimator is made from. It is worked out once for each design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.config import Config
from mpctrack.model.filter import FilterModel, Prior, filter_model, prior
from mpctrack.model.system import System
from mpctrack.monitoring.sensors import Sensors
from mpctrack.monitoring.settings import sensor_checks

_EXACT_NOISE = 4e-3  # spans: the standard deviation by which an exactly measured state is judged


class FilterSetup(NamedTuple):
    config: Config
    system: System
    model: FilterModel
    prior: Prior
    sensors: Sensors  # as they are before a run


def filter_setup(config: Config, system: System) -> FilterSetup:
    if config.sensors:
        model = filter_model(config, system)
        first = prior(config, model)
    else:
        model, first = _exact(config, system)
    return FilterSetup(config, system, model, first, sensor_checks(config, system, model))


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
