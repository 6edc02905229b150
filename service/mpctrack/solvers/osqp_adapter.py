"""OSQP: a first-order method for programs without cones, warm-started from its last answer."""

from functools import partial
from time import perf_counter

import numpy as np
import osqp
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.base import Outcome, Prepared
from mpctrack.solvers.standard_form import StandardForm, dense_form

_OUTCOMES = {
    osqp.SolverStatus.OSQP_SOLVED: Outcome.SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE: Outcome.SOLVED,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE: Outcome.INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE: Outcome.INFEASIBLE,
    osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED: Outcome.LATE,
}
_SETTINGS = {
    "verbose": False,
    "polishing": False,  # it runs outside the time limit, and prints
    "eps_abs": 1e-8,
    "eps_rel": 1e-9,
    "max_iter": 100_000,
}
_LONGEST = 1e6  # seconds: OSQP takes no infinite limit


def prepare(program: ParametricProgram) -> Prepared:
    return partial(Osqp, dense_form(program))


class Osqp:
    def __init__(self, form: StandardForm, point: Array) -> None:
        self._form, self._point = form, point
        self._solver = osqp.OSQP()
        self._solver.setup(
            form.hessian(),
            form.price,
            sparse.csc_matrix(form.A),
            form.lower,
            form.upper,
            **_SETTINGS,
        )

    def solve(self, stop: float) -> Outcome:
        form = self._form
        p = self._point[: form.parameters]
        offset = form.Ap @ p
        self._solver.update(q=form.gradient(p), l=form.lower - offset, u=form.upper - offset)
        self._solver.update_settings(time_limit=min(max(stop - perf_counter(), 1e-9), _LONGEST))
        result = self._solver.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            self.forget()
            raise KeyboardInterrupt  # OSQP takes the signal for itself while it runs
        outcome = _OUTCOMES.get(result.info.status_val, Outcome.FAILED)
        if outcome is Outcome.SOLVED:
            form.store(result.x, self._point)
        else:
            self.forget()
        return outcome

    def forget(self) -> None:
        rows, size = self._form.A.shape
        self._solver.warm_start(x=np.zeros(size), y=np.zeros(rows))
        self._solver.update_settings(rho=0.1)
