"""The optimal reachable reference: the cheapest artificial reference, with no horizon attached."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpctrack import solvers
from mpctrack.control.problem import Problem
from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference

Finder = Callable[[Array, Array | float], Array | None]


class Reachable:
    """Finds it for references of the draft's shape, keeping the `exact` entries as they are.

    All is in internal units. The answer is None if there is no such reference.
    """

    def __init__(self, draft: Draft, exact: Mask | None = None, solver: str = "auto") -> None:
        if exact is not None:
            draft.equate(draft.artificial[exact], draft.reference[exact])
        program = draft.program()
        self._problem = Problem(program, solvers.choose(solver, program, seldom=True))
        self._layout = draft.layout
        self._artificial = draft.artificial.over(program.size)

    def nearest(self, reference: Reference) -> Reference | None:
        """With no disturbance."""
        table = self.open()(reference.table, 0.0)
        return None if table is None else replace(reference, table=table)

    def open(self) -> Finder:
        """A function of a reference's table and the disturbance, for one thread to call often."""
        point = np.zeros(self._problem.program.size)
        session = self._problem.open(point)

        def find(table: Array, disturbance: Array | float) -> Array | None:
            point[self._layout.reference] = table.ravel()
            point[self._layout.disturbance] = disturbance
            solved = session.attempt(math.inf)
            return (self._artificial @ point).reshape(table.shape) if solved else None

        return find
