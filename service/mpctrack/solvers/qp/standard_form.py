"""A program in the form that solver libraries take."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.reduction import reduce

# Farther bounds derail interior-point methods. Whoever uses an answer still checks it against them.
_OUT_OF_SIGHT = 1e5


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Over v, with p the parameters:

        minimise    |M v + Mp p|^2 / 2 + price @ v
        subject to  lower <= A v + Ap p <= upper
                    C v + Cp p + c in a product of 3-dimensional second-order cones

    The program's variables are then `lift @ (p, v)`.
    """

    M: sparse.csr_array
    Mp: sparse.csr_array
    price: Array
    A: sparse.csr_array
    Ap: sparse.csr_array
    lower: Array
    upper: Array
    C: sparse.csr_array
    Cp: sparse.csr_array
    c: Array
    lift: sparse.csr_array

    @property
    def parameters(self) -> int:
        return int(self.Mp.shape[1])

    def hessian(self) -> sparse.csc_matrix:
        return sparse.csc_matrix(sparse.triu(self.M.T @ self.M))

    def gradient(self, p: Array) -> Array:
        return np.asarray((self.Mp @ p) @ self.M + self.price)

    def store(self, v: Array, point: Array) -> None:
        first = self.parameters
        point[first:] = self.lift @ np.concatenate([point[:first], v])


@dataclass(frozen=True, eq=False)
class ConicRows:
    """b + Bp p - G v is in the cone of `zeros` zeros, `signs` non-negatives and `cones` cones."""

    G: sparse.csr_array
    Bp: sparse.csr_array
    b: Array
    zeros: int
    signs: int
    cones: int


def sparse_form(program: ParametricProgram) -> StandardForm:
    """The program as it stands, with a variable for each way in which a row may be broken."""
    first, plain = program.parameters, len(program.lower) - program.cones
    equal = np.zeros(program.equalities.shape[0])
    rows = _stack(program.equalities, program.rows[:plain])
    lower = np.concatenate([equal, program.lower[:plain]])
    upper = np.concatenate([equal, program.upper[:plain]])
    penalty = np.concatenate([equal + np.inf, program.penalty[:plain]])
    soft = np.flatnonzero(np.isfinite(penalty))
    picks = sparse.eye_array(len(penalty), format="csr")[:, soft]
    extra = 2 * len(soft)
    cones, c = _cones(program)

    def padded(matrix: sparse.csr_array) -> sparse.csr_array:
        return _beside(matrix, sparse.csr_array((matrix.shape[0], extra)))

    size = program.size - first
    slacks = sparse.eye_array(extra, size + extra, k=size, format="csr")
    return StandardForm(
        M=padded(program.cost[:, first:]),
        Mp=program.cost[:, :first],
        price=np.concatenate([np.zeros(size), penalty[soft], penalty[soft]]),
        A=_stack(_beside(rows[:, first:], picks, -picks), slacks),
        Ap=_stack(rows[:, :first], sparse.csr_array((extra, first))),
        lower=np.concatenate([lower, np.zeros(extra)]),
        upper=np.concatenate([upper, np.full(extra, np.inf)]),
        C=padded(cones[:, first:]),
        Cp=cones[:, :first],
        c=c,
        lift=sparse.eye_array(size, program.size + extra, k=first, format="csr"),
    )


def dense_form(program: ParametricProgram) -> StandardForm:
    """The same after removing the equalities and whitening: small, and far better conditioned."""
    first, blocks = program.parameters, reduce(program)
    size = first + sum(len(block.basis) for block in blocks)
    lift, cost = np.eye(program.size, size), np.eye(size)[first:]
    lift[first:] = 0.0
    conditions, start = [], first
    for block in blocks:
        z = np.arange(start, start + len(block.basis))
        start += len(z)
        lift[np.ix_(block.variables, z)] = block.basis.T
        lift[np.ix_(block.variables, block.givens)] = block.particular.T
        cost[np.ix_(z - first, block.pulls)] = -block.pull.T
        conditions.append(np.zeros((block.conditions, size)))
        conditions[-1][:, block.givens] = block.offsets.T[: block.conditions]
    reduced = replace(
        program,
        cost=sparse.csr_array(cost),
        equalities=sparse.csr_array(np.vstack(conditions)),
        rows=sparse.csr_array(program.rows @ lift),
        swings=sparse.csr_array(program.swings @ lift),
    )
    form = sparse_form(reduced)
    unused = sparse.csr_array((program.size - first, form.lift.shape[1] - size))
    return replace(form, lift=_beside(sparse.csr_array(lift[first:]), unused))


def conic_rows(form: StandardForm) -> ConicRows:
    """Split two-sided rows into one-sided ones. A bound out of sight gives none."""
    equal = form.lower == form.upper
    below = np.flatnonzero((form.upper < _OUT_OF_SIGHT) & ~equal)
    above = np.flatnonzero((form.lower > -_OUT_OF_SIGHT) & ~equal)
    capped = np.concatenate([np.flatnonzero(equal), below])
    return ConicRows(
        G=_stack(form.A[capped], -form.A[above], -form.C),
        Bp=_stack(-form.Ap[capped], form.Ap[above], form.Cp),
        b=np.concatenate([form.upper[capped], -form.lower[above], form.c]),
        zeros=int(equal.sum()),
        signs=len(below) + len(above),
        cones=len(form.c) // 3,
    )


def _cones(program: ParametricProgram) -> tuple[sparse.csr_array, Array]:
    """Three rows for each finite bound of a cone: the room to the bound, then the swings."""
    plain = len(program.lower) - program.cones
    rows, constants = [sparse.csr_array((0, program.size))], []
    for i in range(program.cones):
        for side, bound in ((1.0, program.upper[plain + i]), (-1.0, program.lower[plain + i])):
            if side * bound < _OUT_OF_SIGHT:
                rows += [-side * program.rows[[plain + i]], program.swings[2 * i : 2 * i + 2]]
                constants += [side * bound, 0.0, 0.0]
    return _stack(*rows), np.array(constants)


def _stack(*blocks: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack(blocks, format="csr"))


def _beside(*blocks: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack(blocks, format="csr"))
