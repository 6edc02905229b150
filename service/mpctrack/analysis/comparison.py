"""Several controllers on one plant, from one start, towards one reference."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from mpctrack.analysis.goal import Goal, goal
from mpctrack.analysis.metrics import default_band, label, settled_at
from mpctrack.analysis.signals import listed_names
from mpctrack.analysis.variant import varied
from mpctrack.config import parse_reference
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.errors import ConfigError, Error, InputError
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.tuning import Terminal
from mpctrack.progress import tracked
from mpctrack.simulation.scenario import Scenario, sensor_names
from mpctrack.simulation.simulation import Run, Simulation
from mpctrack.targets.target import Target

_SHORTEST = 150  # samples
_DOUBLINGS = 3
_NOISES = 3.0  # standard deviations
_SAMPLES_PER_TICK = 25


@dataclass(frozen=True, eq=False)
class Comparison:
    runs: dict[str, Run]  # by label
    goal: Goal
    band: Array  # (watched,): how near counts as settled
    scenario: Scenario

    @property
    def watched(self) -> Indices:
        return self.goal.watched

    @property
    def names(self) -> list[str]:
        """Of all that can be shown."""
        return listed_names(self.first.design.config.plant, self.scenario.plant)

    @property
    def is_misread(self) -> bool:
        """Whether the sensors have noise or a bias."""
        return bool(np.any(self.scenario.noise) or np.any(self.scenario.bias))

    @property
    def first(self) -> Run:
        return next(iter(self.runs.values()))

    def settled_at(self, run: Run) -> int | None:
        return settled_at(run, self.watched, self.band)


def contenders(
    config: Config, variants: Sequence[str], reference: Mapping[str, Any]
) -> dict[str, tuple[Design, Target]]:
    """Each variant, such as `mpct:8` or `hmpc:8:w=0.5`, by label. With none, the config itself."""
    asked = parse_reference(reference, config.plant, w=1.0).reference  # only its shape is read
    implied = {"period": len(asked.table)} if asked.shape == "periodic" else {}
    found = {}
    for variant in variants or [""]:
        changes = _changes(variant) if variants else {}
        try:
            design = Design(varied(config, implied | changes) if changes else config)
            design, target = aim(design, reference)
        except (ConfigError, InputError) as error:
            where = f"--compare {variant}: " if variants else ""
            raise Error(f"{where}{error}{_hint(error, asked.shape)}", error.field) from None
        others = [f"{k}={v}" for k, v in changes.items() if k not in ("kind", "N", "w", "period")]
        name = " ".join(dict.fromkeys([*label(design).split(), *others]))
        if name in found:
            raise Error(f"--compare {variant}: {name} is in the comparison twice")
        found[name] = design, target
    return found


def compare(
    loops: Mapping[str, tuple[Design, Target]],
    start: Array | None = None,
    steps: int | None = None,
    band: float | None = None,
    scenario: Scenario | None = None,
) -> Comparison:
    """Without `steps`, go on until every run has been settled for the last third of its length."""
    scenario = scenario or Scenario()
    simulations = {name: Simulation(*loop, start, scenario) for name, loop in loops.items()}
    design, target = next(iter(loops.values()))
    asked, plant = goal(design, target), scenario.plant or design.config.plant
    if absent := {design.config.plant.signals[i] for i in asked.watched} - {*plant.signals}:
        raise Error(f"--plant: it has no {min(absent)!r}, which the reference names")
    after_events = max(scenario.events, default=0) + _SHORTEST + 2 * int(plant.model.depths.max())
    if steps is None and target.schedule is not None:  # which never settles
        steps = max(asked.samples, max(scenario.events, default=0) + 1)
    first, done = steps or max(round(after_events, -1), asked.samples), 0
    for length in [first * 2**i for i in range(1 if steps else 1 + _DOUBLINGS)]:
        for k in tracked(range(done, length, _SAMPLES_PER_TICK), "Simulating"):
            for simulation in simulations.values():
                simulation.advance(min(_SAMPLES_PER_TICK, length - k))
        runs, done = {name: each.run() for name, each in simulations.items()}, length
        widths = _band([*runs.values()], asked.watched, band, scenario)
        result = Comparison(runs, asked, widths, scenario)
        times = [result.settled_at(run) for run in runs.values() if not run.diverged]
        calm = max(scenario.events, default=0)
        if all(time is not None and time - calm <= 2 * (length - calm) / 3 for time in times):
            break
    return result


def _band(runs: list[Run], watched: Indices, given: float | None, scenario: Scenario) -> Array:
    """A signal cannot be held much nearer than its sensor's noise."""
    if given:
        return np.full(len(watched), given)
    config = runs[0].design.config
    sensors = sensor_names(config)
    noise = dict(zip(sensors, np.full(len(sensors), scenario.noise), strict=True))
    floor = [_NOISES * noise.get(config.plant.signals[i], 0.0) for i in watched]
    return np.asarray(np.maximum(default_band(runs, watched), floor))


def _changes(variant: str) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for part in re.split("[:,]", variant):
        key, equals, text = (piece.strip() for piece in part.rpartition("="))
        value = _value(text)
        word = "terminal" if value in get_args(Terminal) else "kind"
        key = key if equals else word if isinstance(value, str) else "N"
        if not (key and text) or key in changes:
            raise Error(f"--compare {variant}: write it like mpct:8, or like hmpc:8:w=0.5")
        changes[key] = value
    return changes


def _value(text: str) -> int | float | str:
    try:
        number = float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text.lower())
    return int(number) if number.is_integer() and abs(number) < 1e9 else number


def _hint(error: Error, shape: str) -> str:
    if error.field == "kind":
        return f"; try --compare {'periodic' if shape == 'periodic' else 'hmpc'}"
    return "; try --compare periodic:period=25" if error.field == "controller.period" else ""
