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


def prepare(program: ParametricProgram) -> Prepared:
    return partial(ActiveSet, reduce(program))


class ActiveSet:
    def __init__(self, blocks: tuple[Block, ...], point: Array) -> None:
        self.works = tuple(kernel.workspace(block, point) for block in blocks)
        self._runs = tuple(bind(kernel.run, boxed(work)) for work in self.works)

    def solve(self, stop: float) -> Outcome:
        for run in self._runs:
            code = run()
            while code:  # SOLVED is zero
                if code != kernel.UNFINISHED:
                    self.forget()
                    return Outcome.INFEASIBLE if code == kernel.INFEASIBLE else Outcome.FAILED
                if perf_counter() > stop:
                    self.forget()
                    return Outcome.LATE
                code = run()
        return _SOLVED

    def forget(self) -> None:
        for work in self.works:
            erase(work)


def erase(work: kernel.Work) -> None:
    work.progress.fill(0)
    work.before.fill(0)
