"""References: a set-point, one period of a path, or a sinusoid."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpctrack.model.arrays import Array, Mask

Shape = Literal["setpoint", "periodic", "harmonic"]


@dataclass(frozen=True, eq=False)
class Reference:
    """A table with one column per signal, in the order of a `Plant` or a `System`.

    A set-point has one row, and a periodic reference one per sample. A harmonic reference
    has three: at sample k it is `table[0] + table[1] sin(w k) + table[2] cos(w k)`.
    """

    shape: Shape
    table: Array
    w: float = 0.0

    @property
    def level(self) -> Array:
        """(rows,): how much of a constant goes into each row."""
        return np.array([1.0, 0.0, 0.0]) if self.shape == "harmonic" else np.ones(len(self.table))

    @property
    def mean(self) -> Array:
        """(signals,): the average over time."""
        return np.asarray(self.level @ self.table / self.level.sum())

    def at(self, k: int) -> Array:
        """(signals,): the value at sample k."""
        if self.shape == "harmonic":
            return np.asarray([1.0, math.sin(self.w * k), math.cos(self.w * k)] @ self.table)
        return np.asarray(self.table[k % len(self.table)])

    def samples(self, start: int, count: int) -> Array:
        """(count, signals): the values from sample `start` on."""
        return np.array([self.at(start + k) for k in range(count)]).reshape(
            count, self.table.shape[1]
        )

    def seen_from(self, k: int) -> Array:
        """The table of the same motion, with phase zero moved to sample k."""
        if self.shape == "harmonic":
            return rotation(self.w * k) @ self.table
        start = k % len(self.table)
        return np.concatenate((self.table[start:], self.table[:start]))


@dataclass(frozen=True, eq=False)
class Wish:
    """A reference as a user states it: entries that are not `given` are still to be filled in.

    Those entries hold the operating point, or zero in a sine or cosine row. All rows of a
    periodic reference share one mask, and so do the sine and cosine rows of a harmonic one.
    """

    reference: Reference
    given: Mask  # shaped like the table
    document: dict[str, Any]  # strict JSON that parses to this wish


def rotation(angle: float) -> Array:
    """(3, 3): advances the centre, sine and cosine rows of a sinusoid by `angle` radians."""
    sin, cos = math.sin(angle), math.cos(angle)
    return np.array([[1.0, 0.0, 0.0], [0.0, cos, -sin], [0.0, sin, cos]])
