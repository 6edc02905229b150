"""A program together with its solver's set-up and the means to check that solver."""

from collections.abc import Callable
from typing import NamedTuple

from mpctrack import solvers
from mpctrack.control import compiled
from mpctrack.jit import bind
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.base import Solver


class Session(NamedTuple):
    """A problem at work on one point."""

    solver: Solver
    holds: Callable[[], bool]  # whether the point keeps the hard constraints


class Problem:
    """Immutable, so loops can share it."""

    def __init__(self, program: ParametricProgram, solver: str) -> None:
        self.program = program
        self.prepared = solvers.prepare(solver, program)
        self._constraints = compiled.constraints(program)

    def open(self, point: Array) -> Session:
        check = compiled.Check(self._constraints, point)
        return Session(self.prepared(point), bind(compiled.holds, check))
