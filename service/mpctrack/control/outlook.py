"""Where a loop will settle if the present disturbances stay."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference
from mpctrack.model.sizes import FARTHEST
from mpctrack.targets.calculation import Calculator, Ports, Projectors
from mpctrack.targets.filling import nearest_steady_state
from mpctrack.targets.nonlinear.target import NonlinearTarget, steady_under
from mpctrack.targets.setpoints import settled_under
from mpctrack.targets.space import Space
from mpctrack.targets.target import Aim, Signals, Target, as_signals, tidy


def reachable_under(
    design: Design,
    target: Target,
    disturbance: ArrayLike,
    v: ArrayLike | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Signals | None:
    """`target.reachable` under the estimated disturbances, as `Move.disturbance` has them, and the
    measured ones. Of a path, only its end. None if no legal input can balance them."""
    if target.schedule is not None:  # it depends on the whole forecast, so the plan shows it
        return target.reachable
    plant, system = design.config.plant, design.system
    with np.errstate(all="ignore"):  # an absurd disturbance overflows, and nothing is then found
        measured = np.asarray(plant.v_op if v is None else v, float) - plant.v_op
        d = np.append(np.asarray(disturbance, float), measured) / system.disturbance_unit
        if design.dynamics is not None:
            assert isinstance(target, NonlinearTarget)
            model = design.dynamics.model
            return steady_under(model, target, disturbance, measured + plant.v_op, parameters)
        if not d.any() and target.preview is None:
            return target.reachable
        assert target.aim is not None
        settled = _settled(design.space, target.aim, d) if all(abs(d) < FARTHEST) else None
    if settled is None:
        return None
    settled = system.outward(settled)
    return as_signals(replace(settled, table=tidy(settled.table, system)), plant)


def _settled(space: Space, aim: Aim, d: Array) -> Reference | None:
    if aim.plain is None:
        assert aim.steered is not None
        found = settled_under(space, aim.steered, aim.goal, d)
        return None if found is None else Reference("setpoint", found[None])
    asked, none = aim.asked, np.zeros(0)
    ports = Ports(none, d, none, aim.goal, aim.goal, np.zeros(len(asked.mean)), none)
    calculator = Calculator(aim.plain, ports, Projectors())
    calculator.start(asked.mean, aim.within_limits, aim.promised)
    calculator.solve()
    if asked.shape == "setpoint":
        found = nearest_steady_state(space, ports.target, d)
        return None if found is None else Reference("setpoint", found[None])
    shifted = asked.table + np.outer(asked.level, ports.target - asked.mean)
    assert space.moving is not None
    return space.moving.nearest(replace(asked, table=shifted), d)
