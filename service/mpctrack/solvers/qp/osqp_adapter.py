"""OSQP: a first-order method for programs without cones, warm-started from its last answer.

Where many nearly parallel rows are active, and on steep penalties, it does not converge in any
useful time. The active-set solver takes over what OSQP leaves undecided.
"""

from functools import partial
from time import perf_counter

import numpy as np
import osqp
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp import active_set
from mpctrack.solvers.qp.base import Outcome, Prepared
from mpctrack.solvers.qp.interrupts import forwarder
from mpctrack.solvers.qp.standard_form import StandardForm, dense_form

_SETTINGS = {
    "verbose": False,
    "polishing": False,  # it runs outside the time limit, and prints
    "eps_abs": 1e-7,
    "eps_rel": 1e-9,
    "max_iter": 4000,
    "adaptive_rho_interval": 25,
    "adaptive_rho_tolerance": 2,
}
_COLD_RHO = 0.1
_LONGEST = 1e6  # seconds: OSQP takes no infinite limit


def prepare(program: ParametricProgram) -> Prepared:
    backstop = active_set.prepare(program)
    if np.isfinite(program.penalty).any() or len(program.lower) == 0:
        return backstop
    form = dense_form(program)
    return partial(Osqp, form, backstop) if form.price.size else backstop


class Osqp:
    def __init__(self, form: StandardForm, backstop: Prepared, point: Array) -> None:
        self._form, self._point, self._backstop = form, point, backstop(point)
        self._solver = osqp.OSQP()
        self._forward_interrupt = forwarder(self._solver.ext, "osqp_is_interrupted")
        A = sparse.csc_matrix(form.A)
        self._solver.setup(form.hessian(), form.price, A, form.lower, form.upper, **_SETTINGS)

    def solve(self, stop: float) -> Outcome:
        form = self._form
        p = self._point[: form.parameters]
        offset = form.Ap @ p
        self._solver.update(q=form.gradient(p), l=form.lower - offset, u=form.upper - offset)
        half_the_time = (stop - perf_counter()) / 2
        self._solver.update_settings(time_limit=min(max(half_the_time, 1e-9), _LONGEST))
        result = self._solver.solve(raise_error=False)
        solved = result.info.status_val == osqp.SolverStatus.OSQP_SOLVED
        if not solved:
            self.forget()  # what it leaves behind after a failure would poison the next solve
        self._forward_interrupt(result.info.status_val == osqp.SolverStatus.OSQP_SIGINT)
        if not solved:
            return self._backstop.solve(stop)
        form.store(result.x, self._point)
        return Outcome.SOLVED

    def forget(self) -> None:
        rows, size = self._form.A.shape
        self._solver.warm_start(x=np.zeros(size), y=np.zeros(rows))
        self._solver.update_settings(rho=_COLD_RHO)
        self._backstop.forget()
