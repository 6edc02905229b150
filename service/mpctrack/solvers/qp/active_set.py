"""The built-in solver: runs the kernel on each block, and watches the clock."""

from functools import partial
from time import perf_counter

from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp import kernel
from mpctrack.solvers.qp.base import Outcome, Prepared
from mpctrack.solvers.qp.reduction import Block, reduce

_SOLVED = Outcome.SOLVED  # looking up an enum's member is slow
_FAILURES = {kernel.INFEASIBLE: Outcome.INFEASIBLE, kernel.UNFINISHED: Outcome.LATE}


def prepare(program: ParametricProgram) -> Prepared:
    return partial(ActiveSet, reduce(program))


class ActiveSet:
    def __init__(self, blocks: tuple[Block, ...], point: Array) -> None:
        self._works = [kernel.workspace(block, point) for block in blocks]
        self._runs = [bind(kernel.run, boxed(work)) for work in self._works]

    def solve(self, stop: float) -> Outcome:
        for run in self._runs:
            while code := run():  # SOLVED is zero
                if code != kernel.UNFINISHED or perf_counter() > stop:
                    self.forget()
                    return _FAILURES.get(code, Outcome.FAILED)
        return _SOLVED

    def forget(self) -> None:
        for work in self._works:
            work.progress.fill(0)
            work.before.fill(0)
