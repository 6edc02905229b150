"""How far and how fast a plant answers its sources, which gives the checks their sizes."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.monitoring.sensors import MEMORY

_DOUBLINGS = 16  # so the responses are followed for 65,536 samples


class StepResponse(NamedTuple):
    """The absolute values of (times, rows, sources), at 1, 2, 4... samples after any dead time."""

    values: Array
    rates: Array  # for each sample


def fading(config: Config) -> float:
    """A factor on A. A model that runs away by itself, or holds only near its operating point,
    predicts nothing far ahead. With this factor its past fades instead."""
    plant = config.plant
    radius = float(abs(np.linalg.eigvals(plant.A)).max())
    sizes = Sizes(plant, input_sizes(plant, config.limits), ~config.tuning.pinned)
    keeps_still = radius < 1 + 1e-9 and not sizes.runs_away and not config.tuning.nonlinear
    return 1.0 if keeps_still else (1 - 1 / MEMORY) / max(radius, 1.0)


def step_response(config: Config, C: Array, D: Array) -> StepResponse:
    """Of C x + D w, over the state and the window of the plant's model, whose past fades."""
    model = config.plant.model
    power, B, D = fading(config) * model.A, model.held(model.B), model.held(D)
    x, values, rates = B, [], [abs(C @ B) + abs(D)]
    for _ in range(_DOUBLINGS):
        values.append(abs(C @ x + D))
        rates.append(abs(C @ power @ B))
        x, power = x + power @ x, power @ power
    return StepResponse(np.array(values), np.array(rates))
