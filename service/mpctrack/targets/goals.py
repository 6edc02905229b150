"""Prepares a set-point that has zones, ramps or prices."""

from dataclasses import replace

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference, Wish
from mpctrack.model.system import System
from mpctrack.targets.coasting import coasting
from mpctrack.targets.compensation import watched
from mpctrack.targets.filling import filled_target, spread, target_at
from mpctrack.targets.floor import check_floor
from mpctrack.targets.kept import kept
from mpctrack.targets.rests import Choices, Chooser, Goal
from mpctrack.targets.target import Steering, Target, tidy


def steered_target(design: Design, wish: Wish) -> Target:
    system, given = design.system, wish.given[0]
    zoned = np.zeros(len(given), bool)
    if wish.zones is not None:
        zoned |= np.isfinite(wish.zones).any(axis=0)
    ends = _ends(system, wish, zoned)
    rates = None if wish.rates is None else system.augmented.spread(wish.rates, np.inf)
    ramped = np.zeros(len(system.unit), bool) if rates is None else np.isfinite(rates)
    pattern = spread(system, given & ~zoned), spread(system, zoned), ramped
    choices = kept(design, lambda: Choices(system, *pattern), "choices", *pattern)

    downhill = gains = None
    if wish.prices is not None and wish.prices.any():
        prices = system.augmented.spread(wish.prices / abs(wish.prices).max()) * system.unit
        if (downhill := choices.downhill(prices)) is not None:
            check_floor(design, choices, ends, prices)
    if downhill is None and zoned.any():
        gains = kept(design, lambda: coasting(system, choices), "coasting", *pattern)
    goal = Goal(choices, ends, downhill)

    is_ramp_alone = wish.zones is None and wish.prices is None
    target = filled_target(design, wish) if is_ramp_alone else _chosen(design, wish, goal)
    steering = Steering(
        goal,
        rates,
        gains,
        watched(system, spread(system, given) & target.admissible),
        is_ramp_alone,
    )
    cost = None if wish.prices is None else float(wish.prices @ target.settled.table[0])
    return replace(target, zones=wish.zones, steering=steering, cost=cost)


def _ends(system: System, wish: Wish, zoned: Mask) -> Array:
    ends = np.where(wish.given, wish.reference.table, [[-np.inf], [np.inf]])
    if wish.zones is not None:
        ends[:, zoned] = wish.zones[:, zoned]
    low, high = (
        system.augmented.spread(end, far) for end, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    return np.asarray((np.array([low, high]) - system.origin) / system.unit)


def _chosen(design: Design, wish: Wish, goal: Goal) -> Target:
    """What is asked is then the point of each zone that is nearest to the chosen rest."""
    system = design.system
    rest = Chooser(goal).settled(np.zeros(system.Bd.shape[1]))
    if rest is None:
        raise InputError("x: the reference is too far outside the limits to compute with", "x")
    asked, settled = (Reference("setpoint", z[None]) for z in (np.clip(rest, *goal.ends), rest))
    table = wish.reference.table
    if wish.zones is not None:
        inside = np.clip(tidy(system.outward(asked).table, system), *wish.zones)
        table = np.where(np.isfinite(wish.zones).any(axis=0), inside, table)
    wish = replace(wish, reference=replace(wish.reference, table=table))
    return target_at(design, wish, asked, settled, within_limits=False)
