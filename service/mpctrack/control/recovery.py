"""Solves the stated problem if it has a solution, and an easier one if not."""

import math
from time import perf_counter

import numpy as np

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.solvers.qp.base import Outcome
from mpctrack.solvers.qp.problem import Session

# Looking up an enum's member is slow.
_OPTIMAL, _RELAXED, _FALLBACK = Status
_SOLVED = Outcome.SOLVED

FARTHEST_PULL = 3  # widest spans: more than it takes to cross from one bound to the other


class Cascade:
    """Trusts no solver: an answer counts only if it keeps the constraints and comes in time."""

    def __init__(self, design: Design, point: Array) -> None:
        layout = design.layout
        self.stated = design.stated.open(point)
        self._solve, self._holds = self.stated.solver.solve, self.stated.holds
        self._design, self._point = design, point
        # The kernel needs only memory, which most loops never will. A library has to factorise.
        self._easier = None if design.solver == "active-set" else self._open_easier()
        self._level = design.basis.level
        self._here = point[layout.state.start : layout.previous.stop]
        self._reference = point[layout.reference].reshape(len(self._level), -1)
        self._pulled = np.diag(design.system.offset) > 0
        self._radius = FARTHEST_PULL * design.system.widest_span

    def solve(self, stop: float) -> Status:
        """Fill in the point's variables, unless the answer is `fallback`."""
        if self._solve(stop) is _SOLVED and self._holds():
            status = _OPTIMAL
        else:
            self.stated.solver.forget()
            status = self._relax(stop)
        return status if perf_counter() <= stop else _FALLBACK

    def forget(self) -> None:
        for session in (self.stated, *(self._easier or ())):
            if session:
                session.solver.forget()

    def _open_easier(self) -> tuple[Session | None, Session]:
        detour, point = self._design.detour, self._point
        return detour.open(point) if detour else None, self._design.softened.open(point)

    def _relax(self, stop: float) -> Status:
        detour, softened = self._easier = self._easier or self._open_easier()
        if detour and detour.attempt(stop):
            return _RELAXED
        # The pull of a distant reference would outweigh the penalties, so it is drawn in.
        away = self._level @ self._reference / self._level.sum() - self._here
        excess = 1 - self._radius / max(math.hypot(*away[self._pulled]), self._radius)
        reference = self._reference.copy()
        self._reference -= np.outer(self._level, excess * away)
        solved = softened.attempt(stop)
        self._reference[:] = reference
        if not solved:
            return _FALLBACK
        # If the softened optimum breaks nothing, it is the stated optimum. A library can miss
        # that when the feasible set is a single point.
        return _OPTIMAL if excess == 0 and not detour and self._holds() else _RELAXED
