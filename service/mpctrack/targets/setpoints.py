"""Prepares a set-point, or a motion that repeats."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.model.system import System
from mpctrack.targets import rules
from mpctrack.targets.calculation import SAME, Calculator, Method, Ports, Projectors, is_near
from mpctrack.targets.filling import Filling, MotionSearch, steady_filling
from mpctrack.targets.floor import check_floor
from mpctrack.targets.space import Space
from mpctrack.targets.target import Aim, Target, as_signals, tidy


class Filled(NamedTuple):
    """In internal units."""

    asked: Reference  # with every signal filled in
    settled: Reference  # the optimal reachable reference for that
    named_first: bool


def setpoint_target(space: Space, request: ReferenceRequest) -> Target:
    system, given = space.system, space.system.spread(request.given)
    if request.zones is None and request.prices is None:
        target = target_at(space, request, fill_in(space, system.inward(request.reference), given))
        if request.rates is None:
            return target
        assert target.aim is not None
        aim = target.aim._replace(steered=_freedom(space, request).method(None))
    else:
        target, aim = _steered(space, request)
    if request.rates is not None:
        paced = np.zeros(len(request.rates), bool) if request.paced is None else request.paced
        rates = system.augmented.spread(request.rates, np.inf)
        aim = aim._replace(rates=rates, paced=system.spread(paced))
    return replace(target, aim=aim)


def fill_in(space: Space, stated: Reference, given: Mask) -> Filled:
    asked = space.completer.complete(stated, given)
    # The best periodic or harmonic answer to a set-point is a steady state, by symmetry.
    if asked.shape != "setpoint":
        return _filled(Filling(MotionSearch(space, asked, given), given.ravel(), False), asked)
    make = partial(steady_filling, space, given[0].copy(), Projectors())
    with space.borrowed(make, "filling", given) as filling:
        return _filled(filling, asked)


def _filled(filling: Filling, asked: Reference) -> Filled:
    filling.asked[:] = asked.table.ravel()
    if not filling.run():
        raise InputError("x: the reference asks for a motion too large to compute with", "x")
    tables = (each.reshape(asked.table.shape).copy() for each in (filling.asked, filling.settled))
    asked, settled = (replace(asked, table=table) for table in tables)
    return Filled(asked, settled, bool(filling.named_first))


def target_at(space: Space, request: ReferenceRequest, filled: Filled) -> Target:
    system, (asked, settled, named_first) = space.system, filled
    admissible = is_near(asked.table.ravel(), settled.table.ravel(), SAME)
    table = np.where(
        request.given, request.reference.table, tidy(system.outward(asked).table, system)
    )
    reached = table if admissible else tidy(system.outward(settled).table, system)
    aim = plain_aim(space, asked, settled, system.spread(request.given)[0])
    return Target(
        reference=request.document,
        admissible=admissible,
        reachable=as_signals(replace(asked, table=reached.copy()), space.plant),
        asked=replace(asked, table=table),
        settled=replace(asked, table=reached),
        aim=aim._replace(within_limits=named_first, promised=admissible),
    )


def plain_aim(space: Space, asked: Reference, settled: Reference, given: Mask) -> Aim:
    """Of a motion, only the mean is held against a disturbance."""
    return Aim(
        asked,
        settled,
        np.where(given, asked.mean, [[-np.inf], [np.inf]]),
        rules.plain(space, given),
    )


def settled_under(space: Space, method: Method, goal: Array, disturbance: Array) -> Array | None:
    """Where zones and prices bring a loop that starts at the operating point."""
    size, none = goal.shape[1], np.zeros(0)
    ports = Ports(np.zeros(size), disturbance, none, goal, goal, np.zeros(size), none)
    return ports.target if Calculator(method, ports, Projectors()).settle() else None


def _steered(space: Space, request: ReferenceRequest) -> tuple[Target, Aim]:
    """What is asked is then the point of each zone that is nearest to the chosen steady state."""
    system, freedom, goal, prices = (
        space.system,
        _freedom(space, request),
        ends_of(space.system, request),
        None,
    )
    if request.prices is not None and request.prices.any():
        prices = system.augmented.spread(request.prices / abs(request.prices).max()) * system.unit
    method = freedom.method(prices)
    if prices is not None and len(method.rule.downhill):
        check_floor(space, freedom.spare, goal, prices)
    found = settled_under(space, method, goal, np.zeros(len(space.balance)))
    if found is None:
        raise InputError("x: the reference is too far outside the limits to compute with", "x")
    asked, settled = (Reference("setpoint", z[None]) for z in (np.clip(found, *goal), found))
    table = request.reference.table
    if request.zones is not None:
        inside = np.clip(tidy(system.outward(asked).table, system), *request.zones)
        table = np.where(request.zoned, inside, table)
    stated = replace(request, reference=replace(request.reference, table=table))
    target = target_at(space, stated, Filled(asked, settled, False))
    cost = None if request.prices is None else float(request.prices @ target.settled.table[0])
    aim = Aim(asked, settled, goal, None, method, promised=target.admissible)
    return replace(target, zones=request.zones, prices=request.prices, cost=cost), aim


def _freedom(space: Space, request: ReferenceRequest) -> rules.Freedom:
    ramped = (
        np.zeros(len(request.zoned), bool) if request.rates is None else np.isfinite(request.rates)
    )
    masks = [
        space.system.spread(each)
        for each in (request.given[0] & ~request.zoned, request.zoned, ramped)
    ]
    return space.kept(lambda: rules.Freedom(space, *masks), "freedom", *masks)


def ends_of(system: System, request: ReferenceRequest) -> Array:
    ends = np.where(request.given, request.reference.table, [[-np.inf], [np.inf]])
    if request.zones is not None:
        ends = np.where(request.zoned, request.zones, ends)
    low, high = system.augmented.spread(ends[0], -np.inf), system.augmented.spread(ends[1], np.inf)
    return np.asarray((np.array([low, high]) - system.origin) / system.unit)
