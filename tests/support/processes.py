"""Plants as people state them, and a closed loop on the simulator's version of them."""

import copy
from typing import NamedTuple

import numpy as np

from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT, controller

UNIT_RANGE = {"u_min": -1, "u_max": 1}


def channel(gain, lags=(), dead_time=0, input="u", output="y", **more):
    names = {"input": input, "output": output}
    return names | {"gain": gain, "lags": list(lags), "dead_time": dead_time} | more


def loop(plant, limits=UNIT_RANGE, **tuning):
    """`plant` is its table, or a list of channels."""
    table = {"dt": 1} | (plant if isinstance(plant, dict) else {"channels": plant})
    return {"plant": table, "limits": limits, "controller": {"deadline": PATIENT} | tuning}


def matrices(A, B, **more):
    return {"A": A, "B": B, "continuous": True} | more


def wood_and_berry():
    """A distillation column, in minutes (Wood and Berry, 1973)."""
    channels = [
        channel(12.8, [16.7], 1, "reflux", "top"),
        channel(-18.9, [21], 3, "steam", "top"),
        channel(6.6, [10.9], 7, "reflux", "bottom"),
        channel(-19.4, [14.4], 3, "steam", "bottom"),
    ]
    return loop(channels, {"u_min": -0.5, "u_max": 0.5, "du_max": 0.05})


def heater(dt=2, **tuning):
    """One heater and its sensor, off and at 20 C. The numbers are from a public TCLab course."""
    A, B = [[-0.0322727, 0.00954545], [0.0110526, -0.0110526]], [[0.0145455], [0]]
    plant = matrices(A, B, dt=dt, states=["heater", "sensor"], x_op=[20, 20])
    return loop(plant, {"u_min": 0, "u_max": 100}, Q=[1e-6, 1], R=1e-3, **tuning)


def two_lags(**tuning):
    """On an input that must stay below -2. The numbers are from LinearMPC.jl's issue 49."""
    return loop(matrices([[-0.1, 0], [0, -0.0666667]], [[0.2], [0.2]]), {"u_max": -2}, **tuning)


def mistaken(config, gain=1.3, stretch=1.5):
    other = copy.deepcopy(config)
    for each in other["plant"]["channels"]:
        each["gain"], each["dead_time"] = gain * each["gain"], stretch * each["dead_time"]
    return other


class Trace(NamedTuple):
    y: np.ndarray  # the true outputs, or the states if there are none
    u: np.ndarray
    moves: list

    @property
    def statuses(self):
        return {move.status for move in self.moves}

    def settled(self, goal, band, column=slice(None)):
        """The first sample from which on the outputs stay so near."""
        away = abs(self.y[:, column] - goal).reshape(len(self.y), -1).max(axis=1)
        return np.flatnonzero(away > band).max(initial=-1) + 1


def run(config, reference, samples, true=None, preview=1, control=None, **faults):
    """`faults` are the simulator's: loads, measured disturbances, noise, a start."""
    control = control or controller(config)
    if reference is not None:
        control.set_reference(reference)
    rig, outputs, moves = Rig(linear_plant(true or config), **faults), [], []
    for k in range(samples):
        outputs.append(rig.y if rig.y.size else rig.x)
        told = {"x" if rig.plant.full_state else "y": rig.measure()}
        if rig.plant.measured:
            told["v"] = rig.forecast(preview)
        moves.append(control.step(k=k, **told))
        rig.advance(moves[-1].u)
    return Trace(np.array(outputs), np.array([move.u for move in moves]), moves)
