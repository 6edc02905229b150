"""The optimal reachable motion: the cheapest artificial reference, with no horizon attached."""

import math
from dataclasses import replace

import numpy as np

from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.solvers import qp
from mpctrack.solvers.qp.problem import Problem


class Reachable:
    """Finds it for references of the draft's shape, keeping the `exact` entries as they are.

    All is in internal units. The answer is None if there is no such reference.
    """

    def __init__(self, draft: Draft, exact: Mask | None = None) -> None:
        if exact is not None:
            draft.equate(draft.artificial[exact], draft.reference[exact])
        program = draft.program()
        solver = qp.choose("auto", program, patience=0.25)  # it is seldom solved
        self._problem = Problem(program, solver)
        self._layout = draft.layout
        self._artificial = draft.artificial.over(program.size)

    def nearest(self, reference: Reference, disturbance: Array | float = 0.0) -> Reference | None:
        """Any thread may call it."""
        point = np.zeros(self._problem.program.size)
        point[self._layout.reference] = reference.table.ravel()
        point[self._layout.disturbance] = disturbance
        if not self._problem.open(point).attempt(math.inf):
            return None
        return replace(reference, table=(self._artificial @ point).reshape(reference.table.shape))
