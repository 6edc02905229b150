"""Fills in what a reference does not name, inside the limits, and finds the reachable reference.

The offset cost weighs filled-in signals like named ones. So they have to be filled in with values
that the plant can really take, or they would drag the named ones away. All is in internal units.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from mpctrack.formulations import FORMULATIONS
from mpctrack.formulations.builder import root
from mpctrack.jit import Box, bind, boxed, entry
from mpctrack.jit.algebra import copy
from mpctrack.jit.triplets import triplets
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.reference import Reference, Shape
from mpctrack.model.system import System
from mpctrack.model.tuning import Kind
from mpctrack.targets import rules
from mpctrack.targets.calculation import SAME, Projectors, is_near
from mpctrack.targets.projection import LIGHTEST, Metric, Objective, Projection, answer, pose
from mpctrack.targets.reachable import Reachable
from mpctrack.targets.space import Space

FOLLOWERS: dict[Shape, Kind] = {"setpoint": "mpct", "periodic": "periodic", "harmonic": "hmpc"}

_MUCH_NEARER = 0.5  # short of this gain in the named signals, the plain fill-in stands
# The error in the named signals that is worth the whole range of another one. It is large enough
# that the inputs do not chase the rounding in a period's last digit.
_SHARE_OF_AMPLITUDE = 0.03


class Search(Protocol):
    """Each method looks for an admissible reference near the one that is `asked`. It returns
    whether there is one, and only then writes `out`. Tables are flat."""

    asked: Array

    def nearest(self, out: Array) -> bool:
        """By the offset weights."""

    def keeping_named(self, out: Array) -> bool:
        """The same, with the named entries as they are. False if they leave no choice."""

    def nearest_in_named(self, out: Array) -> bool:
        """With weights that all but ignore the other entries."""


class Filling:
    """`run` takes `asked` as the dynamics alone fill it in, and improves on that."""

    def __init__(self, search: Search, given: Mask, is_free: bool) -> None:
        """`is_free` if having far to go in the other signals costs the named ones no time."""
        self._search, self._given, self._is_free = search, given, is_free
        self.asked = search.asked
        self.settled, self._other = np.zeros(len(given)), np.zeros(len(given))
        self.admissible = True
        self.named_first = True  # whether the filled-in signals leave the named ones free

    def run(self) -> bool:
        """Returns False if nothing is admissible, or the numbers are too large to tell."""
        search, asked, settled = self._search, self.asked, self.settled
        if not search.nearest(settled):
            return False
        self.named_first = True
        if not is_near(asked, settled, SAME) and search.keeping_named(settled):
            asked[:] = settled
        self._take_others(settled, self._other)
        if not is_near(asked, self._other, SAME):
            self._put_named_first()
        self.admissible = is_near(asked, settled, SAME)
        return True

    def _put_named_first(self) -> None:
        settled, other = self.settled, self._other
        other[:] = settled
        self._search.nearest_in_named(other)
        self.named_first = self._is_free or self._miss(other) < _MUCH_NEARER * self._miss(settled)
        if self.named_first:
            self._take_others(other, self.asked)
            settled[:] = other
            self._search.nearest(settled)

    def _take_others(self, others: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] = self.asked[i] if self._given[i] else others[i]

    def _miss(self, found: Array) -> float:
        squares = 0.0
        for i in range(len(found)):
            if self._given[i]:
                squares += (found[i] - self.asked[i]) ** 2
        return math.sqrt(squares)


class _Query(NamedTuple):
    projection: Projection
    asked: Array
    origin: Array
    boxed: Indices  # for each boxed entry: the signal that it keeps, or -1


class SteadySearch:
    """For set-points. `origin` is a steady state under the disturbance, if there is one."""

    def __init__(self, space: Space, given: Mask, projectors: Projectors) -> None:
        self.asked, self.origin = np.zeros(len(given)), np.zeros(len(given))
        projector, shown = projectors.on(space.region), space.system.augmented.shown
        offset = space.kept(lambda: Metric(triplets(root(space.system.offset).T)), "offset")
        self._by_offset = Objective(projector, offset)
        self._by_named = Objective(projector, rules.plain(space, given).metric, self.asked)
        self._has_choice = space.completer.leaves_choice(
            Reference("setpoint", self.asked[None]), given[None]
        )
        query = _Query(projector.data, self.asked, self.origin, np.where(given[shown], shown, -1))
        box, self._found = boxed(query), projector.data.nearest
        self._pose, self._answer = bind(_pose, box), bind(_answer, box)

    def nearest(self, out: Array) -> bool:
        return self._solve(self._by_offset, False, out)

    def keeping_named(self, out: Array) -> bool:
        return self._has_choice and self._solve(self._by_offset, True, out)

    def nearest_in_named(self, out: Array) -> bool:
        return self._solve(self._by_named, False, out)

    def _solve(self, objective: Objective, keeps_named: bool, out: Array) -> bool:
        objective.renew()  # also so that the answer does not depend on earlier ones
        self._pose(keeps_named)
        is_found = objective.solve()
        self._answer()
        if is_found:
            out[:] = self._found
        return is_found


@entry
def _pose(box: Box[_Query], keeps_named: bool) -> None:
    query, projection = box.value, box.value.projection
    copy(query.asked, projection.wanted)
    copy(query.origin, projection.origin)
    for j in range(len(query.boxed)):
        if keeps_named and query.boxed[j] >= 0:
            projection.low[j] = projection.high[j] = query.asked[query.boxed[j]]
    pose(projection)
    for j in range(len(query.boxed)):
        projection.low[j], projection.high[j] = -math.inf, math.inf


@entry
def _answer(box: Box[_Query]) -> None:
    answer(box.value.projection)


class MotionSearch:
    """For periodic and harmonic references. Its last two programs are seldom of use twice."""

    def __init__(self, space: Space, like: Reference, given: Mask) -> None:
        self._space, self._given = space, given
        self._reference = replace(like, table=like.table.copy())
        self._stated = FORMULATIONS[FOLLOWERS[like.shape]].stated
        self.asked = self._reference.table.reshape(-1)

    def nearest(self, out: Array) -> bool:
        assert self._space.moving is not None
        return _written(self._space.moving.nearest(self._reference), out)

    def keeping_named(self, out: Array) -> bool:
        if not self._space.completer.leaves_choice(self._reference, self._given):
            return False
        finder = Reachable(self._stated(self._space.system), self._given)
        return _written(finder.nearest(self._reference), out)

    def nearest_in_named(self, out: Array) -> bool:
        asked = self._reference
        still = np.where(self._given, asked.table, np.outer(asked.level, asked.mean))
        finder = Reachable(self._stated(self._lightened()))
        return _written(finder.nearest(replace(asked, table=still)), out)

    def _lightened(self) -> System:
        """As a `Metric` with named signals, row by row of the table."""
        system, asked, given = self._space.system, self._reference, self._given
        farthest = np.maximum(system.span, np.abs(asked.table).max(axis=0))
        extent = np.where(system.is_limited, system.span, farthest)
        swing = np.abs(asked.table - np.outer(asked.level, asked.mean))
        error = max(
            _SHARE_OF_AMPLITUDE * swing[given].max(initial=0.0),
            rules.SHARE_OF_SPAN * system.span[given.any(axis=0)].min(initial=1.0),
        )
        factors = np.where(given, 1.0, np.clip(error / extent, LIGHTEST, 1.0))
        offset, swing = (
            rules.counted(weight, given[row]) * np.outer(factors[row], factors[row])
            for weight, row in ((system.offset, 0), (system.swing, -1))
        )
        return replace(system, offset=offset, swing=swing)


def steady_filling(space: Space, given: Mask, projectors: Projectors) -> Filling:
    # Under the equality, a set-point moves slowly where it has far to go in the other signals.
    is_free = space.system.tuning.terminal == "lqr"
    return Filling(SteadySearch(space, given, projectors), given, is_free)


def nearest_steady_state(
    space: Space, asked: Array, disturbance: Array | None = None
) -> Array | None:
    """By the offset weights. None if there is none inside the limits."""
    search, found = SteadySearch(space, np.ones(len(asked), bool), Projectors()), asked.copy()
    search.asked[:] = asked
    if disturbance is not None:
        search.origin[:] = disturbance @ space.balance
    return found if search.nearest(found) else None


def _written(found: Reference | None, out: Array) -> bool:
    if found is not None:
        out[:] = found.table.ravel()
    return found is not None
