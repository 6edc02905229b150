"""Compiles every kernel, or loads it from the cache. All loops share the same ones.

Run as a module, it fills the cache ahead of time.
"""

import math
from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.recovery import Easier
from mpctrack.model.config import Config
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.process import Process
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.model.tuning import Tuning
from mpctrack.targets.setpoints import setpoint_target


def warm_up() -> None:
    design, origin = Design(_integrator()), Reference("setpoint", np.zeros((1, 2)))
    ramp = ReferenceRequest(origin, np.ones((1, 2), bool), {}, rates=np.ones(2))
    loop = Loop(design, setpoint_target(design.space, ramp))
    loop.step([0.0])
    Easier(design, loop.point)


def _integrator() -> Config:
    """Made by hand, so that the worker need not import what reads configs."""
    one, zero, far, none = np.ones((1, 1)), np.zeros(1), np.full(1, math.inf), np.zeros(0)
    no_rows, empty, first = np.zeros((0, 1)), np.zeros((0, 0)), np.zeros(1, np.int64)
    process = Process(one, one, no_rows, no_rows, first, zero, 1, 0, 1.0, False, False)
    plant = Plant(process, process.sampled(), ("x",), ("u",), (), (), zero, zero, none, none, {})
    limits = Limits(-far, far, -far, far, far, no_rows, no_rows, none, none, zero, none, none, none)
    weights: dict[str, Any] = dict.fromkeys(("Q", "R", "T", "S", "Th", "Sh"), one)
    tuning = Tuning(
        kind="mpct",
        terminal="equality",
        N=1,
        lookahead=0,
        **weights,
        Qy=empty,
        Ty=empty,
        Rdu=0 * one,
        w=None,
        period=None,
        sigma=None,
        delay=0,
        solver="auto",
        deadline=1.0,
        nonlinear=False,
        pins=np.full(1, np.nan),
        preview=False,
    )
    return Config("warm-up", "", plant, limits, tuning, None, {})


if __name__ == "__main__":
    warm_up()
