"""Reads the plan off the point, or plays the last one on, and makes it legal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mpctrack.control.relays import Relays, nearest_level, note, round_plan
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import copy, fill
from mpctrack.model import motion
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.frame import Frame, previous_move
from mpctrack.model.motion import Motion

_OLDEST = 2**30  # samples; it fits any C integer with room to spare


class Csr(NamedTuple):
    """A sparse matrix. Unsigned indices spare Numba the check for negative ones."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Array


def csr(matrix: sparse.csr_array) -> Csr:
    return Csr(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Moves(NamedTuple):
    """In the user's units."""

    frame: Frame
    outputs: Csr  # from the point to the rows of `plan` and then `tail`, less their origin
    plan: Array
    tail: Motion  # the artificial reference's inputs, which follow the plan
    age: Indices  # one entry: the samples since the tail's phase zero
    relays: Relays
    weighed: Indices  # like `relays`: where the point has the move that `Rdu` counts from, or -1


@entry
def adopt(box: Box[Moves]) -> None:
    """Make the solution in the point the plan, and issue its first move."""
    _read_plan(box.value)
    _issue(box.value)


@entry
def hold(box: Box[Moves]) -> None:
    """Issue the held values, and plan to stay there."""
    moves = box.value
    motion.hold(moves.tail.level, moves.frame.held, moves.tail.table)
    _issue(moves)


@entry
def play(box: Box[Moves], samples: int) -> None:
    """Issue the move that is so many samples further on."""
    moves = box.value
    plan, age = moves.plan, min(moves.age[0] + samples, _OLDEST)
    for i in range(len(moves.relays.hold)):
        if moves.relays.hold[i]:
            moves.relays.states[i].dwell += min(samples - 1, moves.relays.hold[i])
            for k in range(len(plan)):
                plan[k, i] = moves.relays.asked[i, k]
    for k in range(len(plan)):
        if k + samples < len(plan):
            copy(plan[k + samples], plan[k])
        else:
            motion.sample(moves.tail, age + k, plan[k])
    moves.age[0] = age
    _issue(moves)


@entry
def prepare(box: Box[Moves]) -> None:
    """Before a solve, if there are levels. A change is weighed from the last move as it was asked
    for: from the rounded one, the weight would drag each move towards the present level."""
    frame, relays = box.value.frame, box.value.relays
    n = len(frame.state)
    for i in range(len(relays.hold)):
        if relays.hold[i]:
            note(relays, i, frame.issued[-1, i])
            if box.value.weighed[i] >= 0:
                last = (relays.asked[i, 0] - frame.origin[n + i]) / frame.unit[n + i]
                frame.point[box.value.weighed[i]] = last


@inline
def _read_plan(moves: Moves) -> None:
    frame, tail = moves.frame, moves.tail
    (rows, m), n = moves.plan.shape, len(frame.state)
    for k in range(rows):
        for i in range(m):
            moves.plan[k, i] = frame.origin[n + i] + _row(moves.outputs, k * m + i, frame.point)
    for k in range(len(tail.table)):
        for i in range(m):
            deviation = _row(moves.outputs, (rows + k) * m + i, frame.point)
            tail.table[k, i] = tail.level[k] * frame.origin[n + i] + deviation
    moves.age[0] = 0


@inline
def _issue(moves: Moves) -> None:
    issued, plan = moves.frame.issued, moves.plan
    for i in range(plan.shape[1]):
        if len(moves.relays.hold) and moves.relays.hold[i]:
            _round(moves, i)
        else:
            _clamp(moves.frame, i, plan)
        for k in range(len(issued) - 1):
            issued[k, i] = issued[k + 1, i]
        issued[-1, i] = plan[0, i]


@inline
def _clamp(frame: Frame, i: int, plan: Array) -> None:
    """Bring an input's whole plan inside its limits and rate limits, to the last bit."""
    previous, step, held = previous_move(frame, i), frame.du_max[i], frame.held[i]
    lowest, highest = frame.u_min[i], frame.u_max[i]
    for k in range(len(plan)):
        move = plan[k, i] if math.isnan(held) else held
        if step < math.inf and abs(move - previous) > step:
            move = previous + math.copysign(step, move - previous)
            while abs(move - previous) > step:  # the sum was rounded outwards
                move = np.nextafter(move, previous)
        previous = plan[k, i] = min(max(move, lowest), highest)


@inline
def _round(moves: Moves, i: int) -> None:
    frame, relays, plan = moves.frame, moves.relays, moves.plan
    note(relays, i, frame.issued[-1, i])
    if not math.isnan(frame.held[i]):  # nothing is owed to an operator's value, or a safe one
        relays.states[i].owed = 0.0
        fill(relays.asked[i], nearest_level(relays, i, frame.held[i]))
    else:
        for k in range(len(plan)):
            relays.asked[i, k] = min(max(plan[k, i], frame.u_min[i]), frame.u_max[i])
    round_plan(relays, i, frame.du_max[i], plan)
    if not math.isnan(frame.held[i]):
        relays.states[i].owed = 0.0


@inline
def _row(matrix: Csr, i: int, point: Array) -> float:
    total, at, end = 0.0, matrix.starts[i], matrix.starts[i + 1]
    while at < end:  # a `for` would be vectorised, which is slower for so few entries
        total += matrix.entries[at] * point[matrix.columns[at]]
        at += np.uint32(1)
    return total
