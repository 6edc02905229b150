"""`levels` and `min_hold` of the `[limits]` table."""

from dataclasses import replace

import numpy as np

from mpctrack.config.schema.limits import LimitsTable
from mpctrack.faults import Fault, dotted, suggestion
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant

_MOST_LEVELS = 100
_LONGEST_HOLD = 10_000  # samples


def with_levels(limits: Limits, table: LimitsTable, plant: Plant) -> Limits:
    """The lowest and the highest level become the input's limits."""
    listed, holds = table.levels or {}, table.min_hold or {}
    for key, names in (("levels", listed), ("min_hold", holds)):
        for name in (name for name in names if name not in plant.inputs):
            raise Fault(
                dotted("limits", key, name), f"is not an input; {suggestion(name, plant.inputs)}"
            )
    for name, seconds in holds.items():
        field, longest = dotted("limits", "min_hold", name), _LONGEST_HOLD * plant.dt
        if name not in listed:
            raise Fault(field, f"is for an input with levels; give {name} some in limits.levels")
        if seconds > longest:
            raise Fault(field, f"is {seconds:g}; give at most {longest:g} s, which is the limit")
    if not listed:
        return limits
    levels = tuple(np.unique(np.array(listed.get(name, []), float)) for name in plant.inputs)
    u_min, u_max = limits.u_min.copy(), limits.u_max.copy()
    for i in (plant.inputs.index(name) for name in listed):
        field, own = dotted("limits", "levels", plant.inputs[i]), levels[i]
        if not 2 <= len(own) <= _MOST_LEVELS:
            raise Fault(field, f"must list from 2 to {_MOST_LEVELS} different values, as in [0, 1]")
        for level in own[(own < u_min[i]) | (own > u_max[i])]:
            found = f"has {level:g}, outside the input's limits, {u_min[i]:g} to {u_max[i]:g}"
            raise Fault(field, f"{found}; remove that level, or widen the limits")
        if (gap := np.diff(own).max()) > limits.du_max[i]:
            found = f"has levels {gap:g} apart, and limits.du_max is only {limits.du_max[i]:g}"
            raise Fault(field, f"{found}; raise that, and use min_hold to slow the input")
        u_min[i], u_max[i] = own[0], own[-1]
    min_hold = np.array([holds.get(name, 0.0) for name in plant.inputs], float)
    return replace(limits, u_min=u_min, u_max=u_max, levels=levels, min_hold=min_hold)
