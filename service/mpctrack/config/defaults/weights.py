"""Stage weights that make an input's whole range worth what it does to the plant."""

from typing import Any

import numpy as np

from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Limits, Plant
from mpctrack.model.response import Sizes

HOLDING = 0.01  # R as a share of Rdu: enough to bring spare inputs to rest, too little to notice

_VIGOUR = 100.0  # how much more the whole effect of the inputs costs than the steps that cause it
_LARGEST_STEP = 10.0  # in du_max


def stage_weights(
    given: dict[str, Array], plant: Plant, limits: Limits, sizes: Sizes, vigour: float
) -> dict[str, Any]:
    """What `given` lacks. Where it has the weights of one side, the other is scaled to match."""
    steps = np.minimum(sizes.u, _LARGEST_STEP * limits.du_max)
    effects = {"Q": sizes.x, "Qy": sizes.y}
    errors = _mean_cost([np.diag(given[key]) * effects[key] ** 2 for key in effects & given.keys()])
    efforts = _mean_cost(
        [np.diag(given[key]) * (steps * sizes.free) ** 2 for key in {"R", "Rdu"} & given.keys()]
    )
    ratio, chosen = _VIGOUR * vigour, {}
    if not effects.keys() & given.keys():
        key = "Qy" if plant.outputs else "Q"
        chosen[key] = rounded((efforts * ratio if efforts else 1.0) / effects[key] ** 2)
    if not {"R", "Rdu"} & given.keys():
        chosen["Rdu"] = rounded((errors or 1.0) / ratio / steps**2)
    if "R" not in given:
        chosen["R"] = listed(HOLDING * given.get("Rdu", np.diag(chosen.get("Rdu", []))))
    return chosen


def listed(weight: Array) -> list[Any]:
    """As a config states it: a diagonal if it is one."""
    if np.count_nonzero(weight) == np.count_nonzero(np.diag(weight)):
        return [float(f"{value:.12g}") for value in np.diag(weight).tolist()]
    return list(weight.tolist())


def _mean_cost(costs: list[Array]) -> float:
    every = np.concatenate([[], *costs])
    return float(every[every > 0].mean()) if every.any() else 0.0
