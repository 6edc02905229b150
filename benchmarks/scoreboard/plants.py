"""The scoreboard's loops. Every default is left to be chosen, and each seed gives another plant."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import mpctrack
from plant_sim import Rig, linear_plant

TANKS = Path(__file__).parents[2] / "examples" / "two_tanks.toml"
_SUBSTEPS = 10


@dataclass(frozen=True)
class Loop:
    """Its first measurement is the one that is troubled."""

    config: dict
    names: tuple  # of the measurements, which are also what the references name
    centre: float
    size: float  # set-points lie this far to either side
    pace: int  # samples between changes of the set-point or the load
    true: dict | None = None  # the plant, if it is not the model
    friction: float = 0.0  # a joint's dry friction, as a share of the full torque

    @property
    def noise(self):
        return float(np.ravel(self.config["estimator"]["measurement_std"])[0])

    @property
    def input_range(self):
        return float(np.ravel(self.config["limits"]["u_max"])[0]) - float(
            np.ravel(self.config["limits"]["u_min"])[0]
        )

    def at(self, values):
        """A reference for the measured signals."""
        key = "x" if "C" in self.config["estimator"] else "y"
        return {key: dict(zip(self.names, np.full(len(self.names), values).tolist(), strict=True))}

    def rig(self):
        plant = linear_plant(self.config | {"plant": self.true or self.config["plant"]})
        return Rig(replace(plant, advance=self._joint) if self.friction else plant)

    def mistaken(self, gain, late=1.0):
        """On a plant that is so many times as strong and as late as its model."""
        model = self.config["plant"]
        if "channels" not in model:
            return replace(self, true=model | {"B": (gain * np.array(model["B"])).tolist()})
        channels = [
            each | {"gain": gain * each["gain"], "dead_time": late * each["dead_time"]}
            for each in model["channels"]
        ]
        return replace(self, true=model | {"channels": channels})

    def _joint(self, state, u, _=None):
        plant, (angle, speed) = self.config["plant"], state
        (_, damping), gain, h = plant["A"][1], plant["B"][1][0], plant["dt"] / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            speed += h * (damping * speed + gain * u[0])
            speed -= math.copysign(min(abs(speed), h * gain * self.friction), speed)
            angle += h * speed
        return np.array([angle, speed])


def _process(channels, rng, pace):
    names = tuple(dict.fromkeys(each["output"] for each in channels))
    config = {
        "plant": {"dt": 1, "u_op": 50, "y_op": 50, "channels": channels},
        "limits": {"u_min": 0, "u_max": 100},
        "estimator": {"measurement_std": float(rng.choice([0.05, 0.1, 0.2]))},
    }
    return Loop(config, names, 50, 12, int(pace))


def _channel(source, output, gain, lag, dead_time):
    return {"input": source, "output": output, "gain": gain, "lags": [lag], "dead_time": dead_time}


def lag(rng):
    lag, dead = math.exp(rng.uniform(1.5, 4)), rng.uniform(0, 10)
    gain = rng.uniform(0.8, 2) * rng.choice([-1, 1])
    return _process([_channel("u", "y", gain, lag, dead)], rng, 100 + 2 * lag + 10 * dead)


def level(rng):
    channel = _channel("u", "y", rng.uniform(0.01, 0.04), rng.uniform(1, 8), rng.uniform(0, 5))
    return _process([channel | {"integrator": True}], rng, 200)


def two_by_two(rng):
    channels = [
        _channel(u, y, gain, rng.uniform(10, 40), rng.uniform(0, 6))
        for i, y in enumerate(("y", "z"))
        for j, u in enumerate(("u", "w"))
        for gain in [rng.uniform(1, 2) if i == j else rng.uniform(-0.5, 0.5)]
    ]
    return _process(channels, rng, 200)


def tanks(_):
    return Loop(dict(mpctrack.load(TANKS).document), ("lower_level",), 0.25, 0.06, 150)


def servo(rng):
    speed, lag = rng.uniform(5, 30), rng.uniform(0.05, 0.3)
    plant = {"dt": 0.01, "continuous": True, "states": ["q", "w"], "outputs": ["q"]}
    plant |= {"A": [[0, 1], [0, -1 / lag]], "B": [[0], [speed / lag]]}
    limits, estimator = {"u_min": -1, "u_max": 1}, {"measurement_std": 5e-4}
    return Loop({"plant": plant, "limits": limits, "estimator": estimator}, ("q",), 0, 0.5, 250)


KINDS = lag, level, two_by_two, tanks, servo


def loops(count, seed=0, kinds=KINDS):
    return [kinds[i % len(kinds)](np.random.default_rng([seed, i])) for i in range(count)]
