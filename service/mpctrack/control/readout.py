"""Reads a solution in the user's signals and units."""

from dataclasses import dataclass, field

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

    def prediction(self, point: Array) -> Prediction:
        x, u, y = self._split(point[self.horizon])
        return Prediction(x, u[:-1], y, *self._split(self.samples @ point[self.artificial]))

    def belief(self, values: Array | list[float]) -> list[Array]:
        """The states, the outputs and the estimated disturbances, from all three in a row."""
        return np.split(np.array(values, dtype=float), [self.n, len(self.unit) - self.m])

    def _split(self, table: Array) -> list[Array]:
        return np.hsplit(self.origin + self.unit * table, [self.n, self.n + self.m])
