"""References: a set-point, one period of a motion, a sinusoid, or a path."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.schedule import Schedule

Shape = Literal["setpoint", "periodic", "harmonic", "path"]


@dataclass(frozen=True, eq=False)
class Reference:
    """A table with one column per signal, in the order of a `Plant` or a `System`.

    A set-point has one row, and a periodic reference one per sample. A harmonic reference
    has three: at sample k it is `table[0] + table[1] sin(w k) + table[2] cos(w k)`.
    A path has one per sample from `start` on, and holds its first and its last.
    """

    shape: Shape
    table: Array
    w: float = 0.0
    start: int = 0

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
        if self.shape == "path":
            return np.asarray(self.table[min(max(k - self.start, 0), len(self.table) - 1)])
        return np.asarray(self.table[k % len(self.table)])

    def samples(self, start: int, count: int) -> Array:
        """(count, signals): the values from sample `start` on."""
        return np.array([self.at(start + k) for k in range(count)]).reshape(
            count, self.table.shape[1]
        )

    def seen_from(self, k: int) -> Array:
        """The table of the same repeating motion, with phase zero moved to sample k."""
        if self.shape == "harmonic":
            return rotation(self.w * k) @ self.table
        start = k % len(self.table)
        return np.concatenate((self.table[start:], self.table[:start]))


@dataclass(frozen=True, eq=False)
class ReferenceRequest:
    """A reference as a user states it: entries that are not `given` are still to be filled in.

    Those entries hold the operating point, or zero in a sine or cosine row. All rows of a
    periodic reference or a path share one mask, and so do the sine and cosine rows of a harmonic
    one. A signal with a zone counts as given, at the value in it nearest to the operating point.
    """

    reference: Reference
    given: Mask  # shaped like the table
    document: dict[str, Any]  # strict JSON that parses to this request
    # Only a set-point has these:
    zones: Array | None = None  # (2, signals): lower and upper ends, infinite where there is none
    rates: Array | None = None  # (signals,) per sample; infinite where there is no ramp
    paced: Mask | None = None  # (signals,): whose rate is `controller.pace`
    prices: Array | None = None  # (signals,)
    schedule: Schedule | None = None  # of a period or a path that has zones or prices

    @property
    def zoned(self) -> Mask:
        """(signals,)"""
        if self.zones is None:
            return np.zeros(self.given.shape[1], bool)
        return np.asarray(np.isfinite(self.zones).any(axis=0))


def rotation(angle: float) -> Array:
    """(3, 3): advances the centre, sine and cosine rows of a sinusoid by `angle` radians."""
    sin, cos = math.sin(angle), math.cos(angle)
    return np.array([[1.0, 0.0, 0.0], [0.0, cos, -sin], [0.0, sin, cos]])
