"""Rounds the plan of an input that has levels: sum-up rounding (Sager), with a least dwell time.

The input takes the level that keeps the sum of what it was asked for, less what it gave, nearest to
zero. So its mean is the one that the controller asked for, as under pulse-width modulation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config

FREE = 2**30  # samples: longer than any dwell time

RELAY = np.dtype(
    [
        ("level", np.float64),  # the last that was issued, or NaN
        ("dwell", np.int64),  # for how many samples it has been
        ("owed", np.float64),  # the sum
    ]
)


class Relays(NamedTuple):
    """An entry for each input, or none if no input has levels. In the user's units."""

    hold: Indices  # the least dwell, or zero for an input with no levels
    levels: Array  # (m, the most that any has): a shorter row repeats its last
    states: NDArray[Any]  # RELAYs
    asked: Array  # (m, rows): the plan before it was rounded


def relays(config: Config, rows: int) -> Relays:
    limits = config.limits
    count, most = len(limits.levels), max(map(len, limits.levels), default=0)
    levels = [
        np.pad(own, (0, most - len(own)), "edge" if len(own) else "constant")
        for own in limits.levels
    ]
    states = np.array([(np.nan, FREE, 0.0)] * count, RELAY)
    hold = limits.hold_samples(config.plant.dt)
    return Relays(hold, np.array(levels).reshape(count, most), states, np.zeros((count, rows)))


@inline
def nearest_level(relays: Relays, i: int, value: float) -> float:
    levels, best = relays.levels[i], relays.levels[i, 0]
    for j in range(1, len(levels)):
        if abs(levels[j] - value) < abs(best - value):
            best = levels[j]
    return float(best)


@inline
def note(relays: Relays, i: int, previous: float) -> None:
    """Take the plant's word for the last move. If that is news, the level has just changed."""
    state, level = relays.states[i], nearest_level(relays, i, previous)
    if level != state.level and not math.isnan(state.level):
        state.dwell, state.owed = 1, 0.0
    state.level = level


@inline
def round_plan(relays: Relays, i: int, largest_step: float, plan: Array) -> None:
    """Write column i of the plan from what was asked, and issue its first row."""
    state, levels, asked = relays.states[i], relays.levels[i], relays.asked[i]
    level, dwell, owed = state.level, state.dwell, state.owed
    for k in range(len(plan)):
        before, staying = level, owed + asked[k] - level
        least = abs(staying)
        for j in range(len(levels) if dwell >= relays.hold[i] else 0):
            first = abs(owed + asked[k] - levels[j])
            if first < least and abs(levels[j] - before) <= largest_step:
                beyond = _overshoot(asked, k, relays.hold[i], levels[j], owed, staying > 0)
                if beyond < least:
                    level, least = levels[j], max(first, beyond)
        dwell = min(dwell + 1, FREE) if level == before else 1
        owed += asked[k] - level
        plan[k, i] = level
        if k == 0:
            state.level, state.dwell, state.owed = level, dwell, owed


@inline
def _overshoot(
    asked: Array, first: int, hold: int, level: float, owed: float, rises: bool
) -> float:
    """How far the sum passes zero while a new level has to be held."""
    farthest = 0.0
    for k in range(first, first + hold):
        owed += asked[min(k, len(asked) - 1)] - level
        farthest = max(farthest, -owed if rises else owed)
    return farthest
