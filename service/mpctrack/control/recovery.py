"""Feasibility recovery: solves the stated problem, or an easier one if that has no solution."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mpctrack.control.design import Design
from mpctrack.jit import Box, bind, boxed, entry
from mpctrack.jit.algebra import add_multiple, fill
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.status import Status
from mpctrack.solvers.qp.base import Outcome
from mpctrack.solvers.qp.problem import Session

# Looking up an enum's member is slow.
_OPTIMAL, _RELAXED, _FALLBACK = Status
_SOLVED = Outcome.SOLVED

FARTHEST_PULL = 3  # widest spans: more than it takes to cross from one bound to the other


class _Pull(NamedTuple):
    reference: Array  # in the point
    here: Array  # in the point: the state and the previous move
    level: Array
    shares: Array  # of each row of the reference in its mean
    pulled: Mask
    radius: float
    away: Array  # scratch


class Easier:
    """The problems to turn to. The `detour` has an artificial reference where the stated one has
    none, and the `softened` one has soft constraints."""

    def __init__(self, design: Design, point: Array) -> None:
        layout, level = design.layout, design.basis.level
        self.detour = None if design.detour is None else design.detour.open(point)
        self.softened = design.softened.open(point)
        self.reference = point[layout.reference].reshape(len(level), -1)
        self.kept = self.reference.copy()
        here = point[layout.state.start : layout.previous.stop]
        pulled, radius = (
            np.diag(design.system.offset) > 0,
            FARTHEST_PULL * design.system.widest_span,
        )
        pull = _Pull(self.reference, here, level, level / level.sum(), pulled, radius, here.copy())
        self.draw_in = bind(_draw_in, boxed(pull))


class Recovery:
    """Trusts no solver: an answer counts only if it keeps the constraints and comes in time."""

    def __init__(self, design: Design, point: Array, *, is_lazy: bool = True) -> None:
        self.stated: Session = design.stated.open(point)
        self._solve, self._holds = self.stated.solver.solve, self.stated.holds
        self._design, self._point = design, point
        # The kernel needs only memory, which most loops never will. A library has to factorise.
        self.easier = None if is_lazy and design.solver == "active-set" else Easier(design, point)

    def solve(self, stop: float) -> Status:
        status = _OPTIMAL
        if not (self._solve(stop) is _SOLVED and self._holds()):
            if self.easier is None:
                self.easier = Easier(self._design, self._point)
            status = self._relax(self.easier, stop)
            self.forget()
        return status if perf_counter() <= stop else _FALLBACK

    def forget(self) -> None:
        self.stated.solver.forget()

    def _relax(self, easier: Easier, stop: float) -> Status:
        """Each starts cold, since in generated C they all share their memory."""
        if easier.detour is not None:
            easier.detour.solver.forget()
            if easier.detour.attempt(stop):
                return _RELAXED
        easier.kept[:] = easier.reference
        is_drawn_in = easier.draw_in()
        easier.softened.solver.forget()
        is_solved = easier.softened.attempt(stop)
        easier.reference[:] = easier.kept
        if not is_solved:
            return _FALLBACK
        # If the softened optimum breaks nothing, it is the stated optimum. A library can miss
        # that when the feasible set is a single point.
        if easier.detour is None and not is_drawn_in and self._holds():
            return _OPTIMAL
        return _RELAXED


@entry
def _draw_in(box: Box[_Pull]) -> bool:
    """The pull of a distant reference would outweigh the penalties. Returns whether it was one."""
    pull = box.value
    reference, away, squares = pull.reference, pull.away, 0.0
    fill(away, 0.0)
    for row in range(len(reference)):
        add_multiple(away, pull.shares[row], reference[row])
    for i in range(len(away)):
        away[i] -= pull.here[i]
        if pull.pulled[i]:
            squares += away[i] ** 2
    excess = 1 - pull.radius / max(math.sqrt(squares), pull.radius)
    for row in range(len(reference)):
        add_multiple(reference[row], -excess * pull.level[row], away)
    return excess > 0
