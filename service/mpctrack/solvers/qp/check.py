"""Tests a solver's answer against the program as it was stated."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import dot, fill
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram

TOLERANCE = 1e-6  # spans: how far a solver's answer may break a constraint
_ROUNDING = 1e-10  # of the terms that make up a row
_SHORTEST_RUN = 12


class Constraints(NamedTuple):
    """A program's equalities, rows and swings as one sparse matrix, for checking an answer.

    Long *runs* of entries down a column are added up as vectors. Of the other entries, every row's
    first comes before any second one, so that no sum waits for the last.
    """

    runs: NDArray[np.uint32]  # for each: its column, its first row and its length
    run_entries: Array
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
    plain = len(hard.lower) - hard.cones
    bounded = np.flatnonzero(np.isfinite(hard.lower[:plain]) | np.isfinite(hard.upper[:plain]))
    # Rows that end in the same column, as those of one tail do, come together and make runs.
    ends = np.append(hard.rows.sorted_indices().indices, 0)[hard.rows.indptr[1:][bounded] - 1]
    kept = np.append(bounded[np.argsort(ends, kind="stable")], np.arange(plain, len(hard.lower)))
    matrix = sparse.csc_array(sparse.vstack([equalities, hard.rows[kept], hard.swings]))
    found = matrix.sorted_indices().tocoo()
    row, column = found.row, found.col

    starts = np.flatnonzero((np.diff(row, prepend=-2) != 1) | (np.diff(column, prepend=-1) != 0))
    sizes = np.diff(starts, append=len(row))
    is_long = sizes >= _SHORTEST_RUN
    in_run = np.repeat(is_long, sizes)
    singles = np.flatnonzero(~in_run)
    singles = singles[np.argsort(row[singles], kind="stable")]
    places = np.arange(len(singles)) - np.searchsorted(row[singles], row[singles])
    singles = singles[np.argsort(places, kind="stable")]
    return Constraints(
        np.column_stack([column[starts], row[starts], sizes])[is_long].astype(np.uint32),
        found.data[in_run],
        row[singles].astype(np.uint32),
        column[singles].astype(np.uint32),
        found.data[singles],
        np.concatenate([zeros, hard.lower[kept]]),
        np.concatenate([zeros, hard.upper[kept]]),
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
    lower, upper, cones = constraints.lower, constraints.upper, constraints.cones
    values, terms = constraints.values, constraints.terms
    if not dot(point, point, len(point)) < math.inf:
        return False
    _multiply(constraints, point, values, False)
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
    _multiply(constraints, point, terms, True)
    broken = 0
    for i in range(count):
        broken += excess[i] > max(TOLERANCE, _ROUNDING * terms[i])
    return not broken


@inline
def _multiply(constraints: Constraints, point: Array, out: Array, in_size: bool) -> None:
    """out = matrix @ point, or the sums of the terms' sizes."""
    runs, rows, columns = constraints.runs, constraints.rows, constraints.columns
    fill(out, 0.0)
    at = np.uint64(0)
    for run in range(len(runs)):
        value, first, length = point[runs[run, 0]], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        for i in range(length):
            term = constraints.run_entries[at + i] * value
            out[first + i] += abs(term) if in_size else term
        at += length
    for j in range(len(rows)):
        term = constraints.entries[j] * point[columns[j]]
        out[rows[j]] += abs(term) if in_size else term
