"""A log's signals on an even grid of times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mpctrack.model.arrays import Array


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Log:
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    period: float  # seconds
    u: Array  # (sources, count); each is held until the next sample
    y: Array  # (outputs, count); NaN where there is no reading
    limits: Array  # (sources, 2): the least and greatest that were seen
    restarts: tuple[int, ...] = ()  # samples at which the state is unknown, after a long gap
    measured: tuple[Signal, ...] = ()
    sensors: tuple[dict[str, float | list[float]], ...] = ()  # for each output
    notes: Sequence[str] = ()  # how it was read
    doubts: Sequence[str] = ()

    @property
    def sources(self) -> tuple[Signal, ...]:
        """The inputs, and then the measured disturbances."""
        return self.inputs + self.measured

    @property
    def moves(self) -> int:
        """How many of the sources are inputs."""
        return len(self.inputs)

    def before(self, off: bool) -> Array:
        """The sources before the log: as in its first row, or with the inputs that move at 0."""
        is_input = np.arange(len(self.u)) < len(self.inputs)
        return np.where(self.moved & is_input & off, 0, self.u[:, 0])

    @property
    def count(self) -> int:
        return int(self.u.shape[1])

    @cached_property
    def moved(self) -> NDArray[np.bool]:
        return np.asarray(np.ptp(self.u, axis=1) > 1e-9 * np.ptp(self.limits, axis=1))
