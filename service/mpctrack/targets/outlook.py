"""Where a loop will settle if the present disturbances stay."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference
from mpctrack.targets.compensation import Compensator
from mpctrack.targets.nonlinear.target import RestTarget, rest_under
from mpctrack.targets.rests import Chooser
from mpctrack.targets.target import Signals, Target, as_signals, tidy


def reachable_under(
    design: Design, target: Target, disturbance: ArrayLike, v: ArrayLike | None = None
) -> Signals | None:
    """`target.reachable` under the estimated disturbances, as `Move.disturbance` has them, and the
    measured ones. Of a path, only its end. None if no legal input can balance them."""
    plant, system = design.config.plant, design.system
    with np.errstate(all="ignore"):  # an absurd disturbance overflows, and nothing is then found
        measured = np.asarray(plant.v_op if v is None else v, float) - plant.v_op
        d = np.append(np.asarray(disturbance, float), measured) / system.disturbance_unit
        if not d.any() and target.preview is None:
            return target.reachable
        if isinstance(target, RestTarget):
            return rest_under(design, target, disturbance, measured + plant.v_op)
        settled = _settled(design, target, d)
    if settled is None:
        return None
    settled = system.outward(settled)
    return as_signals(replace(settled, table=tidy(settled.table, system)), plant)


def _settled(design: Design, target: Target, d: Array) -> Reference | None:
    if target.steering is not None and not target.steering.is_ramp_alone:
        rest = Chooser(target.steering.goal).settled(d)
        return None if rest is None else Reference("setpoint", rest[None])
    asked, finder = target.course, design.moving
    if finder is None or target.asked.shape in ("setpoint", "path"):
        asked, finder = Reference("setpoint", asked.mean[None]), design.steady
    shifted = np.zeros(asked.table.shape)
    Compensator(target.compensation, asked, d, shifted, np.zeros(0)).run()
    return finder.nearest(replace(asked, table=shifted), d)
