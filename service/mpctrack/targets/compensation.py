"""Shifts the signals that a reference does not name, to hold the named ones against a load."""

import numpy as np

from mpctrack.control.design import Design
from mpctrack.formulations.builder import root
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.model.system import System
from mpctrack.targets import shift
from mpctrack.targets.kept import kept
from mpctrack.targets.priority import favouring
from mpctrack.targets.projection import Projection, Projector
from mpctrack.targets.shift import Affine

_ROUNDING = 1e-12  # spans; a reachable reference often lies exactly on a bound


class Compensation:
    """The shift is linear in the disturbance until it meets a limit: a heater cannot cool.

    If it is to stay `within_limits`, the other signals then make up for it. Of a moving reference,
    only the mean is kept inside them. If the reference is `promised`, it also tells by how much
    the named signals fall short. All else is in internal units.
    """

    def __init__(
        self, design: Design, asked: Reference, given: Mask, within_limits: bool, promised: bool
    ) -> None:
        system, self.mean = design.system, asked.mean
        self.gain = kept(design, lambda: design.completer.compensation(given), "gain", given)
        self.adjusted = ~given & within_limits & self.gain.any()  # those that the limits may move
        self.watched = watched(system, given & promised)
        self.projection: Projection | None = None
        self.balance, rows = self.gain, system.limits.bounded
        rest = Affine(self.mean, self.gain)
        if system.Bd.any() and (self.adjusted.any() or promised):
            weight = favouring(system, Reference("setpoint", self.mean[None]), given[None]).offset
            self.projection = kept(design, lambda: _projection(system, weight), "rest", weight)
            self.balance = kept(design, system.balance, "balance")
            onto = self.projection.basis @ self.projection.inverse
            rest = Affine(onto @ self.mean, self.balance + onto @ (self.gain - self.balance))
        else:
            rows = np.zeros_like(rows)
        away, limits = rest.constant - self.mean, system.limits.matrix[rows]
        self.shift = Affine(
            away * self.adjusted, np.where(self.adjusted[:, None], rest.gain, self.gain)
        )
        self.missed = Affine(self.watched @ away, self.watched @ rest.gain)
        self.limited = Affine(limits @ rest.constant, limits @ rest.gain)
        lower, upper = system.limits.interior
        self.bounds = lower[rows] - _ROUNDING, upper[rows] + _ROUNDING


class Compensator:
    """Writes `table` into `reference`, shifted against the `disturbance`, whenever it is run."""

    def __init__(
        self,
        compensation: Compensation,
        course: Reference,
        disturbance: Array,
        reference: Array,
        shortfall: Array,
    ) -> None:
        self._own, self.table = compensation, course.table.copy()
        self._work = shift.Shift(
            disturbance,
            reference,
            self.table,
            course.level,
            _compiled(compensation.shift),
            _compiled(compensation.limited),
            *compensation.bounds,
            _compiled(compensation.missed),
            shortfall,
        )
        self._shift = bind(shift.shift, boxed(self._work))
        self._projector: Projector | None = None  # most loops never need one

    def run(self, k: int = 0) -> None:
        if not self._shift():
            self._keep_limits()

    def _keep_limits(self) -> None:
        own, work = self._own, self._work
        assert own.projection is not None
        self._projector = self._projector or Projector(own.projection)
        by = own.gain @ work.disturbance
        rest = self._projector.nearest(own.balance @ work.disturbance, own.mean + by)
        if rest is None:
            missed = np.where(own.watched.any(axis=1), np.inf, 0.0)
        else:
            rest -= own.mean
            np.copyto(by, rest, where=own.adjusted)
            missed = own.watched @ rest
        np.add(self.table, work.level[:, None] * by, out=work.reference)
        work.shortfall[:] = missed[: len(work.shortfall)]


def watched(system: System, named: Mask) -> Array:
    """From a miss in the signals to the user's shortfall. Inputs are there to meet a disturbance,
    so they count only if nothing else is named."""
    named = named & (np.arange(len(named)) < system.n) if named[: system.n].any() else named
    return np.asarray(np.diag(system.unit * named)[system.augmented.shown])


def _projection(system: System, weight: Array) -> Projection:
    return Projection(system, system.steady_states(), root(weight).T)


def _compiled(function: Affine) -> Affine:
    """In one layout, as Numba compiles anew for each."""
    return Affine(*(np.array(part, order="C") for part in function))
