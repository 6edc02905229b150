"""From the reference that a user asks for to the one that the loop will reach."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.config import parse_reference, retuned
from mpctrack.control.compiled import FARTHEST
from mpctrack.control.design import Design
from mpctrack.control.reference.compensation import Compensation
from mpctrack.control.reference.priority import nearest_in_named
from mpctrack.control.reference.reachable import Reachable
from mpctrack.control.reference.target import Signals, Target
from mpctrack.errors import InputError
from mpctrack.formulations import FORMULATIONS
from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.loop import Kind
from mpctrack.model.reference import Reference, Shape, Wish
from mpctrack.model.system import System

_SAME = 1e-7  # internal units
_MUCH_NEARER = 0.5  # short of this gain in the named signals, the plain fill-in stands
_FOLLOWERS: dict[Shape, Kind] = {"setpoint": "mpct", "periodic": "periodic", "harmonic": "hmpc"}


def aim(design: Design, reference: Mapping[str, Any] | None) -> tuple[Design, Target]:
    """Prepare a reference; None is the operating point. A new period or frequency needs a new
    design, so one is returned too."""
    wish = _parse(design, reference)
    shape, kind = wish.reference.shape, design.config.tuning.kind
    if shape not in ("setpoint", design.basis.shape):
        raise InputError(
            f'kind: a {shape} reference needs the controller kind "{_FOLLOWERS[shape]}", '
            f'and this loop is "{kind}"',
            "kind",
        )
    if not _follows(design, wish.reference):
        change = {"w": wish.reference.w} if shape == "harmonic" else {"period": len(wish.given)}
        design = Design(retuned(design.config, change))
    return design, _target(design, wish)


def retune(design: Design, target: Target, changes: Mapping[str, Any]) -> tuple[Design, Target]:
    """Change `[controller]` keys. A reference that no longer fits becomes its own mean."""
    design = Design(retuned(design.config, changes))
    if _follows(design, target.asked):
        return aim(design, target.reference)
    plant, n = design.config.plant, design.system.n
    mean = _tidy(target.asked.mean, design.system).tolist()
    given = _parse(design, target.reference).given[0]
    if given.all():
        return aim(design, {"x": mean[:n], "u": mean[n:]})
    named = {
        "x": {name: mean[i] for i, name in enumerate(plant.states) if given[i]},
        "u": {name: mean[n + i] for i, name in enumerate(plant.inputs) if given[n + i]},
    }
    return aim(design, {key: values for key, values in named.items() if values})


def _parse(design: Design, reference: Mapping[str, Any] | None) -> Wish:
    plant = design.config.plant
    if reference is None:
        reference = {"x": plant.x_op.tolist(), "u": plant.u_op.tolist()}
    return parse_reference(reference, plant, w=design.w or design.config.tuning.w)


def _follows(design: Design, reference: Reference) -> bool:
    basis = design.basis
    return reference.shape == "setpoint" or (
        (reference.shape, len(reference.table), reference.w)
        == (basis.shape, len(basis.table), basis.w)
    )


def _target(design: Design, wish: Wish) -> Target:
    system = design.system
    _refuse_if_far(design, wish)
    asked, settled, named_first = _fill_in(design, wish)
    admissible = _same(asked, settled)
    course = asked
    if asked.shape != design.basis.shape:
        course = replace(design.basis, table=np.outer(design.basis.level, asked.table[0]))
    filled = np.where(wish.given, wish.reference.table, _tidy(system.outward(asked).table, system))
    reached = filled if admissible else _tidy(system.outward(settled).table, system)
    return Target(
        reference=wish.document,
        admissible=admissible,
        reachable=_signals(replace(asked, table=reached.copy()), system.n),
        asked=replace(asked, table=filled),
        settled=replace(asked, table=reached),
        course=course,
        compensation=Compensation(design, asked, wish.given[0], within_limits=named_first),
    )


def _fill_in(design: Design, wish: Wish) -> tuple[Reference, Reference, bool]:
    """The reference with every signal filled in, the optimal reachable one for that, and whether
    the filled-in signals leave the named ones free to come as near as they can."""
    given = wish.given
    asked = design.completer.complete(design.system.inward(wish.reference), given)
    # The best periodic or harmonic answer to a set-point is a steady state, by symmetry.
    finder = design.moving if asked.shape != "setpoint" and design.moving else design.steady
    settled = finder.nearest(asked)
    if settled is None:
        raise InputError("x: the reference asks for a motion too large to compute with", "x")
    if not _same(asked, settled) and (other := _within_limits(design, asked, given)):
        return other, other, True
    if _same(asked, _with_named(settled, asked, given)):
        return asked, settled, True
    nearest = nearest_in_named(_follower(asked), design.system, asked, given) or settled
    near, far = (np.linalg.norm((r.table - asked.table)[given]) for r in (nearest, settled))
    if not near < _MUCH_NEARER * far:
        return asked, settled, False
    asked = _with_named(nearest, asked, given)
    return asked, finder.nearest(asked) or nearest, True


def _refuse_if_far(design: Design, wish: Wish) -> None:
    system, plant, reference = design.system, design.config.plant, wish.reference
    farthest = FARTHEST * system.unit
    distance = np.abs(reference.table / 2 - np.outer(reference.level, system.origin) / 2)
    for i in np.flatnonzero(distance.max(axis=0) > farthest / 2):
        key = f"{'x' if i < system.n else 'u'}.{(plant.states + plant.inputs)[i]}"
        raise InputError(
            f"{key}: too far from the operating point to compute with; "
            f"stay within {farthest[i]:.2g} of it, or lower this signal's weight",
            key,
        )


def _within_limits(design: Design, asked: Reference, given: Mask) -> Reference | None:
    """Another way to fill the reference in, if the nearest one breaks a limit needlessly."""
    if not design.completer.leaves_choice(asked, given):
        return None
    return Reachable(_follower(asked)(design.system), exact=given).nearest(asked)


def _follower(reference: Reference) -> Callable[[System], Draft]:
    return FORMULATIONS[_FOLLOWERS[reference.shape]].stated


def _with_named(motion: Reference, asked: Reference, given: Mask) -> Reference:
    return replace(asked, table=np.where(given, asked.table, motion.table))


def _same(a: Reference, b: Reference) -> bool:
    return bool(np.abs(a.table - b.table).max() <= _SAME * max(1.0, np.abs(b.table).max()))


def _tidy(table: Array, system: System) -> Array:
    """Round away the noise in the last digits, so that 0.2999 reads as 0.2999."""
    digits = [10 - math.floor(math.log10(unit)) for unit in system.unit]
    rounded = [list(map(round, row, digits)) for row in np.atleast_2d(table).tolist()]
    return np.reshape(rounded, table.shape) + 0.0


def _signals(reference: Reference, n: int) -> Signals:
    table = reference.table
    if reference.shape == "periodic":
        return Signals(table[:, :n], table[:, n:])
    return Signals(table[0, :n], table[0, n:], *(Signals(row[:n], row[n:]) for row in table[1:]))
