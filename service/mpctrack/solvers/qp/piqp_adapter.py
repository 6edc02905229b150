"""PIQP: a proximal interior-point method, for quadratic programs too large for the dense kernel."""

from functools import partial
from time import perf_counter

import numpy as np
import piqp
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.base import Outcome, Prepared
from mpctrack.solvers.qp.standard_form import StandardForm, conic_rows, sparse_form

_MOST_ITERATIONS = 250
_OUTCOMES = {
    piqp.PIQP_SOLVED: Outcome.SOLVED,
    piqp.PIQP_PRIMAL_INFEASIBLE: Outcome.INFEASIBLE,
    piqp.PIQP_MAX_ITER_REACHED: Outcome.LATE,
}


def prepare(program: ParametricProgram) -> Prepared:
    return partial(Piqp, sparse_form(program))


class Piqp:
    """It cannot be interrupted, so it is given as many iterations as there is time for."""

    def __init__(self, form: StandardForm, point: Array) -> None:
        self._form, self._point = form, point
        self._rows = rows = conic_rows(form)
        self._solver = solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-12
        A, G = (sparse.csc_matrix(M) for M in (rows.G[: rows.zeros], rows.G[rows.zeros :]))
        b, h = np.split(rows.b, [rows.zeros])
        solver.setup(form.hessian(), form.price, A, b, G, None, h)
        self._seconds = np.inf  # of an iteration
        solver.settings.max_iter = 1
        self._iterate()

    def solve(self, stop: float) -> Outcome:
        form, rows, solver = self._form, self._rows, self._solver
        p = self._point[: form.parameters]
        b, h = np.split(rows.b + rows.Bp @ p, [rows.zeros])
        solver.update(c=form.gradient(p), b=b, h_u=h)
        affordable = (stop - perf_counter()) / self._seconds
        solver.settings.max_iter = int(np.clip(affordable, 1, _MOST_ITERATIONS))
        status = self._iterate()
        form.store(np.array(solver.result.x), self._point)
        return _OUTCOMES.get(status, Outcome.FAILED)

    def forget(self) -> None:
        """Every solve is cold."""

    def _iterate(self) -> piqp.Status:
        began = perf_counter()
        status = self._solver.solve()
        self._seconds = (perf_counter() - began) / (self._solver.result.info.iter + 1)
        return status
