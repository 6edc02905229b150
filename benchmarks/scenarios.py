"""Closed loops, recorded once so that every contender sees the same states."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

import mpctrack
from mpctrack.config import load
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop

LEG = 40  # samples per reference


def set_points(*targets):
    return [{"x": {"p1": p1, "p2": p2}} for p1, p2 in targets]


def circle(radius, centre=0.0, period=25):
    angle = 2 * np.pi * np.arange(period) / period
    p1, p2 = centre + radius * np.cos(angle), radius * np.sin(angle)
    return {"kind": "periodic", "x": {"p1": p1, "p2": p2}}


# Two of each six cannot be reached. Standard MPC is only feasible for short hops.
JUMPS = set_points((0.25, 0.15), (-0.2, 0.1), (0.5, -0.1), (0, 0), (-0.4, -0.45), (0.1, 0.2))
HOPS = set_points((0.1, 0.05), (0.2, -0.05), (0.29, 0.05), (0.19, 0.1), (0.1, 0), (0, -0.1))
CIRCLES = [
    circle(*c) for c in [(0.02, 0), (0.1, 0), (0.04, 0.28), (0.03, -0.1), (0.06, 0), (0.01, 0)]
]


def tuned(source, **tuning):
    """A config with other `[controller]` keys, and a deadline that never cuts a solve short."""
    document = load(source).document
    keys = document.get("controller", {}) | {"deadline": 600} | tuning
    return load(document | {"controller": keys})


@dataclass
class Scenario:
    config: object
    references: list
    states: np.ndarray  # or the measurements, for a loop with an estimator
    parameters: np.ndarray  # what the controller handed to its solver at each step
    statuses: np.ndarray


def record(config, references, leg=LEG, disturb=None):
    """Run the linear plant from rest. `disturb(k, x)` may return another state."""
    design, plant = Design(config), config.plant
    loop = Loop(*aim(design, None))
    x, states, parameters, statuses = plant.x_op, [], [], []
    for k in range(leg * len(references)):
        if k % leg == 0:
            loop.retarget(aim(design, references[k // leg])[1])
        x = disturb(k, x) if disturb else x
        if config.sensors:
            states.append(config.sensors.y_op + config.sensors.C @ (x - plant.x_op))
            move = loop.step(y=states[-1])
        else:
            states.append(x)
            move = loop.step(x)
        parameters.append(loop.point[: design.stated.program.parameters].copy())
        statuses.append(move.status)
        x = plant.x_op + plant.A @ (x - plant.x_op) + plant.B @ (move.u - plant.u_op)
    return Scenario(config, references, np.array(states), np.array(parameters), np.array(statuses))


class Product:
    """The whole public `Controller.step`."""

    def __init__(self, scenario, config=None, cold=False):
        self.scenario, self.cold = scenario, cold
        self.controller = mpctrack.Controller(config or scenario.config)

    def run(self):
        """One pass. Returns the seconds and the move of each step."""
        scenario, step = self.scenario, self.controller.step
        leg = len(scenario.states) // len(scenario.references)
        seconds, moves, has_sensors = [], [], scenario.config.sensors is not None
        for k, x in enumerate(scenario.states):
            if k % leg == 0:
                self.controller.set_reference(scenario.references[k // leg])
            if self.cold:
                self.controller._loop._optimiser.forget()
            start = perf_counter()
            move = step(y=x, k=k) if has_sensors else step(x, k=k)
            seconds.append(perf_counter() - start)
            moves.append(move.u)
        return seconds, moves


def race(contenders, rounds=9, patience=3.0):
    """Take turns, so that all meet the same machine. A step's time is its median over the rounds.

    A contender sits out further rounds once it has had `patience` seconds.
    """
    passes, moves = {name: [] for name in contenders}, {}
    for _ in range(rounds):
        for name, contender in contenders.items():
            if np.sum(passes[name]) < patience:
                seconds, moves[name] = contender.run()
                passes[name].append(seconds)
    return {name: (np.median(passes[name], axis=0), np.array(moves[name])) for name in contenders}
