"""From the reference that a user asks for to the one that the loop will reach."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.config import changed, parse_reference, retuned
from mpctrack.control.design import Design
from mpctrack.control.reference.compensation import Compensation
from mpctrack.control.reference.priority import nearest_in_named
from mpctrack.control.reference.reachable import Reachable
from mpctrack.control.reference.target import Target, as_signals, tidy
from mpctrack.errors import InputError
from mpctrack.formulations import FORMULATIONS
from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Mask
from mpctrack.model.loop import Kind
from mpctrack.model.reference import Reference, Shape, Wish
from mpctrack.model.sizes import FARTHEST
from mpctrack.model.system import System

_SAME = 1e-7  # internal units
_MUCH_NEARER = 0.5  # short of this gain in the named signals, the plain fill-in stands
_FOLLOWERS: dict[Shape, Kind] = {"setpoint": "mpct", "periodic": "periodic", "harmonic": "hmpc"}


def aim(design: Design, reference: Mapping[str, Any] | None) -> tuple[Design, Target]:
    """Prepare a reference; None is the operating point. A new shape, period or frequency needs a
    new design, so one is returned too."""
    if design.config.spare_outputs and _names_outputs(reference):
        design = Design(changed(design.config, design.config.spare_outputs))
    wish = _parse(design, reference)
    if changes := _changes_to_follow(design, wish.reference):
        design = Design(retuned(design.config, changes))
    return design, _target(design, wish)


def retune(design: Design, target: Target, changes: Mapping[str, Any]) -> tuple[Design, Target]:
    """Change `[controller]` keys. A reference that no longer fits becomes its own mean."""
    design = Design(retuned(design.config, changes))
    if _follows(design, target.asked):
        return aim(design, target.reference)
    plant, mean = design.config.plant, tidy(target.asked.mean, design.system)
    given = _parse(design, target.reference).given[0]
    if given.all():
        return aim(
            design, {key: part.tolist() for key, part in plant.split(mean).items() if part.size}
        )
    named = {
        key: {plant.signals[i]: float(mean[i]) for i in range(len(mean))[part] if given[i]}
        for key, part in plant.columns.items()
    }
    return aim(design, {key: values for key, values in named.items() if values})


def _names_outputs(reference: object) -> bool:
    if not isinstance(reference, Mapping):
        return False
    return "y" in reference or any(
        _names_outputs(reference.get(k)) for k in ("center", "sin", "cos")
    )


def _changes_to_follow(design: Design, reference: Reference) -> dict[str, Any]:
    """A loop with no `kind` takes the formulation that the reference needs."""
    stated, shape = design.config.document.get("controller", {}), reference.shape
    changes: dict[str, Any] = {}
    if "kind" in stated:
        if shape not in ("setpoint", design.basis.shape):
            raise InputError(
                f'kind: a {shape} reference needs the controller kind "{_FOLLOWERS[shape]}", '
                f'and this loop is "{stated["kind"]}"',
                "kind",
            )
    elif shape != design.basis.shape and (shape != "setpoint" or "follows" in stated):
        changes = {"follows": None if shape == "setpoint" else shape}
        if stated.get("follows") == "harmonic":
            changes["w"] = None
    if not _follows(design, reference):
        changes |= {"w": reference.w} if shape == "harmonic" else {"period": len(reference.table)}
    return changes


def _parse(design: Design, reference: Mapping[str, Any] | None) -> Wish:
    plant = design.config.plant
    reference = plant.at_rest if reference is None else reference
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
    given = system.augmented.spread(wish.given.astype(float)) > 0
    asked, settled, named_first = _fill_in(design, system.inward(wish.reference), given)
    admissible = _same(asked, settled)
    course = asked
    if asked.shape != design.basis.shape:
        course = replace(design.basis, table=np.outer(design.basis.level, asked.table[0]))
    filled = np.where(wish.given, wish.reference.table, tidy(system.outward(asked).table, system))
    reached = filled if admissible else tidy(system.outward(settled).table, system)
    return Target(
        reference=wish.document,
        admissible=admissible,
        reachable=as_signals(replace(asked, table=reached.copy()), design.config.plant),
        asked=replace(asked, table=filled),
        settled=replace(asked, table=reached),
        course=course,
        compensation=Compensation(design, asked, given[0], within_limits=named_first),
    )


def _fill_in(design: Design, stated: Reference, given: Mask) -> tuple[Reference, Reference, bool]:
    """The reference with every signal filled in, the optimal reachable one for that, and whether
    the filled-in signals leave the named ones free to come as near as they can."""
    asked = design.completer.complete(stated, given)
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
    # Under the equality, a set-point moves slowly where it has far to go in the other signals.
    is_free = asked.shape == "setpoint" and design.config.tuning.terminal == "lqr"
    if not (is_free or near < _MUCH_NEARER * far):
        return asked, settled, False
    asked = _with_named(nearest, asked, given)
    return asked, finder.nearest(asked) or nearest, True


def _refuse_if_far(design: Design, wish: Wish) -> None:
    system, plant, reference = design.system, design.config.plant, wish.reference
    farthest = FARTHEST * system.unit[system.augmented.shown]
    distance = np.abs(reference.table / 2 - np.outer(reference.level, plant.origin) / 2)
    for i in np.flatnonzero(distance.max(axis=0) > farthest / 2):
        home = next(key for key, part in plant.columns.items() if i < part.stop)
        key = f"{home}.{plant.signals[i]}"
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
