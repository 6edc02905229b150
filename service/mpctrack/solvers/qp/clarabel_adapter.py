"""Clarabel: a sparse interior-point method, for programs too large for the dense kernel."""

import operator
from collections.abc import Callable
from functools import partial
from time import perf_counter

import clarabel
import numpy as np
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.base import Outcome, Prepared
from mpctrack.solvers.qp.standard_form import StandardForm, conic_rows, sparse_form

_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.SOLVED,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "MaxTime": Outcome.LATE,
    "CallbackTerminated": Outcome.LATE,
}


def prepare(program: ParametricProgram) -> Prepared:
    return partial(Clarabel, sparse_form(program))


def _is_past(stop: float) -> Callable[[object], object]:
    """`lambda _: perf_counter() > stop`, made of built-in functions alone.

    Python handles a signal only while it runs Python code, and Clarabel drops whatever a callback
    raises. So Ctrl-C would be lost in a lambda, whereas now it waits until the solve returns.
    """
    return partial(next, map(partial(operator.lt, float(stop)), iter(perf_counter, None)))


class Clarabel:
    def __init__(self, form: StandardForm, point: Array) -> None:
        self._form, self._point = form, point
        self._rows = rows = conic_rows(form)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.presolve_enable = False  # it would forbid updates
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
        settings.tol_feas = 1e-10
        cones = [clarabel.ZeroConeT(rows.zeros), clarabel.NonnegativeConeT(rows.signs)]
        cones += [clarabel.SecondOrderConeT(3)] * rows.cones
        self._solver = clarabel.DefaultSolver(
            form.hessian(), form.price, sparse.csc_matrix(rows.G), rows.b, cones, settings
        )

    def solve(self, stop: float) -> Outcome:
        form, rows = self._form, self._rows
        p = self._point[: form.parameters]
        self._solver.update(q=form.gradient(p), b=rows.b + rows.Bp @ p)
        self._solver.set_termination_callback(_is_past(stop))
        solution = self._solver.solve()
        form.store(np.array(solution.x), self._point)
        return _OUTCOMES.get(str(solution.status), Outcome.FAILED)

    def forget(self) -> None:
        """Every solve is cold."""
