"""Repeats a step on a plant with more or less gain than its model, and more delay."""

import numpy as np

from mpctrack.analysis.goal import goal
from mpctrack.errors import Error
from mpctrack.model.plant import Plant
from mpctrack.simulation.mismatch import true_plant
from mpctrack.simulation.scenario import Scenario
from mpctrack.simulation.simulation import Run, Simulation

_PARTS, _LONGER = 24, 4  # a run is so many times as long as on the model, and is made in parts
_LOST, _STILL = 10.0, 0.03  # of the largest error on the model
_DYING = 0.7  # of the swing before


def whole_delay(plant: Plant, seconds: float) -> int:
    """In samples, rounded down."""
    return int(seconds / plant.dt + 1e-9)


def fate(nominal: Run, gain: float, stretch: float, delay: int) -> str:
    """One of "held", "is lost" and "cycles". A lasting offset counts as held."""
    design, target = nominal.design, nominal.target
    config, watched = design.config, goal(design, target).watched
    size = abs(nominal.signals - nominal.reachable)[:, watched].max(initial=0.0)
    ones = np.ones(design.system.m)
    try:
        # Equations take only whole samples of dead time.
        plant = true_plant(
            config, config.plant, gain * ones, ones if config.plant.equations else stretch * ones
        )
    except Error:
        plant = true_plant(config, config.plant, gain * ones, ones)
    scenario = Scenario(plant=plant, delay=config.tuning.delay + delay)
    simulation = Simulation(design, target, scenario=scenario)
    for _ in range(_PARTS):
        simulation.advance(_LONGER * len(nominal.signals) // _PARTS + 1)
        run = simulation.run()
        errors = (run.signals - run.reachable)[:, watched]
        if run.diverged or (size and abs(errors).max() > _LOST * size):
            return "is lost"
    earlier, last = np.array_split(errors, 4)[2:]
    # What goes one way only is still on its way.
    before, now = (
        (abs(np.diff(each, axis=0)).sum(axis=0) - abs(each[-1] - each[0])).max(initial=0.0)
        for each in (earlier, last)
    )
    return "cycles" if size and now > max(_STILL * size, _DYING * before) else "held"
