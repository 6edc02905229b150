"""From a set-point to the steady state of the true equations that the loop will reach."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.solvers.sqp.model import Model
from mpctrack.targets.floor import no_floor
from mpctrack.targets.nonlinear.choice import Chooser
from mpctrack.targets.nonlinear.equilibrium import Goal, SteadyStates, operating_point
from mpctrack.targets.nonlinear.trajectory import Trajectory
from mpctrack.targets.setpoints import ends_of
from mpctrack.targets.target import Signals, Target, as_signals, tidy

_MOST_PASSES = 200
_NO_FLOOR = 1e4  # spans


class Steady(NamedTuple):
    """A set-point, in internal units."""

    goal: Goal
    found: Array  # where the loop settles if there is no disturbance
    is_steady: bool  # else `found` is only what was asked, as of a batch that is under way
    is_met: bool
    ends: Array  # (2, signals): equal for a value, and infinite where nothing is asked
    is_open: bool = False  # whether it has zones or prices, so that there is a choice
    prices: Array | None = None
    rates: Array | None = None  # per sample, in the user's units
    paced: Mask | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearTarget(Target):
    named: Mask = field(repr=False)  # over the system's signals
    steady: Steady | None = field(repr=False)  # of a set-point, or of a path's end
    trajectory: Trajectory | None = field(repr=False, default=None)
    length: int = 0  # of a path, in samples, after which its end takes over
    # The first part of a path, for a plant that is already moving:
    head: Trajectory | None = field(repr=False, default=None)


def named_in(model: Model, request: ReferenceRequest) -> Mask:
    """Over the user's signals. A full x implies u_op, which holds no other state steady."""
    named, parts = (
        request.given[0].copy(),
        [request.document, *map(request.document.get, ("center", "sin", "cos"))],
    )
    named[model.config.plant.columns["u"]] &= any("u" in part for part in parts if part)
    return np.asarray(named)


def setpoint_target(model: Model, request: ReferenceRequest) -> NonlinearTarget:
    system, named = model.system, named_in(model, request)
    steady = steady_state(model, request, named)
    reached = outward(model, steady.found)
    stated = request.reference.table[0]
    if request.zones is not None:
        stated = np.where(request.zoned, np.clip(reached, *request.zones), stated)
    asked = np.where(named, stated, reached)
    settled = asked.copy() if steady.is_met else reached
    if request.rates is not None:
        paced = np.zeros(len(named), bool) if request.paced is None else request.paced
        rates = system.augmented.spread(request.rates, np.inf)
        steady = steady._replace(rates=rates, paced=system.spread(paced))
    return NonlinearTarget(
        reference=request.document,
        admissible=steady.is_met,
        reachable=as_signals(Reference("setpoint", settled[None].copy()), model.config.plant),
        asked=Reference("setpoint", asked[None]),
        settled=Reference("setpoint", settled[None]),
        cost=None if request.prices is None else float(request.prices @ settled),
        zones=request.zones,
        named=steady.goal.given,
        steady=steady,
    )


def steady_state(model: Model, request: ReferenceRequest, named: Mask) -> Steady:
    """For a set-point."""
    system, finder, start = model.system, SteadyStates(model), operating_point(model.system)
    given = system.spread(named)
    ends = np.where(given, ends_of(system, request), [[-np.inf], [np.inf]])
    goal, prices = Goal(np.clip(start, *ends), given), None
    if request.prices is not None and request.prices.any():
        prices = system.augmented.spread(request.prices / abs(request.prices).max()) * system.unit
    is_open = request.zones is not None or prices is not None

    can_settle = model.config.plant.stabilisable or finder.holds_at(start)
    found = finder.search(goal) if can_settle else None
    if found is None and not model.config.plant.stabilisable and prices is None:
        low, high = (end[: len(start)] * system.span for end in system.limits.interior)
        found = np.clip(goal.asked, low, high)
        return Steady(goal, found, False, finder.meets(goal, found), ends, is_open)
    if found is None:
        key = next(key for key in ("y", "x", "u", "prices") if key in request.document)
        raise InputError(
            f"{key}: no equilibrium inside the limits was found for this set-point; "
            "ask for one that is nearer to where the equations hold",
            key,
        )
    if is_open:
        finder.weigh(given)
        finder.found[:] = found
        if (
            Chooser(system, finder, ends, prices).choose(start, ends, _MOST_PASSES, np.inf)
            is not None
        ):
            found = finder.found.copy()
        if prices is not None and (abs(found) / system.span).max() > _NO_FLOOR:
            raise no_floor(model.config.plant, system, prices, found)
        goal = Goal(np.clip(found, *ends), given)
    return Steady(goal.about(found), found, True, finder.meets(goal, found), ends, is_open, prices)


def steady_under(
    model: Model,
    target: NonlinearTarget,
    disturbance: ArrayLike,
    v: Array,
    parameters: Mapping[str, float] | None,
) -> Signals | None:
    """Where a set-point, or a path's end, takes the plant under these estimates. None if no steady
    state inside the limits balances them. A motion that repeats stays as it is."""
    plant, steady, givens = model.config.plant, target.steady, model.nominal(0)
    if steady is None:
        return target.reachable
    found, nominal, count = (
        steady.found,
        model.estimates,
        len(model.estimates) - len(plant.parameters),
    )
    givens.measured[:], givens.estimates[:count] = v, np.asarray(disturbance, float)
    for i, name in enumerate(plant.parameters, start=count):
        givens.estimates[i] = (parameters or {}).get(name, nominal[i])
    if (givens.estimates == nominal).all() and (v == plant.v_op).all():
        if target.trajectory is None:
            return target.reachable
    elif plant.stabilisable:
        finder = SteadyStates(model, givens)
        finder.weigh(steady.goal.given)
        finder.asked[:], finder.found[:], found = steady.goal.asked, steady.found, finder.found
        if steady.is_open:
            chooser = Chooser(model.system, finder, steady.ends, steady.prices)
            is_found = chooser.choose(steady.found, steady.ends, _MOST_PASSES, np.inf) is not None
        else:
            is_found = finder.improve(np.inf)
        if not (is_found and finder.keeps_limits):
            return None
    return as_signals(Reference("setpoint", outward(model, found)[None]), plant)


def outward(model: Model, signals: Array) -> Array:
    """From a row of the system's signals to the user's."""
    system = model.system
    return tidy((system.origin + system.unit * signals)[system.augmented.shown], system)
