"""The quadratic program for a step from an iterate, by the kernel's dual active-set method.

In the variables z of the Riccati recursion it is the search for the nearest point of a polyhedron.
The polyhedron is never written down: a roll-out shows which limits z breaks, and only those that
become active get their normals. So an iteration takes time in proportion to N, and not its square.
"""

import math
from typing import Any

import numpy as np

from mpctrack.formulations.nonlinear.limits import Limits
from mpctrack.jit import inline
from mpctrack.jit.algebra import copy, fill
from mpctrack.jit.clock import now
from mpctrack.jit.matrices import add_product, add_row, clear_row, multiply, set_row
from mpctrack.jit.simd import padded
from mpctrack.model.arrays import Array
from mpctrack.solvers.qp import kernel
from mpctrack.solvers.qp.reduction import Block
from mpctrack.solvers.sqp.problem import Problem, Subproblem
from mpctrack.solvers.sqp.riccati import factorise, pull_back, roll_out

_KEPT = 1e-10  # spans: a smaller violation is rounding


def subproblem_of(limits: Limits, length: int, variables: int) -> Subproblem:
    """`length` is that of z. The kernel's blocks have bounds and penalties, but no normals."""
    lower, upper, penalty = (
        table.ravel() for table in (limits.lower, limits.upper, limits.penalty)
    )
    none, empty, values = np.zeros(0, np.int64), np.zeros((0, 0)), padded(*limits.lower.shape)
    block = Block(
        pulls=none,
        pull=empty,
        givens=none,
        offsets=empty,
        variables=none,
        particular=empty,
        basis=empty,
        successor=none,
        normals=np.zeros((length, 0)),
        lower=lower,
        upper=upper,
        penalty=np.full(len(lower), np.inf),
        nearness=np.zeros(0),
        cones=0,
        conditions=0,
        turn=1 + 0j,
        soft=False,
        batch=0,
    )
    softened = block._replace(
        lower=np.where(penalty == 0, -np.inf, lower),
        upper=np.where(penalty == 0, np.inf, upper),
        penalty=penalty,
        soft=True,
    )
    shared: dict[str, Any] = {key: np.full((length, length), 0.0) for key in ("L", "Q")}
    shared |= {"offset": np.zeros(len(lower)), "values": values.ravel()}
    hard, soft = (
        kernel.workspace(each, np.zeros(0))._replace(**shared) for each in (block, softened)
    )
    return Subproblem(hard, soft, padded(*values.shape), values, padded(3, variables))


@inline
def solve(problem: Problem, is_soft: bool) -> bool:
    """Write the step. Returns False if there is none, or no time."""
    work = problem.subproblem.soft if is_soft else problem.subproblem.hard
    progress, standing, limits = work.progress[0], problem.subproblem.standing, problem.limits
    factorise(problem)
    _evaluate(problem, problem.iterate, standing)
    add_product(standing, 0, problem.previous, limits.earlier, len(problem.free))
    fill(work.z, 0.0)
    _try_out(problem, work)
    copy(work.values, work.offset)
    former, progress.active, progress.slack = progress.active, 0, 0.0
    kernel.resume(work)
    if _most_violated(work) >= 0 and former and not is_soft:
        _warm_start(problem, work, former)
        _try_out(problem, work)
    problem.progress[0].shift = 0

    for _ in range(200 + 20 * len(work.lower)):
        row = _most_violated(work)
        if row < 0:
            return True
        above = work.values[row] - work.upper[row] > work.lower[row] - work.values[row]
        height = _propose(problem, work, row, 1.0 if above else -1.0)
        gap = kernel.enforce(work, kernel.excess_of(work, progress.active, work.values), height)
        if gap != 0:  # at the edge of feasibility, rounding alone can leave no solution
            progress.slack = 2 * progress.slack + gap + _KEPT
            kernel.resume(work)
        if not progress.slack < kernel.MOST_SLACK or now() > problem.progress[0].stop:
            break
        _try_out(problem, work)
    progress.active = 0
    return False


@inline
def _warm_start(problem: Problem, work: kernel.Work, count: int) -> None:
    """From the last active set, as many steps earlier as the iterate has moved on."""
    width, progress = problem.limits.lower.shape[1], work.progress[0]
    for j in range(count):
        row, side = work.active[j].row, work.active[j].side
        row -= problem.progress[0].shift * width * (row < problem.limits.consecutive * width)
        if row >= 0 and math.isfinite(work.upper[row] if side > 0 else work.lower[row]):
            height = _propose(problem, work, row, side)
            if height > kernel.WORTH_KEEPING * work.active[progress.active].length:
                kernel.add(work, height)
    kernel.resume(work)


@inline
def _try_out(problem: Problem, work: kernel.Work) -> None:
    """Write the step that z gives, and the limits' values after it."""
    values = problem.subproblem.values
    roll_out(problem, work.z)
    _evaluate(problem, problem.step, values)
    for k in range(len(values)):
        add_row(values, k, 1.0, problem.subproblem.standing, k)


@inline
def _evaluate(problem: Problem, table: Array, out: Array) -> None:
    """The limits' values for an iterate, or their changes for a step."""
    limits, N, n, signals = problem.limits, problem.N, problem.n, len(problem.free)
    last, error = len(out) - 1, problem.subproblem.adjoint[2]
    multiply(out[: N + 1], None, table, limits.present, signals)
    clear_row(out, last)
    add_product(out, last, table[N + 1], limits.present, signals)
    if limits.has_rates:
        multiply(out[1 : N + 1], out[1 : N + 1], table, limits.earlier, signals)
        add_product(out, last, table[N + 1], limits.earlier, signals)
    for i in range(n):
        error[i] = table[N, i] - table[N + 1, i]
    for k in range(len(limits.late)):
        set_row(out, N + 1 + k, 1.0 * (k < len(limits.strides)), out, last)
        add_product(out, N + 1 + k, error, limits.late[k], n)


@inline
def _most_violated(work: kernel.Work) -> int:
    """Of the limits that are not active; -1 if all are kept."""
    values, distances, progress = work.values, work.distances, work.progress[0]
    worst, farthest, count = -1, _KEPT + 2 * progress.slack, 0
    for j in range(progress.active):  # they hold by construction, whatever the rounding says
        row = work.active[j].row
        values[row] = work.upper[row] if work.active[j].side > 0 else work.lower[row]
    # Finding the distances vectorises, and picking the largest does not. Often there is none.
    for i in range(len(distances)):
        distances[i] = max(values[i] - work.upper[i], work.lower[i] - values[i])
        count += distances[i] > farthest
    for i in range(len(distances) if count else 0):
        if distances[i] > farthest:
            worst, farthest = i, distances[i]
    return worst


@inline
def _propose(problem: Problem, work: kernel.Work, row: int, side: float) -> float:
    """Make a limit the kernel's candidate. Returns the length of the new part of its normal."""
    limits, adjoint, N, n = problem.limits, problem.subproblem.adjoint, problem.N, problem.n
    k, column = divmod(row, limits.lower.shape[1])
    late = k - N - 1
    clear_row(adjoint, 0)
    clear_row(adjoint, 1)
    for i in range(len(problem.free)):
        present, earlier = side * limits.present[i, column], side * limits.earlier[i, column]
        if k <= N:
            adjoint[0, i], adjoint[1, i] = present, earlier
        else:
            is_equality = len(limits.strides) <= late < len(limits.late)
            at_end = side * limits.late[late, i, column] if late < len(limits.late) and i < n else 0
            on_steady = (0.0 if is_equality else present + earlier) - at_end
            add_row(adjoint, 0, on_steady, problem.riccati.steady, i)
            adjoint[0, i] = at_end
    pull_back(problem, adjoint, min(k, N), work.across)
    kernel.propose(work, row, side, 0j)
    return kernel.orthogonalise(work)
