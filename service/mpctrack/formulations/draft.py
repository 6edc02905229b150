"""What every formulation starts from: the parameters, and an artificial reference to pin down."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import Builder, Linear
from mpctrack.formulations.penalties import DISTURBANCE, penalty_scale
from mpctrack.model.reference import Reference, Shape
from mpctrack.model.system import System

EXPONENTIALS = 8  # the most that a tail has for each input


class Layout(NamedTuple):
    """Where each parameter sits in the point. All are in internal units."""

    state: slice
    previous: slice  # the move before the one being planned
    disturbance: slice  # estimated, and then measured: as they will be after the horizon
    forecast: slice  # a row for each step of the horizon: the measured ones, less those values
    reference: slice  # its table, as seen from the first sample of the horizon
    zones: slice  # the lower ends of the soft zones, and then the upper ones
    preview: slice  # empty, or N + 1 rows of a path


class Preview(NamedTuple):
    """A plan that follows a path, and then stops. The cost is counted from it.

    Each row of the parameter holds the path's signals at a sample, the steady state at which a stop
    from there ends (in the basis of the steady states), and that stop's exponentials.
    """

    stop: Linear  # (1, n + m), less the reference
    ahead: Linear  # (N + 1, n + m), less that steady state
    exponentials: Linear


class Draft(Builder):
    """A program under construction.

    The reference (xr, ur) and the artificial reference (xs, us) are tables of `rows` rows that
    are read as a `Reference` of the given shape. A formulation may ask for `extra` parameters.
    """

    def __init__(
        self, system: System, shape: Shape, rows: int, w: float = 0.0, extra: int = 0
    ) -> None:
        super().__init__()
        n, m, q = system.n, system.m, system.Bd.shape[1]
        self.system = system
        self.basis = Reference(shape, np.eye(rows), w)  # basis.at(k) @ xs is xs at sample k

        self.x0 = self.parameter(1, n)
        self.previous = self.parameter(1, m)
        self.d = self.parameter(1, q)
        self.forecast = self.parameter(system.tuning.N, system.Dv.shape[1])
        self.reference = self.parameter(rows, n + m)
        self.zones = self.parameter(2, len(system.soft_zones))
        declared = self.x0, self.previous, self.d, self.forecast, self.reference, self.zones
        ends = np.cumsum([0, *(math.prod(table.shape) for table in declared)]).tolist()
        self.preview = self._preview() if system.tuning.preview else None
        self.layout = Layout(*map(slice, ends, [*ends[1:], self.parameters]))
        self.extra = self.parameter(1, extra)
        self.artificial = self.variable(rows, n + m)
        self.error = self.artificial - self.reference
        if self.preview:
            self.error -= self.basis.level[:, None] @ self.preview.stop
        self.xs, self.us = self.artificial[:, :n], self.artificial[:, n:]
        if system.tuning.pinned.any():
            self.equate(self.us[:, system.tuning.pinned])

        # The disturbance that the artificial reference allows for. Letting it differ from the
        # estimate keeps the softened problem feasible when no legal input could balance that.
        ds = self.variable(1, q)
        self.equate(ds, self.d, DISTURBANCE * penalty_scale(system))
        self.minimise(ds - self.d, np.eye(q))
        self._push = self.basis.level[:, None] @ ds @ system.Bd.T

    def _preview(self) -> Preview:
        steady, N = self.system.steady_states(), self.system.tuning.N
        size, stop = len(steady), sum(steady.shape)
        rows = self.parameter(N + 1, stop + EXPONENTIALS * self.system.m)
        stop_at = rows[N, size:stop] @ steady.T
        return Preview(stop_at, rows[:, :size] - np.ones((N + 1, 1)) @ stop_at, rows[N, stop:])

    def advanced(self) -> Linear:
        """Where the plant takes the artificial reference in one sample: A xs + B us + Bd d."""
        return self.xs @ self.system.A.T + self.us @ self.system.B.T + self._push

    def sampled(self, table: Linear, samples: Iterable[int]) -> Linear:
        """A row for each of these samples of the motion that `table` describes."""
        return np.array([self.basis.at(k) for k in samples]) @ table
