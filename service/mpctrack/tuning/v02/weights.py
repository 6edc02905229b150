"""Stage weights that make an input's whole range worth what it does to the plant."""

from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.tuning.horizon import HOLDING, listed

_VIGOUR = 100.0  # how much more the whole effect of the inputs costs than the steps that cause it
_LARGEST_STEP = 10.0  # in du_max
# How far a lone weight may shift that balance. The second pair divides it.
_OF_ERRORS, _OF_EFFORTS = (1e-2, 1e2), (1e-2, 1e4)
_LEEWAY = 10.0  # for a state that is zero at rest, in what the inputs do to it
_AT_REST = 1e-6  # in the same
_CAUTION = 1e4  # what an input that has no size costs, in its effects


def stage_weights(
    given: dict[str, Array], plant: Plant, limits: Limits, sizes: Sizes, vigour: float
) -> dict[str, Any]:
    """What `given` lacks. Where it has the weights of one side, the other goes halfway to match.

    All the way, a lone weight would have no effect. Not at all, a weight of 1 would be absurd in
    most units.
    """
    steps = np.minimum(sizes.u, _LARGEST_STEP * limits.du_max)
    effects = {"Q": sizes.x, "Qy": sizes.y}
    if plant.states and not plant.outputs and "Q" not in given:
        effects["Q"] = _tolerable(plant, limits, sizes)
    errors = _mean_cost([np.diag(given[key]) * effects[key] ** 2 for key in effects & given.keys()])
    efforts = _mean_cost(
        [np.diag(given[key]) * (steps * sizes.free) ** 2 for key in {"R", "Rdu"} & given.keys()]
    )
    ratio, chosen = _VIGOUR * vigour, {}
    if errors:
        ratio *= np.clip(errors**0.5, *_OF_ERRORS)
    elif efforts:
        ratio /= np.clip((_VIGOUR * efforts) ** 0.5, *_OF_EFFORTS)
    if not effects.keys() & given.keys():
        key = "Qy" if plant.outputs else "Q"
        chosen[key] = rounded((efforts * ratio if efforts else 1.0) / effects[key] ** 2)
    if not {"R", "Rdu"} & given.keys():
        chosen["Rdu"] = rounded((errors or 1.0) / ratio / steps**2)
    if "R" not in given:
        chosen["R"] = listed(HOLDING * given.get("Rdu", np.diag(chosen.get("Rdu", []))))
    if not {"R", "Rdu"} & given.keys() and (blind := _has_no_size(plant, limits)).any():
        chosen["R"] = rounded(np.where(blind, _CAUTION * (errors or 1.0) / steps**2, chosen["R"]))
    return chosen


def _tolerable(plant: Plant, limits: Limits, sizes: Sizes) -> Array:
    """(n,): the errors in the states that are to cost the same.

    A state that is zero at every rest, such as a speed, is only a means of getting there. To weigh
    it like the others would hold it back. But a plant that runs away, such as a pendulum, must not
    be swung far from where its model holds.
    """
    model, m = plant.model, len(plant.inputs)
    pushes = model.held(model.B)[:, :m] * sizes.u * sizes.free
    balance = np.hstack([(model.A - np.eye(len(model.A))) * sizes.x, pushes]) / sizes.x[:, None]
    rests = linalg.null_space(
        np.vstack([balance, np.eye(m, len(balance.T), len(balance))[~sizes.free]])
    )
    holds = np.linalg.norm(rests[: len(balance)], axis=1) > _AT_REST
    within = np.minimum(sizes.x, limits.x_max / 2 - limits.x_min / 2)
    leeway = 1.0 if sizes.runs_away else _LEEWAY
    return np.where(holds | ~holds.any(), within, leeway * sizes.x)


def _has_no_size(plant: Plant, limits: Limits) -> Mask:
    """Inputs with one bound, which their operating point breaks. Such a loop must move unasked,
    and nothing says how far an input may go. If the plant is stable, it goes no farther than its
    value at rest."""
    is_outside = (plant.u_op < limits.u_min) | (plant.u_op > limits.u_max)
    is_open = np.isinf(limits.u_max - limits.u_min) & np.isinf(limits.du_max)
    return np.asarray(is_outside & is_open & plant.model.is_stable)


def _mean_cost(costs: list[Array]) -> float:
    every = np.concatenate([[], *costs])
    return float(every[every > 0].mean()) if every.any() else 0.0
