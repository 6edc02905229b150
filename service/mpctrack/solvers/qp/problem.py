"""A program together with its solver's set-up and the means to check that solver."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers import qp
from mpctrack.solvers.qp import check
from mpctrack.solvers.qp.base import Outcome, Solver


class Session(NamedTuple):
    """A problem at work on one point."""

    solver: Solver
    holds: Callable[[], bool]  # whether the point keeps the hard constraints

    def attempt(self, stop: float) -> bool:
        """Solve if there is time. Return whether the point now holds a checked answer."""
        if perf_counter() <= stop and self.solver.solve(stop) is Outcome.SOLVED and self.holds():
            return True
        self.solver.forget()
        return False


class Problem:
    """Immutable, so loops can share it."""

    def __init__(self, program: ParametricProgram, solver: str) -> None:
        self.program = program
        self.prepared = qp.prepare(solver, program)
        self.constraints = check.constraints(program)

    def open(self, point: Array) -> Session:
        checked = boxed(check.Check(self.constraints, point))
        return Session(self.prepared(point), bind(check.holds, checked))
