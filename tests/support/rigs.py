"""Closes a controller's loop on the simulator, which shares no code with it."""

from typing import NamedTuple

import numpy as np

import mpctrack
from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT


class Trace(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # as it acted
    statuses: set


def channels(*links, inputs, outputs, dt=1, limits=(), controller=(), **plant):
    """Each link is an input, an output and the channel's other keys."""
    return {
        "plant": {
            "dt": dt,
            "inputs": inputs,
            "outputs": outputs,
            "channels": [{"input": u, "output": y, **keys} for u, y, keys in links],
            **plant,
        },
        "limits": dict(limits),
        "controller": {"deadline": PATIENT, **dict(controller)},
    }


class Closed:
    def __init__(self, config, **rig):
        self.controller = mpctrack.Controller(mpctrack.load(config))
        self.rig = Rig(linear_plant(config), **rig)
        self.aim = self.controller.set_reference

    def run(self, samples):
        rig, rows = self.rig, []
        for _ in range(samples):
            reading = {"x" if rig.plant.full_state else "y": rig.measure()}
            self.move = self.controller.step(**reading, v=rig.v if len(rig.v) else None)
            rows.append((rig.x, rig.y, rig.advance(self.move.u), self.move.status))
        *tables, statuses = zip(*rows, strict=True)
        return Trace(*map(np.array, tables), set(statuses))
