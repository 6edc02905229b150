"""The optimal reachable reference: the cheapest artificial reference, with no horizon attached."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.formulations.draft import Draft
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.solvers import qp
from mpctrack.solvers.qp.problem import Problem, Session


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
        self._is_small = solver == "active-set" and draft.basis.shape == "setpoint"
        self._layout = draft.layout
        self._artificial = draft.artificial.over(program.size)
        self._idle: list[tuple[Array, Session]] = []  # opening one takes longer than a solve

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle": []}

    def nearest(self, reference: Reference, disturbance: Array | float = 0.0) -> Reference | None:
        """Any thread may call it."""
        try:
            point, session = self._idle.pop()
        except IndexError:
            point = np.zeros(self._problem.program.size)
            session = self._problem.open(point)
        point[self._layout.reference] = reference.table.ravel()
        point[self._layout.disturbance] = disturbance
        solved = session.attempt(math.inf)
        table = (self._artificial @ point).reshape(reference.table.shape)
        if self._is_small:
            session.solver.forget()  # so that the answer does not depend on earlier ones
            self._idle.append((point, session))
        return replace(reference, table=table) if solved else None
