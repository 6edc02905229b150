"""Tests a solver's answer against the program as it was stated."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mpctrack.jit import Box, entry, inline
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram

TOLERANCE = 1e-6  # spans: how far a solver's answer may break a constraint
_ROUNDING = 1e-10  # of the terms that make up a row


class Constraints(NamedTuple):
    """A program's equalities, rows and swings as one list of entries, for checking an answer.

    Every row's first entry comes before any second one, so that no sum waits for the last.
    """

    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Array
    lower: Array
    upper: Array
    cones: int
    values: Array  # scratch: loops can share it, since compiled code holds the interpreter's lock
    terms: Array  # likewise


def constraints(program: ParametricProgram) -> Constraints:
    hard, zeros = program.hard_part(), np.zeros(program.equalities.shape[0])
    # A large coefficient would magnify the rounding in its variable.
    lengths = np.sqrt(hard.equalities.multiply(hard.equalities).sum(axis=1))
    equalities = sparse.diags_array(1 / np.maximum(lengths, 1.0)) @ hard.equalities
    matrix = sparse.csr_array(sparse.vstack([equalities, hard.rows, hard.swings]))
    rows = matrix.tocoo().row
    order = np.argsort(np.arange(matrix.nnz) - matrix.indptr[rows], kind="stable")
    return Constraints(
        rows[order].astype(np.uint32),
        matrix.indices[order].astype(np.uint32),
        matrix.data[order],
        np.concatenate([zeros, hard.lower]),
        np.concatenate([zeros, hard.upper]),
        hard.cones,
        np.zeros(matrix.shape[0]),
        np.zeros(matrix.shape[0]),
    )


class Check(NamedTuple):
    constraints: Constraints
    point: Array


@entry
def holds(box: Box[Check]) -> bool:
    """Whether the point keeps every hard constraint. One with NaN in it does not."""
    return _holds(box.value.constraints, box.value.point)


@inline
def _holds(constraints: Constraints, point: Array) -> bool:
    rows, columns, entries = constraints.rows, constraints.columns, constraints.entries
    lower, upper, cones = constraints.lower, constraints.upper, constraints.cones
    values, terms = constraints.values, constraints.terms
    size = 0.0
    for i in range(len(point)):
        size += point[i] * point[i]
    if not size < math.inf:
        return False
    for i in range(len(values)):
        values[i] = 0.0
    for at in range(len(entries)):
        values[rows[at]] += entries[at] * point[columns[at]]
    count, excess = len(lower), values
    for i in range(count):
        excess[i] = max(values[i] - upper[i], lower[i] - values[i])
    for cone in range(cones):
        a, b = values[count + 2 * cone], values[count + 2 * cone + 1]
        excess[count - cones + cone] += math.sqrt(a * a + b * b)
    broken = 0
    for i in range(count):
        broken += excess[i] > TOLERANCE
    if not broken:
        return True

    # Far from the origin, rounding alone can exceed the tolerance.
    for i in range(len(terms)):
        terms[i] = 0.0
    for at in range(len(entries)):
        terms[rows[at]] += abs(entries[at] * point[columns[at]])
    broken = 0
    for i in range(count):
        broken += excess[i] > max(TOLERANCE, _ROUNDING * terms[i])
    return not broken
