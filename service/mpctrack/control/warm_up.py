"""Compiles every kernel, or loads it from the cache. All loops share the same ones.

Run as a module, it fills the cache ahead of time.
"""

import math

import numpy as np

from mpctrack.control.cascade import Cascade
from mpctrack.control.design import Design
from mpctrack.control.plan import Plan
from mpctrack.model.loop import Config, Limits, Plant, Tuning


def warm_up() -> None:
    design = Design(_integrator())
    point = np.zeros(design.stated.program.size)
    Cascade(design, point).solve(math.inf)
    Plan(design, point, np.zeros(1)).adopt()


def _integrator() -> Config:
    """Made by hand, so that the worker need not import what reads configs."""
    one, zero, far = np.ones((1, 1)), np.zeros(1), np.full(1, math.inf)
    no_rows, no_bounds = np.zeros((0, 1)), np.zeros(0)
    plant = Plant(A=one, B=one, dt=1.0, states=("x",), inputs=("u",), x_op=zero, u_op=zero)
    limits = Limits(-far, far, -far, far, far, no_rows, no_rows, no_bounds, no_bounds, zero)
    weights = dict.fromkeys(("Q", "R", "T", "S", "Th", "Sh"), one)
    tuning = Tuning(
        "mpct", 1, **weights, w=None, period=None, sigma=None, delay=0, solver="auto", deadline=1.0
    )
    return Config("warm-up", "", plant, limits, tuning, None, {})


if __name__ == "__main__":
    warm_up()
