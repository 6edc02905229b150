"""The optimal reachable reference: the cheapest artificial reference, with no horizon attached."""

import math
from dataclasses import replace

import numpy as np

from mpctrack import solvers
from mpctrack.control.problem import Problem
from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Mask
from mpctrack.model.reference import Reference


class Reachable:
    """Finds it for references of the draft's shape, keeping the `exact` entries as they are."""

    def __init__(self, draft: Draft, exact: Mask | None = None) -> None:
        if exact is not None:
            draft.equate(draft.artificial[exact], draft.reference[exact])
        program = draft.program()
        self._problem = Problem(program, solvers.choose("auto", program, seldom=True))
        self._layout = draft.layout
        self._artificial = draft.artificial.over(program.size)

    def nearest(self, reference: Reference) -> Reference | None:
        """In internal units, with no disturbance. None if there is no such reference."""
        point = np.zeros(self._problem.program.size)
        point[self._layout.reference] = reference.table.ravel()
        if not self._problem.open(point).attempt(math.inf):
            return None
        return replace(reference, table=(self._artificial @ point).reshape(reference.table.shape))
