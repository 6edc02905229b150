"""Reads a solution in the user's signals and units."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the controller expects. Row 0 is the sample at which its first move acts.

    `x`, `u` and `y` are public.
    """

    x: Array  # (N + 1, n)
    u: Array  # (N, m)
    y: Array  # (N + 1, p)
    # The artificial reference, with as many rows as the plan.
    artificial_x: Array = field(repr=False)
    artificial_u: Array = field(repr=False)
    artificial_y: Array = field(repr=False)


class Parts(NamedTuple):
    """Views of a snapshot."""

    plan: Array
    belief: Array
    unsolved: Array  # one entry: whether the point holds no solution
    point: Array


@dataclass(frozen=True, eq=False)
class Readout:
    """Small, since every `Move` holds it. A table's columns are the user's signals."""

    horizon: Indices  # (N + 1, signals) entries of the point; the last row has no inputs
    artificial: Indices
    samples: Array  # from the artificial reference's table to its samples
    origin: Array
    unit: Array
    n: int
    m: int
    disturbances: int  # that are estimated
    size: int  # of the point
    parameters: tuple[str, ...] = ()  # that are estimated; they end the belief

    def prediction(self, point: Array) -> Prediction:
        x, u, y = self._split(point[self.horizon])
        return Prediction(x, u[:-1], y, *self._split(self.samples @ point[self.artificial]))

    def snapshot(self) -> Array:
        """Room for all that a step leaves behind, the plan first, so that one copy keeps it."""
        more = self._believed + 1 + self.size
        return np.zeros((len(self.samples) - (-more // self.m), self.m))

    def parts(self, snapshot: Array) -> Parts:
        rows, end = len(self.samples), self._believed
        rest = snapshot[rows:].reshape(-1)
        return Parts(snapshot[:rows], rest[:end], rest[end : end + 1], rest[end + 1 :][: self.size])

    def belief(self, snapshot: Array) -> list[Array]:
        """The states, the outputs and the estimated disturbances."""
        first, signals = len(self.samples) * self.m, len(self.unit) - self.m
        values = snapshot.ravel()[first : first + signals + self.disturbances].copy()
        return [values[: self.n], values[self.n : signals], values[signals:]]

    def estimates(self, snapshot: Array) -> dict[str, float]:
        """The parameters, by name."""
        values = self.parts(snapshot).belief[self._believed - len(self.parameters) :]
        return dict(zip(self.parameters, values.tolist(), strict=True))

    @property
    def _believed(self) -> int:
        return len(self.unit) - self.m + self.disturbances + len(self.parameters)

    def _split(self, table: Array) -> list[Array]:
        return np.hsplit(self.origin + self.unit * table, [self.n, self.n + self.m])
