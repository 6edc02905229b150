"""The `[robust]` table."""

import math

import numpy as np
import scipy  # its `optimize` is imported on first use, which a restart should not wait for

from mpctrack.caps import MAX_STATES
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.shapes import check_count, matrix, numbered, signal_axes, vector
from mpctrack.faults import Fault
from mpctrack.model.config import Config
from mpctrack.model.limits import Robust
from mpctrack.model.plant import Plant
from mpctrack.model.robust import limit_costs
from mpctrack.model.scaling import scale
from mpctrack.model.system import System

_AMPLE = 1e15  # spans; the solver takes far larger bounds for none


def build_robust(given: ConfigDocument, plant: Plant) -> Robust | None:
    table, states = given.robust, signal_axes(plant)["x"]
    if table is None:
        return None
    if not plant.states or given.estimator:
        remedy = "remove [estimator]" if plant.states else "give the plant as matrices"
        raise Fault(
            "robust",
            f"needs the state to be measured, and this loop estimates it; {remedy}, "
            "or remove [robust] and leave room with x_margin or y_margin",
        )
    if given.controller and given.controller.terminal == "equality":
        raise Fault("controller.terminal", 'is "equality", and [robust] needs "lqr"; change it')
    G = np.eye(len(states)) if table.G is None else matrix("robust.G", table.G, rows=states)
    check_count("robust.G", G.shape[1], "disturbance", MAX_STATES)
    columns = states if table.G is None else numbered("disturbance", G.shape[1])
    w_max = vector("robust.w_max", table.w_max, columns)
    try:
        return Robust(plant.process.hold(G)[1], w_max)
    except OverflowError:
        raise Fault("robust.G", "overflows when it is sampled; check its units") from None


def check_room(config: Config) -> None:
    """Refuse a bound under which the plant could rest nowhere."""
    if config.robust is None:
        return
    system = scale(config)
    factor = _largest_factor(system)
    if factor >= 1:
        return
    fits = [_rounded_down(factor * bound) for bound in config.robust.w_max.tolist()]
    worst = max(limit_costs(config, system), key=lambda cost: cost.share or 0.0)
    taken = f" ({worst.name} would lose {worst.share:.0%} of its room)" if worst.share else ""
    raise Fault(
        "robust.w_max",
        f"leaves no room inside the limits{taken}; the largest that fits is "
        f"{fits[0] if len(set(fits)) == 1 else fits}. For more, widen the limits, or change the "
        "weights: dearer moves spare the inputs' limits, and cheaper ones the states'",
    )


def _largest_factor(system: System) -> float:
    """On w_max, up to one. It is one too if the limits leave no rest even with no disturbance."""
    limits, rates = system.limits, system.rates
    at_rest = limits.matrix @ system.steady_states()
    rows = np.vstack([at_rest, -at_rest, np.zeros((system.m, at_rest.shape[1]))])
    reserve = np.r_[limits.reserve, limits.reserve, rates.reserve]
    room = np.r_[
        limits.upper - limits.sigma, -limits.lower - limits.sigma, rates.upper - rates.sigma
    ]
    finite, unit = np.isfinite(room), max(float(reserve.max()), 1.0)
    found = scipy.optimize.linprog(
        np.append(np.zeros(rows.shape[1]), -1.0),
        A_ub=np.column_stack([rows, reserve / unit])[finite],
        b_ub=room[finite],
        bounds=[*[(None, None)] * rows.shape[1], (0, min(unit, _AMPLE))],
    )
    return 1.0 if found.fun is None or not found.success else -float(found.fun) / unit


def _rounded_down(value: float) -> float:
    """To three digits."""
    if value <= 0:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / digit * (1 - 1e-9)) * digit:.3g}")
