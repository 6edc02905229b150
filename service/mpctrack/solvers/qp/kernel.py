"""The dual active-set method of Goldfarb and Idnani, for one `Block`.

From the nearest point of a few active constraints, add the most violated one and move towards
it, dropping those whose multipliers reach zero on the way, until none is violated.

A cone is the family of its tangent rows, and the most violated of these is added as a *cut*.
A penalty is a ceiling on a row's multiplier: at the ceiling, the row *gives way*.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot
from mpctrack.model.arrays import Array, Indices
from mpctrack.solvers.qp.reduction import Block

SOLVED, UNFINISHED, INFEASIBLE, FAILED = range(4)

# A cut's violation enters the answer by its square root, hence so small a tolerance.
TOLERANCE = 1e-13
ROUNDING = 1e-15
_DEPENDENT = 1e-13
WORTH_KEEPING = 1e-6
# At the edge of feasibility, rounding alone can leave no solution. The bounds then move out
# by just enough, up to this much.
MOST_SLACK = 1e-8
LONGEST_BATCH = 1000  # iterations; generated C counts each one

CONSTRAINT = np.dtype(
    [
        ("row", np.int64),
        ("side", np.float64),  # +1 for the upper bound, -1 for the lower
        ("cut", np.complex128),  # for a cone: the direction in the plane of its swings
        ("length", np.float64),  # of the normal
        ("multiplier", np.float64),
    ]
)
PROGRESS = np.dtype(
    [
        ("active", np.int64),  # how many constraints are
        ("iterations", np.int64),
        ("unfinished", np.bool_),
        ("slack", np.float64),
        ("shift", np.bool_),  # whether the next solve starts from the successors
    ]
)


class Work(NamedTuple):
    """A block, and everything that changes while it is solved."""

    block: Block
    point: Array
    progress: NDArray[Any]  # one PROGRESS
    active: NDArray[Any]  # CONSTRAINTs; the one after the last is the candidate to be added
    # The active normals are L @ Q, with L lower triangular and the rows of Q orthonormal.
    L: Array
    Q: Array
    # The candidate's normal is along @ Q + across, and also shares @ (active normals) + across.
    along: Array
    across: Array
    shares: Array
    z: Array
    centre: Array
    gathered: Array
    offset: Array
    values: Array
    distances: Array  # of z from keeping each row that is no cone
    lower: Array
    upper: Array
    broken: Array  # per row: the side on which it has given way, or 0
    # Per row: the side on which it was active in the last solve, or 0. Then the same, shifted.
    before: NDArray[np.int8]
    lifted: Array


def workspace(block: Block, point: Array) -> Work:
    n, values = block.normals.shape
    rows = len(block.lower)
    return Work(
        block,
        point,
        progress=np.zeros(1, PROGRESS),
        active=np.zeros(n + 1, CONSTRAINT),
        L=np.zeros((n, n)),
        Q=np.zeros((n, n)),
        along=np.zeros(n),
        across=np.zeros(n),
        shares=np.zeros(n),
        z=np.zeros(n),
        centre=np.zeros(n),
        gathered=np.zeros(max(len(block.pulls), len(block.givens))),
        offset=np.zeros(values),
        values=np.zeros(values),
        distances=np.zeros(rows - block.cones),
        lower=block.lower.copy() if block.soft else block.lower,
        upper=block.upper.copy() if block.soft else block.upper,
        broken=np.zeros(rows if block.soft else 0),
        before=np.zeros((2, rows), np.int8),
        lifted=np.zeros(len(block.variables)),
    )


@entry
def run(box: Box[Work]) -> int:
    """Start a solve, or go on with one that was UNFINISHED, for one batch of iterations."""
    return _run(box.value)


@inline
def _run(work: Work) -> int:
    progress = work.progress[0]
    restart = not progress.unfinished
    if restart:
        _load(work)
    progress.unfinished = False
    for _ in range(min(work.block.batch, LONGEST_BATCH)):
        if restart:
            resume(work)
        violation = _price(work)
        if violation == 0:
            _finish(work)
            _plan_next_start(work)
            return SOLVED
        gap = enforce(work, violation, _project(work))
        progress.iterations += 1
        stalled = progress.iterations % (200 + 20 * len(work.lower)) == 0
        restart = gap != 0 or stalled
        if restart:
            progress.slack = 2 * progress.slack + gap + 10 * TOLERANCE
            if not progress.slack < MOST_SLACK:
                return INFEASIBLE if gap > 0 else FAILED
    if restart:
        resume(work)
    progress.unfinished = True
    return UNFINISHED


@inline
def _load(work: Work) -> None:
    """Read the parameters, and guess the active set."""
    block, progress = work.block, work.progress[0]
    progress.iterations, progress.slack = 0, 0.0
    _gather(work, block.pulls, block.pull, work.centre)
    _gather(work, block.givens, block.offsets, work.offset)
    if progress.shift:
        shift(work)


@inline
def shift(work: Work) -> None:
    """Replace the active constraints by their successors, as far as those are independent."""
    block, progress = work.block, work.progress[0]
    count, progress.active = progress.active, 0
    for j in range(count):
        old = work.active[j]
        row = block.successor[old.row]
        if row >= 0 and math.isfinite(block.upper[row] if old.side > 0 else block.lower[row]):
            propose(work, row, old.side, old.cut * block.turn)
            height = _project(work)
            if height > WORTH_KEEPING * work.active[progress.active].length:
                add(work, height)


@inline
def resume(work: Work) -> None:
    """Move to the nearest point of as much of the active set as has no negative multiplier."""
    block, progress, active = work.block, work.progress[0], work.active
    if block.soft:
        for i in range(len(work.lower)):
            work.lower[i], work.upper[i], work.broken[i] = block.lower[i], block.upper[i], 0.0
        progress.active = 0  # the multipliers would also have to lie below their ceilings
    for j in range(progress.active):
        excess = excess_of(work, j, work.offset) - dot(work.L[j], work.shares, j)
        work.shares[j] = excess / work.L[j, j]
    for j in range(progress.active):
        work.along[j] = work.shares[j] + dot(work.Q[j], work.centre, len(work.z))
    while True:
        _share_out(work)
        worst, lowest = -1, 0.0
        for j in range(progress.active):
            active[j].multiplier = work.shares[j]
            if work.shares[j] * active[j].length < lowest:
                worst, lowest = j, work.shares[j] * active[j].length
        if worst < 0:
            break
        _drop(work, worst)
    copy(work.centre, work.z)
    accumulate(work.z, -1.0, work.along, work.Q, progress.active)


@inline
def _price(work: Work) -> float:
    """Propose the constraint that z is farthest from keeping. Return its violation, or zero."""
    block, values, z = work.block, work.values, work.z
    copy(work.offset, values)
    accumulate(values, 1.0, z, block.normals, len(z))
    rows = len(work.lower)
    tolerance = TOLERANCE + 2 * work.progress[0].slack
    worst, farthest = -1, ROUNDING * math.sqrt(dot(z, z, len(z)))
    # Finding the distances vectorises, and picking the largest does not. Often there is none.
    distances, violated = work.distances, 0
    for i in range(len(distances)):
        violation = max(values[i] - work.upper[i], work.lower[i] - values[i])
        distances[i] = (violation - tolerance) * block.nearness[i]
        violated += distances[i] > farthest
    for i in range(len(distances) if violated else 0):
        if distances[i] > farthest:
            worst, farthest = i, distances[i]
    cut = 0j
    for cone in range(block.cones):
        i, a, b = rows - block.cones + cone, values[rows + 2 * cone], values[rows + 2 * cone + 1]
        amplitude = math.sqrt(a * a + b * b)
        violation = max(values[i] - work.upper[i], work.lower[i] - values[i]) + amplitude
        if (violation - tolerance) * block.nearness[i] > farthest:
            worst, farthest = i, (violation - tolerance) * block.nearness[i]
            cut = complex(a / amplitude, b / amplitude) if amplitude > 0 else 0j
    if worst < 0:
        return 0.0
    above = values[worst] - work.upper[worst] > work.lower[worst] - values[worst]
    propose(work, worst, 1.0 if above else -1.0, cut)
    return excess_of(work, work.progress[0].active, values)


@inline
def enforce(work: Work, violation: float, height: float) -> float:
    """Raise the candidate's multiplier until the candidate holds, or gives way, and return zero.

    `height` is the length of `across`. If the candidate can do neither, return how far all bounds
    would have to move to let it hold.
    """
    progress, active, penalty = work.progress[0], work.active, work.block.penalty
    while True:
        count = progress.active
        candidate = active[count]
        _share_out(work)
        noise, leverage = candidate.length, 1.0
        for j in range(count):
            noise += abs(work.shares[j]) * active[j].length
            leverage += abs(work.shares[j])
        noise *= _DEPENDENT
        independent = height > noise and count < len(work.z)
        to_hold = violation / (height * height) if independent else math.inf
        to_give_way = penalty[candidate.row] - candidate.multiplier
        step, leaver = _ratio_test(work, min(to_hold, to_give_way), noise)
        if not step < math.inf:
            return max(violation, TOLERANCE) / leverage

        for j in range(count):
            active[j].multiplier -= step * work.shares[j]
        candidate.multiplier += step
        if independent:
            add_multiple(work.z, -step, work.across)
            violation -= step * height * height
        if leaver < 0:
            if to_hold <= to_give_way:
                add(work, height)
            else:
                _give_way(work, count)
            return 0.0
        if work.shares[leaver] < 0:
            _give_way(work, leaver)
        _drop(work, leaver)
        add_multiple(work.across, work.along[count - 1], work.Q[count - 1])
        height = math.sqrt(height * height + work.along[count - 1] ** 2)


@inline
def _ratio_test(work: Work, step: float, noise: float) -> tuple[float, int]:
    """Shorten the step to where an active multiplier first reaches zero or its ceiling."""
    leaver = -1
    for j in range(work.progress[0].active):
        constraint, share = work.active[j], work.shares[j]
        room = constraint.multiplier
        if share < 0:
            room = work.block.penalty[constraint.row] - room
        if room < step * abs(share) and abs(share) * constraint.length > noise:
            step, leaver = max(room, 0.0) / abs(share), j
    return step, leaver


@inline
def _give_way(work: Work, j: int) -> None:
    """Let a row at its ceiling cross its bound. It now pulls with a constant force, for as long
    as it stays beyond the bound: so that becomes its constraint. Crossing back undoes this."""
    block, i = work.block, work.active[j].row
    work.broken[i] += work.active[j].side
    if work.broken[i] > 0:
        work.lower[i], work.upper[i] = block.upper[i], math.inf
    elif work.broken[i] < 0:
        work.lower[i], work.upper[i] = -math.inf, block.lower[i]
    else:
        work.lower[i], work.upper[i] = block.lower[i], block.upper[i]


@inline
def _finish(work: Work) -> None:
    """Write the variables."""
    block = work.block
    _gather(work, block.givens, block.particular, work.lifted)
    accumulate(work.lifted, 1.0, work.z, block.basis, len(work.z))
    for i in range(len(block.variables)):
        work.point[block.variables[i]] = work.lifted[i]


@inline
def _plan_next_start(work: Work) -> None:
    """Shifting costs a new factorisation. It pays if it would have been the better guess now."""
    progress, kept, shifted, lead = work.progress[0], work.before[0], work.before[1], 0
    for j in range(progress.active):
        row, side = work.active[j].row, work.active[j].side
        lead += int(shifted[row] == side) - int(kept[row] == side)
    progress.shift = lead > 0
    for i in range(len(kept)):
        kept[i] = shifted[i] = 0
    for j in range(progress.active):
        row, side = work.active[j].row, work.active[j].side
        kept[row] = side
        if work.block.successor[row] >= 0:
            shifted[work.block.successor[row]] = side


# The active set and its factorisation.


@inline
def propose(work: Work, row: int, side: float, cut: complex) -> None:
    candidate = work.active[work.progress[0].active]
    candidate.row, candidate.side, candidate.cut, candidate.multiplier = row, side, cut, 0.0


@inline
def _swing(work: Work, row: int) -> int:
    """Where the pair of swings of a cone's row is among the values."""
    rows = len(work.lower)
    return rows + 2 * (row - (rows - work.block.cones))


@inline
def excess_of(work: Work, j: int, values: Array) -> float:
    """By how much `values` break constraint j."""
    constraint = work.active[j]
    i, cut = constraint.row, constraint.cut
    excess = values[i] - work.upper[i] if constraint.side > 0 else work.lower[i] - values[i]
    if work.block.cones and cut != 0:
        excess += cut.real * values[_swing(work, i)] + cut.imag * values[_swing(work, i) + 1]
    return float(excess - work.progress[0].slack)


@inline
def _project(work: Work) -> float:
    count, across, normals = work.progress[0].active, work.across, work.block.normals
    candidate, n = work.active[count], len(across)
    for i in range(n):
        across[i] = candidate.side * normals[i, candidate.row]
    if work.block.cones and candidate.cut != 0:
        cut, swing = candidate.cut, _swing(work, candidate.row)
        for i in range(n):
            across[i] += cut.real * normals[i, swing] + cut.imag * normals[i, swing + 1]
    return orthogonalise(work)


@inline
def orthogonalise(work: Work) -> float:
    """Split the candidate's normal, which is in `across`, into `along` and what is left across.
    Return the length of that."""
    count, across = work.progress[0].active, work.across
    candidate, n = work.active[count], len(across)
    height = candidate.length = math.sqrt(dot(across, across, n))
    for j in range(count):
        work.along[j] = 0.0
    for _ in range(2):  # Gram-Schmidt, and once more if it cancelled digits
        for j in range(count):
            work.shares[j] = dot(work.Q[j], across, n)
            work.along[j] += work.shares[j]
        accumulate(across, -1.0, work.shares, work.Q, count)
        height = math.sqrt(dot(across, across, n))
        if height > 0.5 * candidate.length:
            break
    return height


@inline
def _share_out(work: Work) -> None:
    """Solve shares @ L = along."""
    count, shares, L = work.progress[0].active, work.shares, work.L
    for j in range(count):
        shares[j] = work.along[j]
    for j in range(count - 1, -1, -1):
        share = shares[j] = shares[j] / L[j, j]
        for i in range(j):
            shares[i] -= share * L[j, i]


@inline
def add(work: Work, height: float) -> None:
    """Make the candidate active."""
    count = work.progress[0].active
    for j in range(count):
        work.L[count, j] = work.along[j]
    work.L[count, count] = height
    scale = 1 / height
    for i in range(len(work.across)):
        work.Q[count, i] = work.across[i] * scale
    work.progress[0].active = count + 1


@inline
def _drop(work: Work, leaver: int) -> None:
    """Remove an active constraint, and make L triangular again by Givens rotations.

    `along` turns with Q. The direction that is no longer spanned is left just past their ends.
    """
    count, L, Q, along = work.progress[0].active - 1, work.L, work.Q, work.along
    for j in range(leaver, count + 1):
        work.active[j] = work.active[j + 1]
    for j in range(leaver, count):
        for i in range(j + 2):
            L[j, i] = L[j + 1, i]
    for j in range(leaver, count):
        scale = 1 / math.sqrt(L[j, j] ** 2 + L[j, j + 1] ** 2)
        cos, sin = L[j, j] * scale, L[j, j + 1] * scale
        for i in range(j, count):
            L[i, j], L[i, j + 1] = _turn(cos, sin, L[i, j], L[i, j + 1])
        first, second = Q[j], Q[j + 1]
        for i in range(len(first)):
            first[i], second[i] = _turn(cos, sin, first[i], second[i])
        along[j], along[j + 1] = _turn(cos, sin, along[j], along[j + 1])
    work.progress[0].active = count


# Arithmetic.


@inline
def _turn(cos: float, sin: float, a: float, b: float) -> tuple[float, float]:
    return cos * a + sin * b, cos * b - sin * a


@inline
def _gather(work: Work, entries: Indices, matrix: Array, out: Array) -> None:
    """out = point[entries] @ matrix"""
    for j in range(len(entries)):
        work.gathered[j] = work.point[entries[j]]
    for i in range(len(out)):
        out[i] = 0.0
    accumulate(out, 1.0, work.gathered, matrix, len(entries))
