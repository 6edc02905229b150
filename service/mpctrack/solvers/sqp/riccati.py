"""Makes the cost of a step from an iterate into a distance, by a Riccati recursion.

The artificial reference moves by `rests` @ (1, w), which keeps it an equilibrium to first order.
With e for the change in a step's distance from it, the variables of each step are

    (1, w, e_s, e_u),   and the next e_s is `motions` @ those.

Going back from N, each e_u is replaced by a variable z of which the cost is z^2 / 2, and at last
so is w. That is stable on an unstable plant, and z = 0 is the optimum without limits.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.matrices import add_row, add_rows, clear_row, mix, set_row
from mpctrack.model.arrays import Array, Indices, Mask

_RANK = 1e-12


class Riccati(NamedTuple):
    iterate: Array
    slopes: Array
    defects: Array
    reference: Array  # (n + m,)
    stage: Array
    offset: Array
    P: Array
    free: Mask  # (n + m,): the states, and the inputs that may move
    damping: Array  # (1,): a further weight on every change
    rests: Array  # (n + m, 1 + m)
    motions: Array  # (N + 1, n, variables); the first makes e_s of step 0 from (1, w)
    # (N + 1, m, variables), for w and then each step. Row j makes its variable: the entry of that
    # variable multiplies z, and those before it multiply the variables before it.
    laws: Array
    balance: Array  # scratch from here on
    pivots: Indices
    hessian: Array
    product: Array


def riccati_arrays(N: int, n: int, m: int) -> dict[str, Array | Indices]:
    """Those that a `Riccati` shares with nothing."""
    size = 1 + n + 2 * m
    return {
        "damping": np.zeros(1),
        "rests": np.zeros((n + m, 1 + m)),
        "motions": np.zeros((N + 1, n, size)),
        "laws": np.zeros((N + 1, m, size)),
        "balance": np.zeros((n, n + m + 1)),
        "pivots": np.zeros(n + m, np.int64),
        **{key: np.zeros((size, size)) for key in ("hessian", "product")},
    }


@entry
def factorise(box: Box[Riccati]) -> None:
    _factorise(box.value)


@inline
def _factorise(work: Riccati) -> None:
    _find_rests(work)
    N, n, m = len(work.laws) - 1, len(work.P), work.laws.shape[1]
    for i in range(len(work.hessian)):
        clear_row(work.hessian[i], len(work.hessian))
    for k in range(N, -2, -1):
        size = 1 + m if k < 0 else 1 + n + 2 * m
        if k < N:
            _set_motion(work, k)
            _step_back(work, work.motions[k + 1], size)
        if k < 0:
            _add_offset(work)
        else:
            _add_cost(work, k, work.stage if k < N else work.P)
        if k < N:
            _eliminate(work, k, size)


@inline
def _find_rests(work: Riccati) -> None:
    """Solve [A - I, B] change = -defect, by Gauss and Jordan's method with complete pivoting."""
    n, signals, balance, pivots = len(work.P), len(work.free), work.balance, work.pivots
    for i in range(n):
        largest = 0.0
        for j in range(signals):
            balance[i, j] = work.slopes[-1, i, j] * work.free[j] - (i == j)
            largest = max(largest, abs(balance[i, j]))
        balance[i, signals] = work.defects[-1, i]
        set_row(balance[i], 1 / largest if largest > _RANK else 0.0, balance[i], signals + 1)
    for j in range(signals):
        pivots[j] = -1  # the row that gives signal j
    rank = 0
    while rank < n:
        row, column, largest = -1, -1, _RANK
        for i in range(rank, n):
            for j in range(signals):
                if abs(balance[i, j]) > largest and pivots[j] < 0:
                    row, column, largest = i, j, abs(balance[i, j])
        if row < 0:
            break
        scale = 1 / balance[row, column]
        for j in range(signals + 1):
            balance[row, j], balance[rank, j] = balance[rank, j], scale * balance[row, j]
        for i in range(n):
            weight = -balance[i, column] * (i != rank)
            mix(balance[i], balance[i], weight, balance[rank], signals + 1)
        pivots[column], rank = rank, rank + 1

    for j in range(signals):
        clear_row(work.rests[j], work.rests.shape[1])
    freedom = 0
    for j in range(signals):
        if pivots[j] >= 0:
            work.rests[j, 0] = -balance[pivots[j], signals]
        elif work.free[j] and freedom < signals - n:
            freedom += 1
            for i in range(signals):
                work.rests[i, freedom] = -balance[pivots[i], j] if pivots[i] >= 0 else i == j


@inline
def _set_motion(work: Riccati, k: int) -> None:
    motion, carried = work.motions[k + 1], work.rests.shape[1]
    for i in range(len(motion)):
        set_row(motion[i], -1.0, work.rests[i], carried)
        if k >= 0:
            motion[i, 0] += work.defects[k, i]
            for j in range(len(work.free)):
                motion[i, carried + j] = work.slopes[k, i, j]
            add_rows(motion[i], work.slopes[k, i], work.rests, len(work.free), carried)


@inline
def _step_back(work: Riccati, motion: Array, size: int) -> None:
    """From the cost over (1, w, e_s) of the next step to the same over this step's variables."""
    hessian, product, carried, n = work.hessian, work.product, work.rests.shape[1], len(motion)
    for i in range(carried + n):
        clear_row(product[i], size)
        set_row(product[i], 1.0, hessian[i], carried)
        add_rows(product[i], hessian[i][carried:], motion, n, size)
    for i in range(size):
        clear_row(hessian[i], size)
        if i < carried:
            set_row(hessian[i], 1.0, product[i], size)
        for j in range(n):
            add_row(hessian[i], motion[j, i], product[carried + j], size)


@inline
def _add_cost(work: Riccati, k: int, weight: Array) -> None:
    hessian, carried = work.hessian, work.rests.shape[1]
    for i in range(len(weight)):
        pull = 0.0
        for j in range(len(weight)):
            pull += weight[i, j] * (work.iterate[k, j] - work.iterate[-1, j])
            hessian[carried + i, carried + j] += weight[i, j]
        hessian[0, carried + i] += pull
        hessian[carried + i, 0] += pull
        if len(work.laws) > 1:
            hessian[carried + i, carried + i] += work.damping[0]


@inline
def _add_offset(work: Riccati) -> None:
    hessian, rests, pulls, carried = work.hessian, work.rests, work.product[0], work.rests.shape[1]
    for i in range(len(rests)):
        set_row(pulls, work.damping[0], rests[i], carried)
        add_rows(pulls, work.offset[i], rests, len(rests), carried)
        for j in range(len(rests)):
            pulls[0] += work.offset[i, j] * (work.iterate[-1, j] - work.reference[j])
        for freedom in range(1, carried):
            mix(hessian[freedom], hessian[freedom], rests[i, freedom], pulls, carried)


@inline
def _eliminate(work: Riccati, k: int, size: int) -> None:
    """Complete the square in each of the last m variables, the last one first."""
    hessian, laws, m = work.hessian, work.laws[k + 1], work.laws.shape[1]
    for j in range(m - 1, -1, -1):
        p = size - m + j
        clear_row(laws[j], size)
        if hessian[p, p] > 0 and (k < 0 or work.free[len(work.P) + j]):
            set_row(laws[j], -1 / hessian[p, p], hessian[p], p)
            laws[j, p] = 1 / math.sqrt(hessian[p, p])
            for i in range(p):
                mix(hessian[i], hessian[i], laws[j, i], hessian[p], p)
