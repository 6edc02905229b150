"""Puts a state in the point, reads the plan off it, and makes that plan legal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mpctrack.jit import Box, entry, inline
from mpctrack.model.arrays import Array
from mpctrack.model.sizes import FARTHEST


class Csr(NamedTuple):
    """A sparse matrix. Unsigned indices spare Numba the check for negative ones."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Array


def csr(matrix: sparse.csr_array) -> Csr:
    return Csr(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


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
    held: Array  # (m,): the value of each input that is not the controller's to move, or NaN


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
def load(frame: Frame) -> bool:
    """Put the state and the previous move in the point. Return whether the state is plausible."""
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
        previous, step, held = _previous(frame, i), frame.du_max[i], frame.held[i]
        lowest, highest = frame.u_min[i], frame.u_max[i]
        for k in range(len(plan)):
            move = plan[k, i] if math.isnan(held) else held
            if step < math.inf and abs(move - previous) > step:
                move = previous + math.copysign(step, move - previous)
                while abs(move - previous) > step:  # the sum was rounded outwards
                    move = np.nextafter(move, previous)
            previous = plan[k, i] = min(max(move, lowest), highest)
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
