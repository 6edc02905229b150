"""HighwayEnv's bicycle with slipping tyres changes lanes, by a kinematic model."""

import numpy as np
from highway_env.road.road import Road, RoadNetwork
from highway_env.vehicle.controller import ControlledVehicle
from highway_env.vehicle.dynamics import BicycleVehicle

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from mpctrack.model.arrays import Array

_DT, _LANE, _LOCK = 1 / 15, 4.0, 0.3
_CONFIG = {
    "plant": {
        "dt": _DT,
        "inputs": ["steering"],
        "outputs": ["side"],
        "measured": ["v"],
        "v_op": [10],
        "definitions": {"slip": "atan(tan(steering) / 2)"},
        "derivatives": {"side": "v * sin(heading + slip)", "heading": "v * sin(slip) / 2.5"},
    },
    "limits": {"u_min": -_LOCK, "u_max": _LOCK},
}


def _simulator(seed: int) -> Simulator:
    car = BicycleVehicle(None, [0, 0], speed=(10, 8, 14)[seed % 3])
    while abs(side := car.position[1]) < 3 * _LANE:
        (steering,) = yield Sample({"x": [side, car.heading], "v": [car.speed]}, [side])
        for _ in range(4):
            car.act({"steering": float(steering), "acceleration": 0.0})
            car.step(_DT / 4)


def _own() -> Law:
    road = Road(RoadNetwork.straight_road_network(2))

    def law(k: int, reading: Document, goal: Array) -> float:
        (side, heading), (speed,) = reading["x"], reading["v"]
        driver = ControlledVehicle(road, [0, side], heading, speed)
        steering = driver.steering_control(("0", "1", round(goal[0] / _LANE)))
        return float(np.clip(steering, -_LOCK, _LOCK))

    return law


RIGS = [
    Rig(
        "HighwayEnv bicycle",
        "equations",
        lambda _: _CONFIG,
        _simulator,
        ("side",),
        held((100, _LANE), (100, 0)),
        {"its steering": _own},
    )
]
