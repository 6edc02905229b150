"""The steady-state target calculation of each sample (Muske and Rawlings, 1993).

Of the steady states under the present disturbances, it takes those that keep the limits; of those,
the ones that meet the values and zones best; then the cheapest; and then the one nearest to an
*anchor*. A `Rule` holds all that differs between references. All is in internal units.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import Box, bind, boxed, entry, inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, fill
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.targets.projection import (
    Metric,
    Objective,
    Projection,
    Projector,
    Region,
    answer,
    pose,
)

SAME = 1e-7

_MOST_PASSES, _SETTLED = 200, 1e-11
_NEAR = 0.02  # of a zone's width, or of its signal's span if that is less

STATE = np.dtype(
    [
        ("has_anchor", np.bool_),
        ("within_limits", np.bool_),  # whether the limits may move the signals that are not named
        ("promised", np.bool_),  # whether the reference is admissible, so that a miss is news
        ("is_returning", np.bool_),  # to a zone that a signal has left
        ("is_settling", np.bool_),  # whether it runs with no plant
    ]
)


class Rule(NamedTuple):
    """Each matrix has a row of signals for each entry of what it multiplies. One that a reference
    has no use for has no rows."""

    # The anchor of a plain set-point is the filled-in reference. Otherwise it is the last target,
    # as it would be with no disturbance, so that a disturbance alone does not move the inputs.
    is_steered: bool
    exact: Indices  # the signals that have a value
    zoned: Indices
    adjustable: Mask  # those that the limits may move
    balance: Array  # a steady state under each disturbance
    gain: Array  # the anchor's shift for each disturbance
    with_inputs: Array  # the steady state with given inputs: the first anchor
    follow: Array  # for the state's distance: moves the anchor along the integrators in a zone
    meet: Array  # for the exact signals' errors: the least change that removes them
    downhill: Array  # one row: a long step down the prices
    release: Array  # for the state's distance and the forecast: see zones.py
    state_span: Array
    shown: Indices  # where the user's signals are
    watched: Array  # for each of those: its unit if a miss in it counts, or zero


class Method(NamedTuple):
    """A rule, and its programs."""

    rule: Rule
    region: Region  # the steady states, with one more entry for each zone, which stays inside it
    metric: Metric
    spare: tuple[Region, Metric] | None  # the steady states that keep the exact signals


class Ports(NamedTuple):
    """What a calculation reads and writes."""

    here: Array  # the state and the previous move
    disturbance: Array
    forecast: Array
    goal: Array  # (2, signals): equal for an exact signal, and infinite for one that is not named
    ends: Array  # the same, as far as a ramp has come
    target: Array
    shortfall: Array  # for each of the user's signals: how far it is from what was promised


class _Work(NamedTuple):
    rule: Rule
    ports: Ports
    best: Projection
    spare: Projection
    state: NDArray[Any]  # one STATE
    anchor: Array
    last: Array  # the anchor, under the present disturbance
    step: Array  # scratch


class Projectors(dict[int, Projector]):
    """One for each region."""

    def on(self, region: Region) -> Projector:
        if id(region) not in self:
            self[id(region)] = Projector(region)
        return self[id(region)]


class Calculator:
    """A method at work, for one thread."""

    def __init__(self, method: Method, ports: Ports, projectors: Projectors) -> None:
        self.anchor, self._last, step = (np.zeros(len(ports.target)) for _ in range(3))
        self.state, self._ports = np.zeros(1, STATE), ports
        best = spare = projectors.on(method.region)
        self._best = self._spare = Objective(best, method.metric, self.anchor)
        if method.spare is not None:
            spare = projectors.on(method.spare[0])
            self._spare = Objective(spare, method.spare[1])
        work = _Work(
            method.rule, ports, best.data, spare.data, self.state, self.anchor, self._last, step
        )
        box, self._is_steered = boxed(work), method.rule.is_steered
        self._begin, self._accept = bind(_begin, box), bind(_accept, box)
        self._refine = bind(_refine, box)

    def start(self, mean: Array, within_limits: bool, promised: bool) -> None:
        """For a new reference, with every signal filled in."""
        state = self.state[0]
        state["has_anchor"] = not self._is_steered
        state["within_limits"], state["promised"] = within_limits or self._is_steered, promised
        self.anchor[:] = mean
        self._best.renew()

    def forget(self) -> None:
        """Take the next anchor from the plant's inputs."""
        self.state[0]["has_anchor"] = False

    def solve(self) -> bool:
        """Write the target and the shortfall. Returns whether any steady state is legal."""
        if not self._begin():
            return True
        is_found = self._best.solve()
        if self._accept(is_found) and self._spare.solve():
            self._refine()
        return is_found

    def settle(self) -> bool:
        """Write where a loop comes to rest that starts at the operating point."""
        state, is_found = self.state[0], True
        state["is_settling"] = state["has_anchor"] = state["within_limits"] = True
        self.anchor[:] = 0.0
        for _ in range(_MOST_PASSES):
            is_found = self.solve()
            if not is_found or is_near(self._last, self._ports.target, _SETTLED):
                break
        state["is_settling"] = state["has_anchor"] = False
        return is_found


def is_near(a: Array, b: Array, tolerance: float) -> bool:
    gap, size = 0.0, 1.0
    for i in range(len(a)):
        gap, size = max(gap, abs(a[i] - b[i])), max(size, abs(b[i]))
    return bool(gap <= tolerance * size)


@entry
def _begin(box: Box[_Work]) -> bool:
    """Pose the first program. Returns False, and writes the target, if none is needed."""
    return _pose_best(box.value)


@entry
def _accept(box: Box[_Work], is_found: bool) -> bool:
    """Write the target. Returns whether it has posed the second program, to improve on that."""
    return _take_best(box.value, is_found)


@entry
def _refine(box: Box[_Work]) -> None:
    work = box.value
    answer(work.spare)
    copy(work.spare.nearest, work.ports.target)
    if len(work.rule.downhill):
        _note(work, work.ports.target)


@inline
def _pose_best(work: _Work) -> bool:
    rule, ports, state, best, last = work.rule, work.ports, work.state[0], work.best, work.last
    d, n, size = ports.disturbance, len(rule.state_span), len(last)
    if rule.is_steered and not state.has_anchor:
        fill(work.anchor, 0.0)
        for i in range(len(rule.with_inputs)):
            add_multiple(work.anchor, ports.here[n + i], rule.with_inputs[i])
        state.has_anchor, state.is_returning = True, False
    copy(work.anchor, last)
    accumulate(last, 1.0, d, rule.gain, len(rule.gain))
    if not (len(d) + rule.is_steered and (state.within_limits or state.promised)):
        copy(last, ports.target)
        fill(ports.shortfall, 0.0)
        return False
    if len(rule.follow) and not state.is_settling:
        for i in range(n):
            work.step[i] = ports.here[i] - last[i]
        accumulate(last, 1.0, work.step, rule.follow, n)

    copy(last, work.step)
    for j in range(len(rule.meet)):
        add_multiple(work.step, ports.ends[0, rule.exact[j]] - last[rule.exact[j]], rule.meet[j])
    for j in range(len(rule.exact)):
        work.step[rule.exact[j]] = ports.ends[0, rule.exact[j]]
    for i in range(size):
        best.wanted[i], best.origin[i] = work.step[i], 0.0
        for j in range(len(d)):
            best.origin[i] += d[j] * rule.balance[j, i]
    for j in range(len(rule.zoned)):
        i = rule.zoned[j]
        best.wanted[size + j] = work.step[i]
        best.low[j], best.high[j] = ports.ends[0, i], ports.ends[1, i]
    pose(best)
    return True


@inline
def _take_best(work: _Work, is_found: bool) -> bool:
    rule, ports, state, target = work.rule, work.ports, work.state[0], work.ports.target
    if not is_found:  # the softened problem will come as near as it can
        for i in range(len(target)):
            target[i] = min(max(work.last[i], ports.ends[0, i]), ports.ends[1, i])
        for i in range(len(ports.shortfall)):
            ports.shortfall[i] = math.inf if state.promised and rule.watched[i] else 0.0
        return False
    answer(work.best)
    for i in range(len(target)):
        is_moved = state.within_limits and rule.adjustable[i]
        target[i] = work.best.nearest[i] if is_moved else work.last[i]
    _note(work, work.best.nearest)
    if len(rule.downhill):
        copy(rule.downhill[0], work.step)
    elif not len(rule.release) or state.is_settling or not _releases(work):
        return False

    # As far along the step as it can go, and still meet the reference as well.
    spare = work.spare
    for i in range(len(target)):
        spare.origin[i], spare.wanted[i] = target[i], target[i] + work.step[i]
    for j in range(len(rule.zoned)):
        i = rule.zoned[j]
        spare.low[j] = min(ports.ends[0, i], target[i])
        spare.high[j] = max(ports.ends[1, i], target[i])
    pose(spare)
    return True


@inline
def _note(work: _Work, best: Array) -> None:
    """Keep the best steady state as the anchor, and say by how much it misses the reference."""
    rule, ports, promised = work.rule, work.ports, work.state[0].promised
    if rule.is_steered:
        copy(best, work.anchor)
        accumulate(work.anchor, -1.0, ports.disturbance, rule.gain, len(rule.gain))
    for j in range(len(ports.shortfall)):
        i = rule.shown[j]
        miss = best[i] - min(max(best[i], ports.ends[0, i]), ports.ends[1, i])
        ports.shortfall[j] = rule.watched[j] * miss if promised else 0.0


@inline
def _releases(work: _Work) -> bool:
    """Find the step that takes the weight off the signals in zones, and say whether to take it.

    Once a signal has left its zone, the whole cost works until the loop is near its target.
    Letting go at the edge would let the signal run on through the zone.
    """
    rule, ports, state, step = work.rule, work.ports, work.state[0], work.step
    here, target, n = ports.here, ports.target, len(rule.state_span)
    fill(step, 0.0)
    for i in range(n):
        add_multiple(step, here[i] - target[i], rule.release[i])
    for i in range(len(ports.forecast)):
        add_multiple(step, ports.forecast[i], rule.release[n + i])
    is_outside, is_back = False, True
    for j in range(len(rule.zoned)):
        i = rule.zoned[j]
        if i < n:
            near = _NEAR * min(ports.goal[1, i] - ports.goal[0, i], rule.state_span[i])
            is_outside |= max(ports.ends[0, i] - here[i], here[i] - ports.ends[1, i]) > near
            is_back &= max(abs(here[i] - target[i]), abs(step[i])) <= near
    state.is_returning = is_outside or (state.is_returning and not is_back)
    return not state.is_returning
