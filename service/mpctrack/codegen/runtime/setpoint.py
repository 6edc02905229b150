"""Fills in a set-point, and writes the reference into the point, shifted against the disturbances.

See filling.py, compensation.py and follower.py in control/reference. All is in internal units.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.codegen.runtime import cycle
from mpctrack.codegen.runtime.cycle import Cycle
from mpctrack.codegen.runtime.favour import Favour, Weights, reweigh
from mpctrack.codegen.runtime.session import Session, attempt, forget
from mpctrack.jit.algebra import accumulate, add_multiple, copy, fill
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.sizes import FARTHEST
from mpctrack.targets.filling import MUCH_NEARER, SAME

AIM = np.dtype(
    [
        ("naming", np.int64),
        ("within_limits", np.bool_),
        ("promised", np.bool_),
        ("is_moving", np.bool_),
        ("phase", np.float64),  # of the motion, at the sample at which the next move acts
    ]
)

_NO_CAP = 2**30  # the kernel gives up by itself long before


class Naming(NamedTuple):
    """For references that name the same signals."""

    number: int
    origin: Array  # of the named signals, in the user's units
    unit: Array
    filler: Array  # from the named signals to all
    has_freedom: bool  # whether any other signal differs from one rest to another
    exact: Session | None  # keeps the named signals, if that leaves a choice
    weights: Weights
    gain: Array  # (disturbances, signals): the shift where no limit binds
    adjusted: Mask  # the signals that the limits may move
    watched: Array  # for each of the user's signals: its unit if a miss in it counts, or zero


class Follower(NamedTuple):
    namings: tuple[Naming, ...]
    steady: Session  # each session finds a nearest legal rest
    favoured: Session
    favour: Favour
    is_shifted: bool
    is_free: bool  # whether having far to go in the other signals costs no time
    cycle: Cycle
    motion: Array | None  # the table of the periodic or harmonic reference
    aim: NDArray[Any]  # one AIM
    mean: Array
    shift: Array
    shown: Indices
    shortfall: Array
    # In the loop's point:
    reference: Array
    disturbance: Array
    # In the sessions' point:
    wanted: Array
    pushed: Array
    rest: Array
    # Scratch:
    named: Array
    asked: Array
    settled: Array


def accept(follower: Follower, naming: Naming, values: Array, first: int) -> bool:
    """Take some of the named signals. Returns False if any is absurd."""
    for i in range(len(values)):
        value = (values[i] - naming.origin[first + i]) / naming.unit[first + i]
        if not abs(value) <= FARTHEST:
            return False
        follower.named[first + i] = value
    return True


def aim_at(follower: Follower, naming: Naming) -> bool:
    """After `accept`. Returns False, and keeps the reference, if no rest can be found."""
    asked, aim, budget = follower.asked, follower.aim[0], follower.steady.budget[0]
    fill(asked, 0.0)
    accumulate(asked, 1.0, follower.named, naming.filler, len(naming.filler))
    if naming.has_freedom or follower.is_shifted:
        used = budget.used
        is_found = _fill_in(follower, naming)
        budget.used = used
        if not is_found:
            forget(follower.favoured)
            return False
    aim.is_moving = False
    _adopt(follower, naming, asked)
    return True


def resume(follower: Follower, mean: Array, within_limits: bool, promised: bool) -> None:
    """Go back to the first reference, whose naming comes first."""
    aim = follower.aim[0]
    aim.is_moving = follower.motion is not None
    aim.within_limits, aim.promised = within_limits, promised
    _adopt(follower, follower.namings[0], mean)


def write(follower: Follower) -> None:
    """For this sample's disturbances."""
    if follower.is_shifted:
        for naming in follower.namings:
            if follower.aim[0].naming == naming.number:
                _compensate(follower, naming)
    if follower.is_shifted or follower.motion is not None:
        place(follower)


def place(follower: Follower) -> None:
    reference, aim = follower.reference, follower.aim[0]
    if follower.motion is not None and aim.is_moving:
        cycle.seen_from(follower.cycle, follower.motion, aim.phase, reference)
    else:
        cycle.hold(follower.cycle, follower.mean, reference)
    for row in range(len(reference) if follower.is_shifted else 0):
        add_multiple(reference[row], follower.cycle.level[row], follower.shift)


def _adopt(follower: Follower, naming: Naming, mean: Array) -> None:
    follower.aim[0].naming = naming.number
    copy(mean, follower.mean)
    fill(follower.shift, 0.0)
    fill(follower.shortfall, 0.0)
    if follower.is_shifted:
        reweigh(follower.favour, naming.weights, follower.mean)
        forget(follower.favoured)
    place(follower)


def _fill_in(follower: Follower, naming: Naming) -> bool:
    asked, settled, rest, aim = follower.asked, follower.settled, follower.rest, follower.aim[0]
    given = naming.weights.given
    if not _find(follower, follower.steady):
        return False
    copy(rest, settled)
    aim.within_limits, aim.promised = True, _same(asked, settled, given, False)
    if aim.promised or not naming.has_freedom:
        return True
    if naming.exact is not None and _find(follower, naming.exact):
        copy(rest, asked)
        aim.promised = True
        return True
    if _same(asked, settled, given, True):
        return True
    reweigh(follower.favour, naming.weights, asked)
    if not _find(follower, follower.favoured):
        copy(settled, rest)
    near, far = _miss(rest, asked, given), _miss(settled, asked, given)
    if not (follower.is_free or near < MUCH_NEARER * far):
        aim.within_limits = False
        return True
    for i in range(len(asked)):
        asked[i] = asked[i] if given[i] else rest[i]
    copy(rest, settled)
    if _find(follower, follower.steady):
        copy(rest, settled)
    aim.promised = _same(asked, settled, given, False)
    return True


def _find(follower: Follower, session: Session) -> bool:
    """The rest that is nearest to `asked`, with no disturbance."""
    copy(follower.asked, follower.wanted)
    fill(follower.pushed, 0.0)
    forget(session)
    return attempt(session, _NO_CAP)


def _compensate(follower: Follower, naming: Naming) -> None:
    aim, shift, rest, mean = follower.aim[0], follower.shift, follower.rest, follower.mean
    fill(shift, 0.0)
    accumulate(shift, 1.0, follower.disturbance, naming.gain, len(naming.gain))
    if not (aim.within_limits or aim.promised):
        return
    for i in range(len(shift)):
        follower.wanted[i] = mean[i] + shift[i]
    copy(follower.disturbance, follower.pushed)
    is_found = attempt(follower.favoured, follower.favoured.budget[0].most)
    for i in range(len(shift)):
        if is_found and aim.within_limits and naming.adjusted[i]:
            shift[i] = rest[i] - mean[i]
    for i in range(len(follower.shortfall)):
        if aim.promised and naming.watched[i]:
            miss = rest[follower.shown[i]] - mean[follower.shown[i]] if is_found else math.inf
            follower.shortfall[i] = naming.watched[i] * miss


def _same(a: Array, b: Array, given: Mask, only_others: bool) -> bool:
    gap, size = 0.0, 1.0
    for i in range(len(a)):
        other = a[i] if only_others and given[i] else b[i]
        gap, size = max(gap, abs(a[i] - other)), max(size, abs(other))
    return bool(gap <= SAME * size)


def _miss(a: Array, b: Array, given: Mask) -> float:
    total = 0.0
    for i in range(len(a)):
        if given[i]:
            total += (a[i] - b[i]) ** 2
    return math.sqrt(total)
