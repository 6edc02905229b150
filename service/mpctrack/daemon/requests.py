"""From a request's fields to a loop's arguments."""

import math
from collections.abc import Mapping

import numpy as np

from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack_client.wire import Request


def step(loop: Loop, request: Request) -> Move:
    return loop.step(request.x, request.y, request.k, request.applied, request.issued, request.v)


def check(loop: Loop, request: Request) -> None:
    """Raise InputError unless the request fits the loop."""
    loop.check(request.x, request.y, request.applied, request.issued, request.v)


def repeats(loop: Loop, request: Request) -> bool:
    return loop.repeats(request.x, request.y, request.k, request.applied, request.issued, request.v)


def held_values(config: Config, manual: Mapping[str, float]) -> Array:
    """The inputs that are in manual, as the vector that `Loop.hold` takes."""
    return np.array([manual.get(name, math.nan) for name in config.plant.inputs])


def sensor_names(config: Config) -> tuple[str, ...] | None:
    """The names of the entries of y, or None for a loop that takes x."""
    sensors = config.sensors
    if sensors is None or sensors.reads == "state":
        return None
    return tuple(measurement.name for measurement in config.alarms.measurements)


def unmeasured(config: Config) -> Request:
    """A sample with no measurement. A loop that takes x is put at its operating point."""
    names = sensor_names(config)
    return (
        Request(x=config.plant.x_op.tolist()) if names is None else Request(y=[None] * len(names))
    )
