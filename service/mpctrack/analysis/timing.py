"""How long a step takes on this machine, when the loop is pressed hard."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.simulation.simulation import Run
from mpctrack.simulation.step import Trial

_SIZES = (1.0, -5.0, 0.0)  # a step, a reversal to far beyond it, and back
_SAMPLES = 30
_SAMPLES_AFTER_KICK = 10
_PASSES = 3
_ENOUGH_SECONDS = 2.0


class Timing(NamedTuple):
    run: Run  # with each step's shortest time in any pass
    passes: int
    longest: float  # seconds, with whatever else the machine did meanwhile


def time_steps(design: Design, trial: Trial) -> Timing:
    """Repeat one run. Each pass does the same work, so the differences are the machine's."""
    runs: list[Run] = []
    while len(runs) < _PASSES and sum(run.seconds.sum() for run in runs) < _ENOUGH_SECONDS:
        simulation = trial.play(design, _SIZES, _SAMPLES)
        if design.dynamics is not None:  # its search goes on for as long as it may
            simulation.loop.deadline = design.config.tuning.deadline
        simulation.plant.x = simulation.plant.x + _kick(design)
        simulation.advance(_SAMPLES_AFTER_KICK)
        runs.append(simulation.run())
    seconds = np.array([run.seconds for run in runs])
    return Timing(replace(runs[0], seconds=seconds.min(axis=0)), len(runs), float(seconds.max()))


def _kick(design: Design) -> Array:
    """A jump of the model's state. It throws the most tightly limited state or output over its
    limit, to time `relaxed` steps too. A plant of equations is thrown less far."""
    system, plant = design.system, design.config.plant
    limits, unit = system.limits, system.unit[: len(plant.A)]
    rows = np.vstack([np.eye(len(plant.states), len(unit)), plant.model.C]) * unit
    own = np.delete(system.augmented.shown, plant.columns["u"])
    j = int(np.lexsort((system.state_span[own], ~limits.bounded[own]))[0])
    i = own[j]
    sign = -1 if np.isfinite(limits.lower[i]) and np.isinf(limits.upper[i]) else 1
    spans = 2.5 if plant.equations is None else 0.5  # far out, equations may mean nothing
    return np.asarray(spans * sign * limits.span[i] * unit * np.linalg.pinv(rows[[j]])[:, 0])
