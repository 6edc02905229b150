"""Solver libraries at their best: called directly, set up once, warm-started where they can be.

Each gets the sparse program and the reduced one that the kernel works on. The vectors that change
are computed beforehand, and the move is read off afterwards, so only update and solve are timed.
"""

from time import perf_counter

import clarabel
import daqp
import ecos
import numpy as np
import osqp
import scs
from scipy import sparse

from mpctrack.control.design import Design
from mpctrack.solvers.qp.standard_form import conic_rows, dense_form, sparse_form

FORMS = {"sparse": sparse_form, "reduced": dense_form}


class Peer:
    def __init__(self, scenario, form, **settings):
        self.design = Design(scenario.config)
        self.form = FORMS[form](self.design.stated.program)
        self.rows = conic_rows(self.form)
        self.parameters = scenario.parameters
        self.data = [self.vectors(p) for p in self.parameters]
        self.set_up(**settings)

    def vectors(self, p):
        return self.form.gradient(p), self.rows.b + self.rows.Bp @ p

    def run(self):
        seconds, answers, solve = [], [], self.solve
        for data in self.data:
            start = perf_counter()
            answer = solve(*data)
            seconds.append(perf_counter() - start)
            answers.append(np.array(answer))
        return seconds, [self.move(*pair) for pair in zip(self.parameters, answers, strict=True)]

    def move(self, p, v):
        point = np.zeros(self.design.stated.program.size)
        point[: len(p)] = p
        self.form.store(v[: len(self.form.price)], point)
        return self.design.prediction(point).u[0]


class Daqp(Peer):
    """With the origin moved to the unconstrained optimum, only the bounds change."""

    def vectors(self, p):
        form = self.form
        offset = form.Ap @ p - form.A @ form.gradient(p)
        return np.minimum(form.upper - offset, 1e30), np.maximum(form.lower - offset, -1e30)

    def set_up(self):
        size, self.model = len(self.form.price), daqp.Model()
        self.model.setup(np.eye(size), np.zeros(size), self.form.A.toarray(), *self.data[0])

    def solve(self, upper, lower):
        self.model.update(bupper=upper, blower=lower)
        return self.model.solve()[0]

    def move(self, p, v):
        return super().move(p, v - self.form.gradient(p))


class WholeDaqp(Daqp):
    """Also timed, as in `Controller.step`: from parameters to bounds, and from answer to move."""

    def set_up(self):
        super().set_up()
        units = np.eye(self.parameters.shape[1] + len(self.form.price))
        units = np.split(units, [self.parameters.shape[1]], axis=1)
        moves = np.array([Daqp.move(self, p, v) for p, v in zip(*units, strict=True)])
        self.from_p, self.from_v = np.split(moves, [self.parameters.shape[1]])
        gradients = np.array([self.form.gradient(p) for p in np.eye(len(self.from_p))])
        self.offsets = np.asarray(self.form.Ap - self.form.A @ gradients.T)
        self.upper, self.lower = np.clip([self.form.upper, self.form.lower], -1e30, 1e30)
        self.data = [(p,) for p in self.parameters]

    def solve(self, p):
        offset = self.offsets.dot(p)
        self.model.update(bupper=self.upper - offset, blower=self.lower - offset)
        return p.dot(self.from_p) + self.model.solve()[0].dot(self.from_v)

    def move(self, p, v):
        return v


class Clarabel(Peer):
    def set_up(self, tolerance=None):
        rows, settings = self.rows, clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
        if tolerance:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        cones = [clarabel.ZeroConeT(rows.zeros), clarabel.NonnegativeConeT(rows.signs)]
        cones += [clarabel.SecondOrderConeT(3)] * rows.cones
        q, b = self.data[0]
        G = sparse.csc_matrix(rows.G)
        self.solver = clarabel.DefaultSolver(self.form.hessian(), q, G, b, cones, settings)

    def solve(self, q, b):
        self.solver.update(q=q, b=b)
        return self.solver.solve().x


class Osqp(Peer):
    def vectors(self, p):
        offset = self.form.Ap @ p
        return self.form.gradient(p), self.form.lower - offset, self.form.upper - offset

    def set_up(self):
        (q, lower, upper), A = self.data[0], sparse.csc_matrix(self.form.A)
        self.solver = osqp.OSQP()
        self.solver.setup(
            self.form.hessian(), q, A, lower, upper, verbose=False, eps_abs=1e-5, eps_rel=1e-5
        )

    def solve(self, q, lower, upper):
        self.solver.update(q=q, l=lower, u=upper)
        return self.solver.solve(raise_error=False).x


class Scs(Peer):
    def set_up(self):
        rows, (c, b) = self.rows, self.data[0]
        data = {"P": self.form.hessian(), "A": sparse.csc_matrix(rows.G), "b": b, "c": c}
        cone = {"z": rows.zeros, "l": rows.signs, "q": [3] * rows.cones}
        self.solver = scs.SCS(
            data, cone, verbose=False, eps_abs=1e-6, eps_rel=1e-6, max_iters=10**4
        )

    def solve(self, c, b):
        self.solver.update(b=b, c=c)
        return self.solver.solve()["x"]


class Ecos(Peer):
    """It minimises a bound on the length of the cost's errors, and cannot be set up once."""

    def vectors(self, p):
        b = np.concatenate([self.rows.b + self.rows.Bp @ p, [0.0], self.form.Mp @ p])
        return b[self.rows.zeros :], b[: self.rows.zeros]

    def set_up(self):
        rows, M = self.rows, self.form.M
        G = sparse.block_array([[rows.G, None], [None, -np.eye(1)], [-M, None]], format="csr")
        self.G, self.A = sparse.csc_matrix(G[rows.zeros :]), sparse.csc_matrix(G[: rows.zeros])
        self.c = np.append(self.form.price, 1.0)
        self.dims = {"l": rows.signs, "q": [3] * rows.cones + [1 + M.shape[0]]}

    def solve(self, h, b):
        equalities = (self.A, b) if len(b) else ()
        return ecos.solve(self.c, self.G, h, self.dims, *equalities, verbose=False)["x"]


def libraries(scenario):
    """Every library that can solve the scenario's program, by name."""
    kinds = {"Clarabel": Clarabel, "ECOS": Ecos, "SCS": Scs}
    peers = {}
    if scenario.config.tuning.kind != "hmpc":
        kinds["OSQP"] = Osqp
        peers["DAQP, reduced"] = Daqp(scenario, "reduced")
        peers["DAQP, state to move"] = WholeDaqp(scenario, "reduced")
    return peers | {
        f"{name}, {form}": kind(scenario, form) for name, kind in kinds.items() for form in FORMS
    }
