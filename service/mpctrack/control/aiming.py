"""From the reference that a user asks for to the one that the loop will reach."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from hashlib import sha256
from typing import Any

import msgspec
import numpy as np

from mpctrack.config import changed, parse_reference, retuned
from mpctrack.control.design import Design
from mpctrack.control.nonlinear.parts import nonlinear_target
from mpctrack.errors import InputError
from mpctrack.model.config import Config
from mpctrack.model.demand import Demand, demand_of
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.model.sizes import FARTHEST
from mpctrack.targets.filling import FOLLOWERS
from mpctrack.targets.paths import path_target
from mpctrack.targets.schedules import schedule_target
from mpctrack.targets.setpoints import setpoint_target
from mpctrack.targets.target import Target, tidy


def aim(
    design: Design,
    reference: Mapping[str, Any] | None,
    designed: Callable[[Config, Demand], Design] = Design,
) -> tuple[Design, Target]:
    """Prepare a reference; None is the operating point.

    It may need another design, which `designed` then makes or finds: for a new shape, period or
    frequency, for the first path, or since it asks for other signals.
    """
    if design.config.spare_outputs and _names_outputs(reference):
        design = Design(changed(design.config, design.config.spare_outputs))
    if design.economy is not None and not _is_schedule(design.config, reference):
        design = designed(design.config, Demand())  # which has the config's own formulation
    request = _parse(design, reference)
    _refuse_if_far(design, request)
    config = design.config
    if request.schedule is not None:
        _check_schedule(config)
    elif design.dynamics is None and (changes := _changes_to_follow(design, request.reference)):
        config = retuned(config, changes)
    demand = demand_of(config, design.system, request)
    if config is not design.config or demand != design.demand:
        design = designed(config, demand)
    request = paced(config, request)
    if design.dynamics is not None:
        target: Target = nonlinear_target(design, request)
    elif request.schedule is not None:
        target = schedule_target(design.space, request)
    elif request.reference.shape == "path":
        target = path_target(design.space, request)
    else:
        target = setpoint_target(design.space, request)
        if target.aim is not None and target.aim.steered is None:  # so the loop remembers nothing
            return design, target
    identity = sha256(msgspec.json.encode(request.document, order="sorted")).hexdigest()[:16]
    return design, replace(target, identity=identity)


def aim_again(
    design: Design, target: Target, designed: Callable[[Config, Demand], Design] = Design
) -> tuple[Design, Target]:
    """The target's reference, for a design of other `[controller]` keys. One that no longer fits
    becomes its own mean, or a path its end."""
    if target.schedule is not None or _follows(design, target.asked):
        return aim(design, target.reference, designed)
    asked, plant = target.asked, design.config.plant
    held = tidy(asked.table[-1] if asked.shape == "path" else asked.mean, design.system)
    given = _parse(design, target.reference).given[0]
    if given.all():
        full = {key: part.tolist() for key, part in plant.split(held).items() if part.size}
        return aim(design, full, designed)
    named = {
        key: {plant.signals[i]: float(held[i]) for i in range(len(held))[part] if given[i]}
        for key, part in plant.columns.items()
    }
    return aim(design, {key: values for key, values in named.items() if values}, designed)


def paced(config: Config, request: ReferenceRequest) -> ReferenceRequest:
    """With `controller.pace` for each named signal that has no ramp of its own."""
    pace = config.tuning.pace
    if request.reference.shape != "setpoint" or not len(pace):
        return request
    own = np.full(len(pace), np.inf) if request.rates is None else request.rates
    is_paced = request.given[0] & np.isinf(own) & np.isfinite(pace)
    rates = np.where(is_paced, pace * config.plant.dt, own)
    return replace(request, rates=rates, paced=is_paced) if is_paced.any() else request


def _is_schedule(config: Config, reference: Mapping[str, Any] | None) -> bool:
    return (
        reference is not None
        and parse_reference(reference, config.plant, w=1.0).schedule is not None
    )


def _check_schedule(config: Config) -> None:
    what = "zones and prices that vary with time"
    if config.tuning.nonlinear:
        remedy = "set controller.nonlinear = false to use the linearisation"
        raise InputError(f"kind: a nonlinear loop cannot follow {what}; {remedy}", "kind")
    if config.robust is not None:
        raise InputError(f"kind: [robust] cannot go with {what}; use a margin", "kind")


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
    if shape == "path":
        if stated.get("kind") == "standard":
            raise InputError(
                'kind: a path needs an artificial reference, as the controller kind "mpct" has, '
                'and this loop is "standard"',
                "kind",
            )
        return {} if design.config.tuning.preview else {"preview": True}
    if "kind" in stated:
        if shape not in ("setpoint", design.basis.shape):
            hint = '; to follow it once, give it the kind "path"' * (shape == "periodic")
            raise InputError(
                f'kind: a {shape} reference needs the controller kind "{FOLLOWERS[shape]}", '
                f'and this loop is "{stated["kind"]}"{hint}',
                "kind",
            )
    elif shape != design.basis.shape and (shape != "setpoint" or "follows" in stated):
        changes = {"follows": None if shape == "setpoint" else shape}
        if stated.get("follows") == "harmonic":
            changes["w"] = None
    if not _follows(design, reference):
        changes |= {"w": reference.w} if shape == "harmonic" else {"period": len(reference.table)}
    return changes


def _parse(design: Design, reference: Mapping[str, Any] | None) -> ReferenceRequest:
    plant = design.config.plant
    reference = plant.at_rest if reference is None else reference
    return parse_reference(reference, plant, w=design.w or design.config.tuning.w)


def _follows(design: Design, reference: Reference) -> bool:
    if design.dynamics is not None:
        return True
    if reference.shape == "path":
        return design.config.tuning.preview
    basis = design.basis
    return reference.shape == "setpoint" or (
        (reference.shape, len(reference.table), reference.w)
        == (basis.shape, len(basis.table), basis.w)
    )


def _refuse_if_far(design: Design, request: ReferenceRequest) -> None:
    system, plant, reference = design.system, design.config.plant, request.reference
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
