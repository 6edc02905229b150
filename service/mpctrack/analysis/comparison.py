"""Several controllers on one plant, from one start, towards one reference."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpctrack.analysis.metrics import default_band, label, settled_at
from mpctrack.analysis.progress import tracked
from mpctrack.config import parse_reference, retuned
from mpctrack.control.design import Design
from mpctrack.control.reference.aiming import aim
from mpctrack.control.reference.target import Target
from mpctrack.control.trial.simulation import Run, Simulation
from mpctrack.errors import ConfigError, Error, InputError
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.loop import Config

_SHORTEST = 150  # samples
_DOUBLINGS = 3
_SAMPLES_PER_TICK = 25


@dataclass(frozen=True, eq=False)
class Comparison:
    runs: dict[str, Run]  # by label
    watched: Indices  # the signals that the reference is about
    band: Array  # (watched,): how near counts as settled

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
            design = Design(retuned(config, implied | changes) if changes else config)
            design, target = aim(design, reference)
        except (ConfigError, InputError) as error:
            where = f"--compare {variant}: " if variants else ""
            raise Error(f"{where}{error}{_hint(error, asked.shape)}", error.field) from None
        others = [f"{k}={v}" for k, v in changes.items() if k not in ("kind", "N", "w", "period")]
        name = " ".join([label(design), *others])
        if name in found:
            raise Error(f"--compare {variant}: {name} is in the comparison twice")
        found[name] = design, target
    return found


def compare(
    loops: Mapping[str, tuple[Design, Target]], start: Array, steps: int | None, band: float | None
) -> Comparison:
    """Without `steps`, go on until every run has been settled for the last third of its length."""
    simulations = {name: Simulation(*loop, start) for name, loop in loops.items()}
    design, target = next(iter(loops.values()))
    watched, asked = _watched(design, target), target.asked
    period = min(2 * np.pi / abs(asked.w), 1000) if asked.w else len(asked.table)
    first, done = steps or max(_SHORTEST, round(3 * period)), 0
    for length in [first * 2**i for i in range(1 if steps else 1 + _DOUBLINGS)]:
        for k in tracked(range(done, length, _SAMPLES_PER_TICK), "Simulating"):
            for simulation in simulations.values():
                simulation.advance(min(_SAMPLES_PER_TICK, length - k))
        runs, done = {name: each.run() for name, each in simulations.items()}, length
        widths = np.full(len(watched), band) if band else default_band([*runs.values()], watched)
        result = Comparison(runs, watched, widths)
        times = [result.settled_at(run) for run in runs.values() if not run.diverged]
        if all(time is not None and time <= 2 * length / 3 for time in times):
            break
    return result


def _changes(variant: str) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for part in re.split("[:,]", variant):
        key, equals, text = (piece.strip() for piece in part.rpartition("="))
        value = _value(text)
        key = key if equals else "kind" if isinstance(value, str) else "N"
        if not (key and text) or key in changes:
            raise Error(f"--compare {variant}: write it like mpct:8, or like hmpc:8:w=0.5")
        changes[key] = value
    return changes


def _value(text: str) -> int | float | str:
    try:
        number = float(text)
    except ValueError:
        return text.lower()
    return int(number) if number.is_integer() and abs(number) < 1e9 else number


def _hint(error: Error, shape: str) -> str:
    if error.field == "kind":
        return f"; try --compare {'periodic' if shape == 'periodic' else 'hmpc'}"
    return "; try --compare periodic:period=25" if error.field == "controller.period" else ""


def _watched(design: Design, target: Target) -> Indices:
    """The states that the reference gives, or else its inputs."""
    given = np.asarray(parse_reference(target.reference, design.config.plant).given.any(axis=0))
    states = np.flatnonzero(given[: design.system.n])
    return states if len(states) else np.flatnonzero(given)
