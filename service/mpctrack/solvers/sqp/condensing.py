"""States the limits over the variables z of the Riccati recursion, as a block for the kernel.

Outputs are states here, so every limit is linear in the iterate. The rows of the block are the
limits at each of the steps 0 to N, then the *late* rows, of the tail or the terminal equality, and
last the artificial reference's. A table has a column for the constant, and then one for each z.
"""

import math
from typing import NamedTuple

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.matrices import add_row, add_rows, clear_row, mix, set_row
from mpctrack.model.arrays import Array, Indices

_KEPT = 1e-9  # spans: a smaller violation is rounding


class Condensing(NamedTuple):
    iterate: Array
    previous: Array  # (m,): the move before step 0
    rests: Array
    motions: Array
    laws: Array
    K: Array
    rows: Array
    earlier: Array
    rates: int
    late: Array  # (late rows, n): the part of each that comes from s(N) - ss
    at_rest: Indices  # (late rows,): the limit whose value at the artificial reference adds, or -1
    width: Indices  # (1,): how many columns to make; one is enough for the step without limits
    variables: Array  # (2, variables, columns)
    changes: Array  # (N + 2, n + m, columns): of the iterate
    values: Array  # (rows, columns): the changes of the block's rows
    standing: Array  # (N + 2, n + m, 1): the iterate's memory
    now: Array  # (rows, 1): their values at the iterate
    lower: Array
    upper: Array
    # Of the block:
    offsets: Array
    normals: Array
    nearness: Array


@entry
def condense(box: Box[Condensing]) -> bool:
    """Returns whether z = 0 keeps the limits."""
    return _condense(box.value)


@inline
def _condense(work: Condensing) -> bool:
    iterate, (m, n), width = work.iterate, work.K.shape, work.width[0]
    for j in range(m):
        iterate[-2, n + j] = iterate[-1, n + j]
        for i in range(n):
            iterate[-2, n + j] += work.K[j, i] * (iterate[-2, i] - iterate[-1, i])
    _respond(work, width)
    _limits(work, work.changes, work.values, width)
    _limits(work, work.standing, work.now, work.now.shape[1])
    for i in range(len(work.rows) if len(iterate) > 2 else 0):
        for j in range(m):
            work.now[i, 0] += work.earlier[i, j] * work.previous[j]

    is_kept = True
    for i in range(len(work.values)):
        value = work.offsets[0, i] = work.now[i, 0] + work.values[i, 0]
        is_kept &= work.lower[i] - _KEPT <= value <= work.upper[i] + _KEPT
        squares = 1e-200
        for column in range(1, width):
            work.normals[column - 1, i] = work.values[i, column]
            squares += work.values[i, column] ** 2
        work.nearness[i] = 1 / math.sqrt(squares)
    return is_kept


@inline
def _respond(work: Condensing, width: int) -> None:
    """Fill in `changes`. A z has no effect before its own step, and those zeros stay as made."""
    changes, (m, n), N = work.changes, work.K.shape, len(work.laws) - 1
    carried, here, there = 1 + m, work.variables[0], work.variables[1]
    for i in range(len(here)):
        clear_row(here[i], width)
        clear_row(there[i], width)
    here[0, 0] = 1.0
    for k in range(-1, N):
        size = carried if k < 0 else carried + n + m
        count = min(carried + (k + 1) * m, width)
        for j in range(m):
            law, p, column = work.laws[k + 1, j], size - m + j, 1 + (k + 1) * m + j
            _combine(here[p], law, here, p, count)
            if column < width:
                here[p, column] = law[p]
        for i in range(n + m):
            if k < 0:
                _combine(changes[-1, i], work.rests[i], here, carried, count)
            else:
                mix(changes[k, i], here[carried + i], 1.0, changes[-1, i], count)
        for i in range(carried if k < 0 else 0):
            set_row(there[i], 1.0, here[i], count)
        for i in range(n):
            _combine(there[carried + i], work.motions[k + 1, i], here, size, count)
        here, there = there, here
    for j in range(m):
        _combine(here[carried + n + j], work.K[j], here[carried:], n, width)
    for i in range(n + m):
        mix(changes[N, i], here[carried + i], 1.0, changes[-1, i], width)


@inline
def _limits(work: Condensing, signals: Array, out: Array, width: int) -> None:
    (m, n), count, steps = work.K.shape, len(work.rows), len(signals) - 1
    for k in range(steps):
        used = min(1 + (k + 2) * m, width)
        for i in range(count):
            _combine(out[k * count + i], work.rows[i], signals[k], n + m, used)
            if k and i >= count - work.rates:
                add_rows(out[k * count + i], work.earlier[i], signals[k - 1][n:], m, used)
    # The artificial reference's own rows are the last, and the tail adds them.
    miss, own = work.variables[0], len(out) - count
    for i in range(count):
        _combine(out[own + i], work.rows[i], signals[-1], n + m, width)
        add_rows(out[own + i], work.earlier[i], signals[-1][n:], m, width)
    for i in range(n):
        mix(miss[i], signals[-2, i], -1.0, signals[-1, i], width)
    for i in range(len(work.late)):
        row = out[steps * count + i]
        _combine(row, work.late[i], miss, n, width)
        if work.at_rest[i] >= 0:
            mix(row, row, 1.0, out[own + work.at_rest[i]], min(1 + m, width))


@inline
def _combine(out: Array, weights: Array, table: Array, rows: int, width: int) -> None:
    """out[:width] = weights[:rows] @ table[:rows, :width]"""
    if width == 1:
        total = 0.0
        for i in range(rows):
            total += weights[i] * table[i, 0]
        out[0] = total
    else:
        clear_row(out, width)
        for i in range(rows):
            add_row(out, weights[i], table[i], width)
