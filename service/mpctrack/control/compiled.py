"""The arithmetic of a step on either side of the solver, compiled."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mpctrack.jit import Box, entry, inline
from mpctrack.model.arrays import Array
from mpctrack.model.program import ParametricProgram

FARTHEST = 1e8  # internal units: beyond this, rounding is as large as the limits' tolerance
TOLERANCE = 1e-6  # spans: how far a solver's answer may break a constraint
_ROUNDING = 1e-10  # of the terms that make up a row


class Csr(NamedTuple):
    """A sparse matrix. Unsigned indices spare Numba the check for negative ones."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Array


def csr(matrix: sparse.csr_array) -> Csr:
    return Csr(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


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


class Frame(NamedTuple):
    """One loop's signals in the user's units, and how they map to and from the point."""

    point: Array  # starts with the state and the previous move
    origin: Array
    unit: Array
    u_min: Array
    u_max: Array
    du_max: Array
    outputs: Csr  # from the point to the rows of `plan` and then `tail`, less their origin
    level: Array  # per row of `tail`: how much of the origin it holds
    state: Array
    issued: Array  # the last delay + 1 moves, oldest first
    plan: Array
    tail: Array  # the artificial reference's inputs, as a table


@entry
def load(box: Box[Frame]) -> bool:
    """Put the state and the previous move in the point. Return whether the state is plausible."""
    return _load(box.value)


@entry
def holds(box: Box[Check]) -> bool:
    """Whether the point keeps every hard constraint. One with NaN in it does not."""
    return _holds(box.value.constraints, box.value.point)


@entry
def adopt(box: Box[Frame]) -> None:
    """Make the solution in the point the plan, and issue its first move."""
    _read_plan(box.value)
    _issue(box.value)


@entry
def issue(box: Box[Frame]) -> None:
    """Issue the first move of the plan as it stands."""
    _issue(box.value)


@inline
def _load(frame: Frame) -> bool:
    n, plausible = len(frame.state), True
    for i in range(n):
        frame.point[i] = (frame.state[i] - frame.origin[i]) / frame.unit[i]
        plausible &= abs(frame.point[i]) < FARTHEST
    for i in range(len(frame.u_min)):
        previous = _previous(frame, i)
        if frame.du_max[i] == math.inf:  # then only its rough size matters
            previous = min(max(previous, frame.u_min[i]), frame.u_max[i])
        previous = (previous - frame.origin[n + i]) / frame.unit[n + i]
        frame.point[n + i] = min(max(previous, -FARTHEST), FARTHEST)
    return plausible


@inline
def _previous(frame: Frame, i: int) -> float:
    """The last move, brought within one step of the input limits: those win over the rate."""
    step = frame.du_max[i]
    return float(min(max(frame.issued[-1, i], frame.u_min[i] - step), frame.u_max[i] + step))


@inline
def _holds(constraints: Constraints, point: Array) -> bool:
    rows, columns, entries, lower, upper, cones, values, terms = constraints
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


@inline
def _read_plan(frame: Frame) -> None:
    (rows, m), n = frame.plan.shape, len(frame.state)
    for k in range(rows):
        for i in range(m):
            frame.plan[k, i] = frame.origin[n + i] + _row(frame.outputs, k * m + i, frame.point)
    for k in range(len(frame.tail)):
        for i in range(m):
            deviation = _row(frame.outputs, (rows + k) * m + i, frame.point)
            frame.tail[k, i] = frame.level[k] * frame.origin[n + i] + deviation


@inline
def _issue(frame: Frame) -> None:
    """Bring the whole plan inside the input and rate limits, to the last bit."""
    issued, plan = frame.issued, frame.plan
    for i in range(plan.shape[1]):
        previous, step = _previous(frame, i), frame.du_max[i]
        for k in range(len(plan)):
            move = plan[k, i]
            if abs(move - previous) > step:
                move = previous + math.copysign(step, move - previous)
                while abs(move - previous) > step:  # the sum was rounded outwards
                    move = np.nextafter(move, previous)
            previous = plan[k, i] = min(max(move, frame.u_min[i]), frame.u_max[i])
        for k in range(len(issued) - 1):
            issued[k, i] = issued[k + 1, i]
        issued[-1, i] = plan[0, i]


@inline
def _row(matrix: Csr, i: int, point: Array) -> float:
    total, at, end = 0.0, matrix.starts[i], matrix.starts[i + 1]
    while at < end:  # a `for` would be vectorised, which is slower for so few entries
        total += matrix.entries[at] * point[matrix.columns[at]]
        at += np.uint32(1)
    return total
