"""CommonRoad's BMW 320i changes lanes. Its tyres slip, and the equations are kinematic."""

from functools import partial

import numpy as np
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from benchmarks.rigs.baselines import lqr
from benchmarks.rigs.rig import Law, Rig, Sample, Simulator, held

_CAR, _DT = parameters_vehicle2(), 0.05
_PLANT = {
    "dt": _DT,
    "inputs": ["steering", "throttle"],
    "outputs": ["side", "v"],
    "x_op": [0, 0, 0, 12],
    "trim": ["v"],
    "derivatives": {
        "side": "v * sin(heading)",
        "heading": f"v * tan(wheels) / {_CAR.a + _CAR.b}",
        "wheels": "steering",
        "v": "throttle",
    },
}
_LIMITS = {
    "u_min": [-0.4, -4],
    "u_max": [0.4, 2],
    "x_min": [-4.5, None, -0.6, 0],
    "x_max": [4.5, None, 0.6, 30],
}


def _simulator(speed: float, seed: int) -> Simulator:
    x = np.array([0, np.random.default_rng(seed).normal(0, 0.2), 0, speed, 0, 0, 0])
    while abs(side := x[1] - _CAR.b * np.sin(x[4])) < 8:
        u = yield Sample({"x": np.r_[side, x[[4, 2, 3]]]}, [side, x[3]], abs(side) / 4.5 - 1)
        for _ in range(10):  # the midpoint rule
            middle = x + _DT / 20 * np.array(vehicle_dynamics_st(list(x), list(u), _CAR))
            x = x + _DT / 10 * np.array(vehicle_dynamics_st(list(middle), list(u), _CAR))


def _lqr(speed: float) -> Law:
    K = lqr(_PLANT | {"x_op": [0, 0, 0, speed]}, [1, 1, 1, 1], [100, 1])
    return lambda k, reading, goal: np.clip(
        K @ ([goal[0], 0, 0, goal[1]] - reading["x"]), _LIMITS["u_min"], _LIMITS["u_max"]
    )


RIGS = [
    Rig(
        f"CommonRoad car, {speed} m/s",
        "equations",
        lambda _: {"plant": _PLANT, "limits": _LIMITS},
        partial(_simulator, speed),
        ("side", "v"),
        held((140, [3.5, speed]), (140, [0, speed])),
        {"LQR": partial(_lqr, speed)},
        judged=slice(1),
    )
    for speed in (12, 20)
]
