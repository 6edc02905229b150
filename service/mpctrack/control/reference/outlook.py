"""Where a loop will settle if the present disturbances stay."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mpctrack.control.design import Design
from mpctrack.control.reference.target import Signals, Target, as_signals, tidy


def reachable_under(
    design: Design, target: Target, disturbance: ArrayLike, v: ArrayLike | None = None
) -> Signals | None:
    """`target.reachable` under the estimated disturbances, as `Move.disturbance` has them, and the
    measured ones. None if no legal input can balance them."""
    plant, system = design.config.plant, design.system
    with np.errstate(all="ignore"):  # an absurd disturbance overflows, and nothing is then found
        measured = np.asarray(plant.v_op if v is None else v, float) - plant.v_op
        d = np.append(np.asarray(disturbance, float), measured) / system.disturbance_unit
        if not d.any():
            return target.reachable
        asked, finder = target.course, design.moving
        if finder is None or target.asked.shape == "setpoint":
            asked, finder = replace(asked, shape="setpoint", table=asked.mean[None]), design.steady
        shift = target.compensation.open()(d)
        table = finder.open()(asked.table + np.outer(asked.level, shift), d)
    if table is None:
        return None
    settled = system.outward(replace(asked, table=table))
    return as_signals(replace(settled, table=tidy(settled.table, system)), plant)
