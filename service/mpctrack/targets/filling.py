"""Fills in a set-point or a repeating reference, and finds the nearest one that is admissible."""

from dataclasses import replace

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import InputError
from mpctrack.formulations import FORMULATIONS
from mpctrack.model.arrays import Mask
from mpctrack.model.reference import Reference, Shape, Wish
from mpctrack.model.system import System
from mpctrack.model.tuning import Kind
from mpctrack.targets.compensation import Compensation
from mpctrack.targets.kept import kept
from mpctrack.targets.priority import favouring
from mpctrack.targets.reachable import Reachable
from mpctrack.targets.target import Target, as_signals, tidy

FOLLOWERS: dict[Shape, Kind] = {"setpoint": "mpct", "periodic": "periodic", "harmonic": "hmpc"}

SAME = 1e-7  # internal units
MUCH_NEARER = 0.5  # short of this gain in the named signals, the plain fill-in stands


def filled_target(design: Design, wish: Wish) -> Target:
    system = design.system
    given = spread(system, wish.given)
    asked, settled, named_first = fill_in(design, system.inward(wish.reference), given)
    return target_at(design, wish, asked, settled, within_limits=named_first)


def target_at(
    design: Design, wish: Wish, asked: Reference, settled: Reference, within_limits: bool
) -> Target:
    """From the reference with every signal filled in, and the reachable one, in internal units."""
    system, admissible = design.system, same(asked, settled)
    filled = np.where(wish.given, wish.reference.table, tidy(system.outward(asked).table, system))
    reached = filled if admissible else tidy(system.outward(settled).table, system)
    given = spread(system, wish.given)[0]
    return Target(
        reference=wish.document,
        admissible=admissible,
        reachable=as_signals(replace(asked, table=reached.copy()), design.config.plant),
        asked=replace(asked, table=filled),
        settled=replace(asked, table=reached),
        course=as_course(design, asked),
        compensation=Compensation(design, asked, given, within_limits, promised=admissible),
    )


def as_course(design: Design, motion: Reference) -> Reference:
    """A set-point takes the shape of the design's artificial reference."""
    if motion.shape == design.basis.shape:
        return motion
    return replace(design.basis, table=np.outer(design.basis.level, motion.table[0]))


def spread(system: System, given: Mask) -> Mask:
    """From the user's signals to the system's."""
    return system.augmented.spread(given.astype(float)) > 0


def fill_in(design: Design, stated: Reference, given: Mask) -> tuple[Reference, Reference, bool]:
    """The reference with every signal filled in, the optimal reachable one for that, and whether
    the filled-in signals leave the named ones free to come as near as they can."""
    asked = design.completer.complete(stated, given)
    # The best periodic or harmonic answer to a set-point is a steady state, by symmetry.
    finder = design.moving if asked.shape != "setpoint" and design.moving else design.steady
    settled = finder.nearest(asked)
    if settled is None:
        raise InputError("x: the reference asks for a motion too large to compute with", "x")
    if not same(asked, settled) and (other := _within_limits(design, asked, given)):
        return other, other, True
    if same(asked, _with_named(settled, asked, given)):
        return asked, settled, True
    nearest = _nearest_in_named(design, asked, given) or settled
    near, far = (np.linalg.norm((r.table - asked.table)[given]) for r in (nearest, settled))
    # Under the equality, a set-point moves slowly where it has far to go in the other signals.
    is_free = asked.shape == "setpoint" and design.config.tuning.terminal == "lqr"
    if not (is_free or near < MUCH_NEARER * far):
        return asked, settled, False
    asked = _with_named(nearest, asked, given)
    return asked, finder.nearest(asked) or nearest, True


def same(a: Reference, b: Reference) -> bool:
    return bool(np.abs(a.table - b.table).max() <= SAME * max(1.0, np.abs(b.table).max()))


def _within_limits(design: Design, asked: Reference, given: Mask) -> Reference | None:
    """Another way to fill the reference in, if the nearest one breaks a limit needlessly."""
    if not design.completer.leaves_choice(asked, given):
        return None
    return _finder(design, design.system, asked, given).nearest(asked)


def _nearest_in_named(design: Design, asked: Reference, given: Mask) -> Reference | None:
    """The admissible motion that is nearest in the given entries."""
    still = np.where(given, asked.table, np.outer(asked.level, asked.mean))
    finder = _finder(design, favouring(design.system, asked, given), asked, None)
    return finder.nearest(replace(asked, table=still))


def _finder(design: Design, system: System, asked: Reference, exact: Mask | None) -> Reachable:
    """A moving reference's is large, and seldom of use twice."""
    formulation = FORMULATIONS[FOLLOWERS[asked.shape]].stated

    def make() -> Reachable:
        return Reachable(formulation(system), exact)

    return (
        kept(design, make, "finder", system.offset, exact) if asked.shape == "setpoint" else make()
    )


def _with_named(motion: Reference, asked: Reference, given: Mask) -> Reference:
    return replace(asked, table=np.where(given, asked.table, motion.table))
