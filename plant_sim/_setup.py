"""Build the rig that the options describe."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

import numpy as np

from plant_sim._ball import ball_and_plate
from plant_sim._linear import exported, linear_plant
from plant_sim._plant import Array, Plant, SimulatorError
from plant_sim._rig import Changes, Rig, loadable

_LARGEST = 1e30


def build_rig(options: Namespace) -> Rig:
    if options.linear and options.camera:
        raise SimulatorError("--camera is for the ball; a config's [estimator] sets its sensors")
    if options.linear:
        plant = linear_plant(exported(options.linear))
    else:
        plant = ball_and_plate(camera=options.camera)
    if options.forecast and not plant.measured:
        raise SimulatorError(f"--forecast is for measured disturbances; {plant.name} has none")
    noise = _values("--noise", options.noise, plant.outputs)
    if (noise < 0).any():
        raise SimulatorError("--noise is a standard deviation, so it cannot be negative")
    return Rig(
        plant,
        start=_values("--start", options.start, plant.states, plant.x_op),
        noise=noise,
        bias=_values("--bias", options.bias, plant.outputs),
        kicks=_kicks(options.kick, plant),
        measured=_changes("--measured", options.measured, plant.measured),
        loads=_changes("--load", options.load, loadable(plant)),
        delay=options.delay,
        loss=options.loss,
        seed=options.seed,
    )


def reply_timeout(options: Namespace, dt: float) -> float:
    """Seconds. In real time a wait must end within its sample, or it would hold up the physics."""
    if options.timeout is None:
        return 2.0 if options.lock_step else 0.75 * dt
    if options.timeout >= dt and not options.lock_step:
        raise SimulatorError(f"--timeout must be below the sample time, {dt:g} s, in real time")
    return float(options.timeout)


def _kicks(texts: Sequence[str], plant: Plant) -> dict[int, Array]:
    kicks: dict[int, Array] = {}
    for k, jump in _events("--kick", texts, plant.states):
        kicks[k] = kicks.get(k, 0.0) + _values("--kick", jump, plant.states)
    return kicks


def _changes(option: str, texts: Sequence[str], names: Sequence[str]) -> Changes:
    changes: dict[int, dict[str, float]] = {}
    for k, text in _events(option, texts, names):
        values = zip(names, _values(option, text, names, np.nan).tolist(), strict=True)
        changes.setdefault(k, {}).update({n: value for n, value in values if not np.isnan(value)})
    return changes


def _events(option: str, texts: Sequence[str], names: Sequence[str]) -> Iterator[tuple[int, str]]:
    for text in texts:
        sample, _, values = text.partition(":")
        if not (sample.isdecimal() and values):
            example = f"25:{names[0]}=0.1" if names else "25:0.1"
            raise SimulatorError(f"{option} {text}: write SAMPLE:VALUES, as {example}")
        yield int(sample), values


def _values(option: str, text: str | None, names: Sequence[str], rest: Array | float = 0) -> Array:
    """Read "0.1", "0.1,0,0" or "p1=0.1,v=0". Signals that are not named take `rest`."""
    values = np.full(len(names), rest, dtype=float)
    if text is None:
        return values
    if not names:
        kind = "measured disturbances" if option == "--measured" else "states"
        raise SimulatorError(f"{option} is for {kind}, and this plant has none; see --load")
    parts = text.strip("[] ").split(",")
    if all("=" in part for part in parts):
        for name, _, number in (part.rpartition("=") for part in parts):
            values[_named(option, name.strip(), names)] = _number(option, number)
    elif len(parts) in (1, len(names)):
        values[:] = [_number(option, part) for part in parts]
    else:
        raise SimulatorError(
            f"{option} has {len(parts)} entries; give one number, NAME=NUMBER pairs, "
            f"or a number for each of {', '.join(names)}"
        )
    return values


def _named(option: str, name: str, names: Sequence[str]) -> list[int]:
    if name in names:
        return [names.index(name)]
    if family := [i for i, known in enumerate(names) if known.rstrip("0123456789") == name]:
        return family
    raise SimulatorError(f"{option} names {name!r}, which is not one of {', '.join(names)}")


def _number(option: str, text: str) -> float:
    try:
        if abs(number := float(text)) <= _LARGEST:
            return number
    except ValueError:
        pass
    raise SimulatorError(f"{option}: {text.strip()!r} is not a number within +-{_LARGEST:g}")
