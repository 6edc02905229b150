"""ECOS: an interior-point method with a linear objective, no warm start and no time limit."""

from functools import partial
from importlib import import_module

import ecos
import numpy as np
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.base import Outcome, Prepared
from mpctrack.solvers.qp.interrupts import forwarder
from mpctrack.solvers.qp.standard_form import StandardForm, conic_rows, sparse_form

_OUTCOMES = {0: Outcome.SOLVED, 10: Outcome.SOLVED, 1: Outcome.INFEASIBLE, 11: Outcome.INFEASIBLE}
_SETTINGS = {"verbose": False, "abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10}
_INTERRUPTED = -4
_forward_interrupt = forwarder(import_module("_ecos"), "check_ctrlc")


def prepare(program: ParametricProgram) -> Prepared:
    return partial(Ecos, sparse_form(program))


class Ecos:
    """Minimises a last variable t, which one more cone ties to the cost's errors e."""

    def __init__(self, form: StandardForm, point: Array) -> None:
        self._form, self._point = form, point
        self._rows = rows = conic_rows(form)
        scale = form.price.max(initial=0.0)
        if scale == 0:  # |e| <= t
            slopes, self._head, weight = [-1.0], np.zeros(1), 1.0
        else:  # |e|^2 <= 4 t, as |(t - 1, e)| <= t + 1, to add it to the linear price
            slopes, self._head, weight = [-1.0, -1.0], np.array([1.0, -1.0]), 2.0
        self._c = np.append(form.price, weight) / max(scale, 1.0)
        G = sparse.block_array(
            [[rows.G, None], [None, sparse.csr_array(np.c_[slopes])], [-form.M, None]], format="csr"
        )
        self._G = sparse.csc_matrix(G[rows.zeros :])  # ECOS refuses a csc_array
        self._A = sparse.csc_matrix(G[: rows.zeros])
        self._dims = {"l": rows.signs, "q": [3] * rows.cones + [len(slopes) + form.M.shape[0]]}

    def solve(self, stop: float) -> Outcome:
        form, rows = self._form, self._rows
        p = self._point[: form.parameters]
        b = np.concatenate([rows.b + rows.Bp @ p, self._head, form.Mp @ p])
        equalities = (self._A, b[: rows.zeros]) if rows.zeros else ()
        result = ecos.solve(self._c, self._G, b[rows.zeros :], self._dims, *equalities, **_SETTINGS)
        _forward_interrupt(result["info"]["exitFlag"] == _INTERRUPTED)
        form.store(result["x"][:-1], self._point)
        return _OUTCOMES.get(result["info"]["exitFlag"], Outcome.FAILED)

    def forget(self) -> None:
        """Every solve is cold."""
