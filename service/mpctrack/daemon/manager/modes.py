"""Which inputs are in manual, and at what values: a dict by name, in the order of the inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpctrack.errors import InputError
from mpctrack.faults import shown, suggestion
from mpctrack.model.config import Config

Manual = dict[str, float]

_LARGEST = 1e300


def asked_for(
    body: Mapping[str, Any], config: Config, now: Manual, last: Sequence[float]
) -> Manual:
    """The inputs in manual after a request to change the mode. `last` is the last move."""
    for key in body.keys() - {"mode", "u"}:
        raise InputError(f"{shown(key)} is not a key of a mode; use mode and u", key[:100])
    mode, inputs = body.get("mode"), config.plant.inputs
    if mode not in ("manual", "auto"):
        raise InputError('mode: must be "manual" or "auto"', "mode")
    named = _named(body.get("u"), inputs) or dict.fromkeys(inputs)
    manual = dict(now)
    for name, value in named.items():
        i = inputs.index(name)
        if mode == "auto" and value is not None:
            problem = 'takes no value in auto; name the inputs, as in "u": ["pump"]'
            raise InputError(f"u.{name}: {problem}", f"u.{name}")
        if mode == "auto":
            manual.pop(name, None)
        elif value is None:
            manual.setdefault(name, _nearest(config, i, last[i]))
        else:
            manual[name] = _checked(config, i, value)
    return {name: manual[name] for name in inputs if name in manual}


def carried_over(manual: Manual, before: Sequence[str], config: Config) -> Manual:
    """The inputs in manual under a new config, inside its limits. `before` names the old inputs.

    An input that was only renamed is still wired to the same place, and so stays in manual.
    """
    inputs, kept = config.plant.inputs, {}
    for i, name in enumerate(inputs):
        is_renamed = len(before) == len(inputs) and name not in before and before[i] not in inputs
        if (value := manual.get(before[i] if is_renamed else name)) is not None:
            kept[name] = _nearest(config, i, value)
    return kept


def _named(u: object, inputs: Sequence[str]) -> dict[str, Any]:
    if isinstance(u, list) and all(isinstance(entry, str) for entry in u):
        u = dict.fromkeys(u)
    elif isinstance(u, list) and len(u) == len(inputs):
        u = dict(zip(inputs, u, strict=True))
    if u is None:
        return {}
    if not isinstance(u, dict):
        forms = f"values by name, a list of names, or a list of {len(inputs)} values"
        raise InputError(f"u: must be {forms}", "u")
    for name in u.keys() - inputs:
        problem = f"{shown(name)} is not an input; {suggestion(name, inputs)}"
        raise InputError(f"u: {problem}", f"u.{name[:100]}")
    return u


def _checked(config: Config, i: int, value: Any) -> float:
    key, low, high = f"u.{config.plant.inputs[i]}", config.limits.u_min[i], config.limits.u_max[i]
    if type(value) not in (int, float) or not abs(value) < _LARGEST:
        raise InputError(f"{key}: must be a finite number, or null for its last move", key)
    if not low <= value <= high:
        raise InputError(f"{key}: {value:g} is outside its limits, {low:g} to {high:g}", key)
    if (levels := _levels(config, i)) and value not in levels:
        listed = ", ".join(f"{level:g}" for level in levels)
        raise InputError(f"{key}: {value:g} is not one of its levels, {listed}", key)
    return float(value)


def _levels(config: Config, i: int) -> list[float]:
    return [*map(float, config.limits.levels[i])] if config.limits.levels else []


def _nearest(config: Config, i: int, value: float) -> float:
    """The nearest value that the input may take."""
    if levels := _levels(config, i):
        return min(levels, key=lambda level: abs(level - value))
    return float(min(max(value, config.limits.u_min[i]), config.limits.u_max[i]))
