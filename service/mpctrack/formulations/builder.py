"""Named variables and linear expressions, so that a formulation reads like its equations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.program import ParametricProgram, Recursion

HARD = np.inf

_ROUNDING = 1e-14  # of a weight with a unit diagonal


@dataclass(frozen=True, eq=False)
class Linear:
    """A table of linear functions of the point: one row per sample, one column per signal.

    Slicing, +, - and @ with a constant matrix on either side work as they do on an array.
    """

    matrix: sparse.csr_array  # one row per entry of the table, row after row
    shape: tuple[int, int]

    __array_ufunc__ = None  # so that `array @ linear` comes here

    def __getitem__(self, key: Any) -> "Linear":
        entries = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)[key]
        rows, columns = np.atleast_2d(entries).shape
        return Linear(self.matrix[entries.ravel()], (rows, columns))

    def __add__(self, other: "Linear") -> "Linear":
        assert self.shape == other.shape
        size = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.over(size) + other.over(size), self.shape)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + Linear(-other.matrix, other.shape)

    def __matmul__(self, right: Array) -> "Linear":
        mix = _kron(self.shape[0], right.T)
        return Linear(mix @ self.matrix, (self.shape[0], right.shape[1]))

    def __rmatmul__(self, left: Array) -> "Linear":
        mix = _kron(left, self.shape[1])
        return Linear(mix @ self.matrix, (left.shape[0], self.shape[1]))

    def reshape(self, rows: int) -> "Linear":
        return Linear(self.matrix, (rows, self.shape[0] * self.shape[1] // rows))

    @property
    def entries(self) -> Indices:
        """For a table of plain variables: where each is in the point."""
        return self.matrix.indices.astype(np.int64).reshape(self.shape)

    def over(self, size: int) -> sparse.csr_array:
        """The matrix, widened to a point of `size` entries."""
        old = self.matrix
        if old.shape[1] == size:
            return old
        return sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], size))

    def then(self, later: "Linear") -> "Linear":
        """This table with the rows of another below it."""
        size = max(self.matrix.shape[1], later.matrix.shape[1])
        return Linear(_stack([self, later], size), (self.shape[0] + later.shape[0], self.shape[1]))


class _Bounds(NamedTuple):
    values: Linear  # one row, holding only the entries that have a finite bound
    lower: Array
    upper: Array
    penalty: Array
    successor: Indices


class Builder:
    """Collects a program. Declare every parameter before the first variable.

    A `penalty` is what a unit of violation costs in the softened program, per signal. A bound
    with a penalty of zero is left out of that program.
    """

    def __init__(self) -> None:
        self.size = 0
        self.parameters = 0
        self._costs: list[Linear] = []
        self._equalities: list[tuple[Linear, float]] = []
        self._bounds: list[tuple[Linear, Array, Array, float | Array, bool]] = []
        self._cones: list[_Bounds] = []
        self._swings: list[Linear] = []
        self._turn = 0.0
        self._rules: list[tuple[Linear, Linear]] = []
        self._definitions: list[Linear] = []
        self._defined: list[Indices] = []
        self.stages: list[Indices] = []  # the variables that have rules, each after those it uses

    def parameter(self, rows: int, columns: int) -> Linear:
        assert self.size == self.parameters
        self.parameters += rows * columns
        return self.variable(rows, columns)

    def variable(self, rows: int, columns: int) -> Linear:
        first, self.size = self.size, self.size + rows * columns
        matrix = sparse.eye_array(rows * columns, self.size, k=first, format="csr")
        return Linear(matrix, (rows, columns))

    def aliases(self, entries: Indices) -> Linear:
        """A table of entries that the point has already."""
        rows, columns = entries.shape
        return Linear(sparse.eye_array(self.size, format="csr")[entries.ravel()], (rows, columns))

    def minimise(self, errors: Linear, weight: Array) -> None:
        """Add the sum over the rows e of `errors` of e' weight e."""
        self._costs.append(errors @ root(weight))

    def define(self, variables: Linear, values: Linear) -> None:
        """An equality that can be solved for these variables in the order of `stages`."""
        self._definitions.append(variables - values)
        self._defined.append(variables.entries.ravel())
        self.guess(variables, values)

    def guess(self, variables: Linear, values: Linear) -> None:
        """Have a solver count these variables from `values`. It constrains nothing."""
        self._rules.append((variables, values))

    def equate(self, left: Linear, right: Linear | None = None, penalty: float = HARD) -> None:
        """With no `right`, to zero."""
        self._equalities.append((left if right is None else left - right, penalty))

    def bound(
        self,
        values: Linear,
        lower: Array,
        upper: Array,
        penalty: float | Array = HARD,
        *,
        cyclic: bool = False,
    ) -> None:
        """lower <= values <= upper. With each sample the table moves up by one row: its first
        row is lost, or becomes the last if it is `cyclic`."""
        self._bounds.append((values, lower, upper, penalty, cyclic))

    def bound_sinusoid(self, values: Linear, lower: Array, upper: Array, w: float) -> None:
        """lower <= values[0] + values[1] sin(w t) + values[2] cos(w t) <= upper for all t."""
        self._cones.append(_bounds(values[0], lower, upper, HARD, cyclic=True))
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self._swings.append(values[np.array([[1, 2]]), bounded[:, None]])
        self._turn = w

    def program(self, *, softened: bool = False) -> ParametricProgram:
        """The program as stated, or with everything that has a penalty made breakable."""
        equalities, bounds = list(self._definitions), []
        for values, lower, upper, penalty, cyclic in self._bounds:
            if softened:
                lower, upper = np.where(penalty, lower, -np.inf), np.where(penalty, upper, np.inf)
            bounds.append(_bounds(values, lower, upper, penalty, cyclic))
        for values, penalty in self._equalities:
            if softened and penalty < HARD:
                bounds.append(_bounds(values, np.zeros(1), np.zeros(1), penalty, cyclic=True))
            else:
                equalities.append(values)
        bounds += self._cones
        starts = np.cumsum([0] + [len(group.lower) for group in bounds[:-1]])
        penalties = np.concatenate([group.penalty for group in bounds])
        return ParametricProgram(
            parameters=self.parameters,
            cost=_stack(self._costs, self.size),
            equalities=_stack(equalities, self.size),
            rows=_stack([group.values for group in bounds], self.size),
            swings=_stack(self._swings, self.size),
            lower=np.concatenate([group.lower for group in bounds]),
            upper=np.concatenate([group.upper for group in bounds]),
            penalty=penalties if softened else np.full(len(penalties), HARD),
            successor=np.concatenate(
                [
                    np.where(group.successor < 0, -1, group.successor + start)
                    for group, start in zip(bounds, starts, strict=True)
                ]
            ),
            turn=self._turn,
            recursion=self._recursion(),
        )

    def _recursion(self) -> Recursion:
        variables, values = (_stack([rule[i] for rule in self._rules], self.size) for i in (0, 1))
        defined = np.zeros(self.size, bool)
        for entries in self._defined:
            defined[entries] = True
        rule = sparse.csr_array(variables.T @ values)
        return Recursion(tuple(self.stages), rule, defined, int(defined.sum()))


def _kron(left: Array | int, right: Array | int) -> sparse.csr_array:
    """The Kronecker product, where a number is an identity. SciPy's would be most of the set-up of
    a small problem."""

    def entries(factor: Array | int) -> tuple[Indices, Indices, Array, tuple[int, ...]]:
        if isinstance(factor, np.ndarray):
            rows, columns = np.nonzero(factor)
            return rows, columns, factor[rows, columns], factor.shape
        return np.arange(factor), np.arange(factor), np.ones(factor), (factor, factor)

    (i, j, a, outer), (k, m, b, inner) = entries(left), entries(right)
    rows, columns = (i[:, None] * inner[0] + k).ravel(), (j[:, None] * inner[1] + m).ravel()
    shape, order = (outer[0] * inner[0], outer[1] * inner[1]), np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    return sparse.csr_array((np.outer(a, b).ravel()[order], columns[order], starts), shape)


def root(weight: Array) -> Array:
    """L with L L' = weight, and as many columns as its rank. Pivoted Cholesky keeps the zeros."""
    diagonal = np.diag(weight)
    used = np.flatnonzero(diagonal > 0)
    if not len(used):
        return np.zeros((len(weight), 0))
    sizes = np.sqrt(diagonal[used])
    factor, order, rank, _ = linalg.lapack.dpstrf(
        weight[np.ix_(used, used)] / np.outer(sizes, sizes), lower=1, tol=_ROUNDING
    )
    root = np.zeros((len(weight), rank))
    root[used[order - 1]] = np.tril(factor)[:, :rank] * sizes[order - 1, None]
    return root


def _bounds(
    values: Linear, lower: Array, upper: Array, penalty: float | Array, cyclic: bool
) -> _Bounds:
    lower, upper, penalty = (np.broadcast_to(a, values.shape) for a in (lower, upper, penalty))
    kept = np.isfinite(lower) | np.isfinite(upper)
    numbers = np.where(kept, np.cumsum(kept).reshape(kept.shape) - 1, -1)
    successor = np.roll(numbers, 1, axis=0)
    if not cyclic:
        successor[0] = -1
    return _Bounds(values[kept], lower[kept], upper[kept], penalty[kept], successor[kept])


def _stack(tables: list[Linear], size: int) -> sparse.csr_array:
    blocks = [table.matrix for table in tables]
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)])
    data = np.concatenate([[], *(block.data for block in blocks)])
    columns = np.concatenate([np.zeros(0, np.int64), *(block.indices for block in blocks)])
    matrix = sparse.csr_array((data, columns, np.cumsum(lengths)), (len(lengths) - 1, size))
    matrix.eliminate_zeros()
    return matrix
