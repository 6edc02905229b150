"""The plant that a simulated loop acts on. It need not be the loop's model."""

import math
from typing import Protocol

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant
from mpctrack.model.sensors import Measurement


class TruePlant(Protocol):
    """A plant in motion, in absolute units and in the order of its own config."""

    x: Array  # the whole state, of which the named states come first; it may be pushed

    def outputs(self, v: Array) -> Array:
        """At this sample, before its move acts."""

    def advance(self, u: Array, v: Array) -> None:
        """Hold these inputs and measured disturbances for one sample."""


def started(plant: Plant, x: Array, held: Array) -> TruePlant:
    """The plant in the state `x`, with the inputs `held` still on their way through dead times."""
    if plant.equations is None:
        return _Linear(plant, x, held)
    from mpctrack.simulation.equations import Integrated  # which imports CasADi

    return Integrated(plant, x, held)


class _Linear:
    def __init__(self, plant: Plant, x: Array, held: Array) -> None:
        self.x, self._plant, self._shift = x, plant, plant.model.shift
        self._window = np.append(held - plant.u_op, 0 * plant.v_op)[plant.model.sources]
        self._m, self._now = len(held), len(plant.model.depths)

    def outputs(self, v: Array) -> Array:
        plant, model = self._plant, self._plant.model
        self._window[self._m : self._now] = v - plant.v_op
        return plant.y_op + model.C @ (self.x - plant.model_op) + model.D @ self._window

    def advance(self, u: Array, v: Array) -> None:
        plant, model, window = self._plant, self._plant.model, self._window
        window[: self._m], window[self._m : self._now] = u - plant.u_op, v - plant.v_op
        self.x = plant.model_op + model.A @ (self.x - plant.model_op) + model.B @ window
        window[self._now :] = self._shift @ window


class Transmitters:
    """The sensors, with the habits that `[sensors]` describes."""

    def __init__(self, config: Config) -> None:
        self._dt, every = config.plant.dt, enumerate(config.alarms.measurements)
        self._described = [(i, each) for i, each in every if each != Measurement(each.name)]
        self._reported = np.full(len(config.alarms.measurements), np.nan)

    def read(self, k: int, values: Array) -> Array:
        """What they report at sample k, when these are the values with their noise."""
        readings = values.copy()
        for i, sensor in self._described:
            value = math.remainder(values[i], sensor.wraps) if sensor.wraps else values[i]
            if sensor.resolution:
                value = np.round(value / sensor.resolution) * sensor.resolution
            value = np.clip(value, *sensor.range)
            now, before = np.floor(
                np.array([k, k - 1]) * self._dt / (sensor.period or self._dt) + 1e-9
            )
            is_within_band = abs(value - self._reported[i]) <= sensor.dead_band
            if now != before and (value in sensor.range or not is_within_band):
                self._reported[i] = value
            readings[i] = self._reported[i]
        return readings
