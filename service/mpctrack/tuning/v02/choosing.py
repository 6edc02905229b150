"""Chooses the keys that a config lacks, in the order in which they depend on one another."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mpctrack.config.checks import check_cost, check_offset, check_structure
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.schema.estimator import EstimatorTable
from mpctrack.config.sections.controller import given_weights
from mpctrack.model.config import Config
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.tuning.horizon import horizon_keys, spare_inputs
from mpctrack.tuning.v02.filter import Filter, Filters
from mpctrack.tuning.v02.weights import stage_weights

Keys = dict[str, Any]

# Factors on the weight of the errors, against that of the moves.
_VIGOURS = [10.0**-i for i in range(10)]
_LAST_RESORTS = (1.0, 0.1, 1e-2, 1e-3, 1e-4)
_FAR_QUICKER, _SOONER = 9.0, 1.2


def choose(
    given: ConfigDocument,
    plant: Plant,
    limits: Limits,
    sizes: Sizes,
    assemble: Callable[[Keys], Config],
) -> tuple[Config, list[str]]:
    """`assemble` makes the config with more `[controller]` keys. Also returns warnings."""
    table, estimator = given.controller or ControllerTable(), given.estimator or EstimatorTable()
    weights, noise_is_known = given_weights(table, plant), estimator.measurement_std is not None
    keys = stage_weights(weights, plant, limits, sizes, 1.0)
    check_structure(assemble(keys))
    spare, warnings = spare_inputs(assemble, keys)

    def tuned(vigour: float) -> tuple[Keys, Filters]:
        keys = stage_weights(weights, plant, limits, sizes, vigour) | spare
        check_cost(config := assemble(keys))
        return keys, Filters(config, sizes, noise_is_known)

    is_free = bool(keys.keys() & {"Q", "Qy", "Rdu"})
    keys, choice, is_robust = _balanced(cache(tuned), is_free)
    if is_free and not is_robust:
        warnings.append(
            "no tuning was found that stays stable under 30% more gain and 50% more dead time, so "
            "the model must be better than that; `mpctrack check` gives the loop's margins"
        )
    keys = horizon_keys(table, assemble, keys, sizes)
    check_offset(config := assemble(keys))

    sensors, chosen = config.sensors, {"controller": keys}
    if sensors and choice.drift:
        sensors = replace(sensors, disturbance_std=np.array(choice.drift))
    if sensors and sensors.reads != "state":  # else an [estimator] table would change the loop
        noise = None if noise_is_known else sensors.measurement_std.tolist()
        filtering = {"measurement_std": noise, "disturbance_std": choice.drift}
        chosen["estimator"] = {key: value for key, value in filtering.items() if value}
    return replace(config, sensors=sensors, chosen={k: v for k, v in chosen.items() if v}), warnings


def _balanced(
    tuned: Callable[[float], tuple[Keys, Filters]], is_free: bool
) -> tuple[Keys, Filter, bool]:
    """The boldest weights that admit a good filter, unless gentler ones admit a far quicker one,
    and the loop as a whole settles sooner for it.

    `is_free` says whether there is a weight to choose. Also returns whether the loop survives the
    promised errors.
    """
    best: tuple[Keys, Filters, Filter] | None = None
    for vigour in _VIGOURS if is_free else _VIGOURS[:1]:
        if best and _FAR_QUICKER * best[2].quickness > 1:
            break
        keys, filters = tuned(vigour)
        found = filters.quickest(_FAR_QUICKER * best[2].quickness if best else 0.0)
        if best and not (found and filters.decay(found) > _SOONER * best[1].decay(best[2])):
            break
        best = found and (keys, filters, found)
    if best:
        keys, filters, choice = best
        return keys, filters.calmed(choice), True
    options = map(tuned, _LAST_RESORTS if is_free else _VIGOURS[:1])
    safest = [(*filters.safest(), keys) for keys, filters in options]
    (badness, _), choice, keys = min(safest, key=lambda option: option[0])
    return keys, choice, badness < 1
