"""A problem at work on one point, with iterations for a clock. See solvers/qp/problem.py."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.codegen.translate.functions import erase
from mpctrack.codegen.translate.storage import Workspace
from mpctrack.jit import Box, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp import check, kernel
from mpctrack.solvers.qp.reduction import Block, reduce

BUDGET = np.dtype([("used", np.int64), ("most", np.int64)])


class Session(NamedTuple):
    works: tuple[Box[kernel.Work], ...]
    check: Box[check.Check] | None
    budget: NDArray[Any]  # one BUDGET, of iterations


class Sessions:
    """Opens those of one controller. No two run at once, so they share what they can."""

    def __init__(self, programs: list[ParametricProgram], most_iterations: int) -> None:
        self.workspaces: list[Workspace] = []
        self.budget = np.array([(0, most_iterations)], BUDGET)
        rows = max(len(check.constraints(program).values) for program in programs)
        self._scratch = np.zeros((2, rows))

    def open(self, program: ParametricProgram, point: Array, union: str, group: str) -> Session:
        """It must be forgotten after any other in the same union has run."""
        constraints = check.constraints(program)
        values, terms = self._scratch[:, : len(constraints.values)]
        checked = check.Check(constraints._replace(values=values, terms=terms), point)
        return self.unchecked(reduce(program), point, union, group)._replace(check=boxed(checked))

    def unchecked(self, blocks: Sequence[Block], point: Array, union: str, group: str) -> Session:
        works = [kernel.workspace(block._replace(batch=1), point) for block in blocks]
        for work in works:
            own = tuple(name for name in work._fields if name not in ("block", "point"))
            self.workspaces.append(Workspace(work, own, union, group))
        return Session(tuple(map(boxed, works)), None, self.budget)


def attempt(session: Session, most: int) -> bool:
    """Whether the point now holds a checked answer. It gives up once `most` are exceeded."""
    if _solve(session, most) and holds(session):
        return True
    forget(session)
    return False


def holds(session: Session) -> bool:
    return session.check is None or check.holds(session.check)


def forget(session: Session) -> None:
    for work in session.works:
        erase(work)


def _solve(session: Session, most: int) -> bool:
    budget = session.budget[0]
    for work in session.works:
        code = kernel.UNFINISHED
        while code == kernel.UNFINISHED and budget.used <= most:
            code = kernel.run(work)
            budget.used += code != kernel.SOLVED
        if code != kernel.SOLVED:
            return False
    return True
