import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from mpctrack import Controller, load
from plant_sim import Rig, linear_plant


class Run(NamedTuple):
    x: np.ndarray  # after each move
    y: np.ndarray
    u: np.ndarray
    moves: list

    @property
    def statuses(self):
        return {move.status.value for move in self.moves}

    @property
    def alarms(self):
        return {(alarm.code, alarm.signal) for move in self.moves for alarm in move.alarms}


class Closed:
    """A controller with no deadline on the simulator's plant, which may be another one."""

    def __init__(self, document, reference=None, true=None, **faults):
        self.config = load(document)
        self.controller = Controller(
            replace(self.config, tuning=replace(self.config.tuning, deadline=math.inf))
        )
        self.rig = Rig(linear_plant(true or self.config.document), **faults)
        self.target = reference and self.controller.set_reference(reference)

    @property
    def loop(self):
        return self.controller._loop

    def step(self, reading=None, forecast=1):
        rig = self.rig
        reading = rig.measure() if reading is None else reading
        given = {"x" if rig.plant.full_state else "y": reading}
        move = self.controller.step(**given, v=rig.forecast(forecast) if len(rig.v) else None)
        rig.advance(move.u)
        return move

    def run(self, samples, **how):
        rows = [(self.step(**how), self.rig.x, self.rig.y) for _ in range(samples)]
        moves, x, y = zip(*rows, strict=True)
        limits, u = self.config.limits, np.array([move.plan for move in moves])
        assert np.all((limits.u_min <= u) & (u <= limits.u_max))
        return Run(np.array(x), np.array(y), u[:, 0], list(moves))


@pytest.fixture
def closed():
    return Closed
