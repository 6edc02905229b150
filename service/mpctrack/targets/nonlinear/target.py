"""From a set-point to the equilibrium of the true equations that the loop will reach."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mpctrack.control.design import Design
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference, Wish
from mpctrack.model.status import Status
from mpctrack.targets.nonlinear.equilibrium import Goal, Rests, operating_point
from mpctrack.targets.target import Signals, Target, as_signals, tidy

_OR_LINEARISE = "or set controller.nonlinear = false to use the linearisation"


@dataclass(frozen=True, eq=False, kw_only=True)
class RestTarget(Target):
    """It has no `compensation`, since the loop finds its rest anew as the disturbances change.

    Its own fields are in internal units.
    """

    goal: Goal = field(repr=False)
    rest: Array = field(repr=False)
    rates: Array | None = field(repr=False)  # per sample


def rest_target(design: Design, wish: Wish) -> RestTarget:
    _refuse_others(wish)
    system, plant, stated = design.system, design.config.plant, wish.reference.table
    named = wish.given.copy()
    if "u" not in wish.document:  # a full x implies u_op, which holds no other state at rest
        named[:, plant.columns["u"]] = False
    given = system.augmented.spread(named[0].astype(float)) > 0
    inward = system.inward(wish.reference).table[0]
    goal = Goal(np.where(given, inward, operating_point(system)), given)
    assert design.dynamics is not None
    rests = Rests(system, design.dynamics.model, plant.v_op)
    rest = rests.search(goal)
    if rest is None:
        key = next(key for key in ("y", "x", "u") if key in wish.document)
        raise InputError(
            f"{key}: no equilibrium inside the limits was found for this set-point; "
            "ask for one that is nearer to where the equations hold",
            key,
        )
    admissible, reached = rests.meets(goal, rest), _outward(design, rest).table
    asked = Reference("setpoint", np.where(named, stated, reached))
    settled = Reference("setpoint", asked.table.copy() if admissible else reached)
    unit = system.unit[system.augmented.shown]
    return RestTarget(
        reference=wish.document,
        admissible=admissible,
        reachable=as_signals(Reference("setpoint", settled.table.copy()), plant),
        asked=asked,
        settled=settled,
        course=system.inward(asked),
        compensation=cast(Any, None),
        goal=goal.about(rest),
        rest=rest,
        rates=None if wish.rates is None else system.augmented.spread(wish.rates / unit, np.inf),
    )


def rest_under(design: Design, target: RestTarget, loads: ArrayLike, v: Array) -> Signals | None:
    """None if no equilibrium inside the limits balances these disturbances."""
    assert design.dynamics is not None
    rests = Rests(design.system, design.dynamics.model, v, np.array(loads, float))
    rests.weigh(target.goal.given)
    rests.asked[:], rests.rest[:] = target.goal.asked, target.rest
    if rests.improve(np.inf) is Status.FALLBACK or not rests.keeps_limits:
        return None
    return as_signals(_outward(design, rests.rest), design.config.plant)


def _outward(design: Design, rest: Array) -> Reference:
    table = design.system.outward(Reference("setpoint", rest[None])).table
    return Reference("setpoint", tidy(table, design.system))


def _refuse_others(wish: Wish) -> None:
    shape = wish.reference.shape
    for key, what, is_asked in (
        ("kind", f"a {shape} reference" if shape != "path" else "a path", shape != "setpoint"),
        ("prices", "prices", wish.prices is not None),
        (next((k for k in "yxu" if k in wish.document), "x"), "a zone", wish.zones is not None),
    ):
        if is_asked:
            raise InputError(
                f"{key}: a nonlinear loop cannot follow {what}; give a set-point, with a ramp if "
                f"need be, {_OR_LINEARISE}",
                key,
            )
