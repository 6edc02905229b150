"""Makes the Gauss-Newton model of the cost into a distance, by a Riccati recursion.

Going back from N, each change of an input is replaced by a variable z of which the cost is z^2 / 2,
and at last so is w. That is stable on an unstable plant, and z = 0 is the optimum without limits.
"""

import math

from mpctrack.jit import inline
from mpctrack.jit.algebra import fill
from mpctrack.jit.matrices import (
    add_product,
    add_row,
    clear_row,
    copy_rows,
    dot_rows,
    multiply,
    set_row,
)
from mpctrack.jit.simd import LANES, element, fma, load, store
from mpctrack.model.arrays import Array
from mpctrack.solvers.sqp.problem import EARLY, END, LATE, OFFSET, STAGE, Problem

_RANK = 1e-12


@inline
def factorise(problem: Problem) -> None:
    work, N, n, m = problem.riccati, problem.N, problem.n, problem.m
    hessian, product, one = work.hessian, work.product, len(work.hessian) - 1
    damping = problem.progress[0].damping
    if problem.freedoms:
        _find_steady_states(problem)
    _end_on_the_regulator(problem)
    _expand_cost(problem)
    copy_rows(work.hessians[END], hessian)
    add_row(hessian, one, 1.0, work.gradients, N)
    for k in range(N - 1, -1, -1):
        jacobian = problem.jacobians[k]
        multiply(product, None, hessian, jacobian, n)
        for j in range((n + m) // LANES * LANES, hessian.shape[1], LANES):
            carried = load(work.carried, 0, j)
            for i in range(one + 1):
                store(product, i, j, fma(carried, load(hessian, i, j), load(product, i, j)))
        own = work.hessians[EARLY + (k >= problem.parts[STAGE]) + (k >= problem.parts[LATE])]
        multiply(hessian, own, jacobian.T, product, n)
        for i in range(n + m, one + 1):
            add_row(hessian, i, 1.0, product, i)
        add_row(hessian, one, 1.0, work.gradients, k)
        for i in range(n + m if damping else 0):
            hessian[i, i] += damping
        _eliminate(problem, k, n, n + m)
    if problem.freedoms:
        for i in range(n + m, one + 1):
            add_row(hessian, i, 1.0, work.hessians[OFFSET], i)
            for j in range(n + m):
                add_row(hessian, i, damping * work.steady[j, i], work.steady, j)
        add_row(hessian, one, 1.0, work.gradients, N + 1)
        _eliminate(problem, N + 1, n + m, one)


@inline
def roll_out(problem: Problem, z: Array) -> None:
    """Write the step that these z give."""
    work, step, N, n, m = problem.riccati, problem.step, problem.N, problem.n, problem.m
    one = len(work.hessian) - 1
    clear_row(step, N + 1)
    step[N + 1, one] = 1.0
    _substitute(problem, z, N + 1, n + m, one)
    for k in range(N + 1):
        set_row(step, k, 1.0, step, N + 1)
        for i in range(n if k else 0):
            step[k, i] = dot_rows(problem.jacobians[k - 1], i, step, k - 1)
        _substitute(problem, z, k, n, n + m)
    for i in range(n + m):
        step[N + 1, i] = dot_rows(work.steady, i, step, 0)


@inline
def pull_back(problem: Problem, adjoint: Array, last: int, normal: Array) -> None:
    """The gradient in z of adjoint[0] @ (the variables of step `last`) + adjoint[1] @ (those of the
    step before), by the adjoint method. It spoils `adjoint`."""
    n, m, one = problem.n, problem.m, len(problem.riccati.hessian) - 1
    fill(normal, 0.0)
    for k in range(last, 0, -1):
        _unsubstitute(problem, adjoint, k, n, n + m, normal)
        add_product(adjoint, 1, adjoint[0], problem.jacobians[k - 1], n)
        for j in range(0, adjoint.shape[1], LANES):
            carried = load(problem.riccati.carried, 0, j)
            store(adjoint, 0, j, fma(carried, load(adjoint, 0, j), load(adjoint, 1, j)))
        clear_row(adjoint, 1)
    _unsubstitute(problem, adjoint, 0, n, n + m, normal)
    _unsubstitute(problem, adjoint, problem.N + 1, n + m, one, normal)


@inline
def _first_z(problem: Problem, k: int) -> int:
    """Those of w come first, and then those of each step. Step N has none that does anything."""
    return problem.freedoms + k * problem.m if k <= problem.N else 0


@inline
def _eliminate(problem: Problem, k: int, first: int, end: int) -> None:
    """Complete the square in each of these variables, the last one first."""
    hessian, laws, roots = problem.riccati.hessian, problem.riccati.laws[k], problem.riccati.roots
    for p in range(end - 1, first - 1, -1):
        pivot, j = hessian[p, p], p - first
        is_free = pivot > 0 and (p >= len(problem.free) or problem.free[p])
        scale = 1 / pivot if is_free else 0.0
        roots[_first_z(problem, k) + j] = math.sqrt(scale)
        for i in range(len(hessian)):
            if not p <= i < end:
                weight = laws[j, i] = -scale * element(hessian, i, p)
                add_row(hessian, i, weight, hessian, p)


@inline
def _substitute(problem: Problem, z: Array, k: int, first: int, end: int) -> None:
    """Fill in these variables of row k of the step, which are zero so far."""
    work, step, at = problem.riccati, problem.step, _first_z(problem, k)
    laws, moves = work.laws[k], work.moves
    for j in range(end - first):
        moves[j] = dot_rows(laws, j, step, k) + work.roots[at + j] * z[at + j]
    for j in range(end - first):
        for i in range(j):
            moves[j] += element(laws, j, first + i) * moves[i]
        step[k, first + j] = moves[j]


@inline
def _unsubstitute(
    problem: Problem, adjoint: Array, k: int, first: int, end: int, normal: Array
) -> None:
    work, at = problem.riccati, _first_z(problem, k)
    for j in range(end - first - 1, -1, -1):
        weight = element(adjoint, 0, first + j)
        normal[at + j] = work.roots[at + j] * weight
        add_row(adjoint, 0, weight, work.laws[k], j)


@inline
def _end_on_the_regulator(problem: Problem) -> None:
    """The input of step N is the terminal regulator's, in the iterate and after any step."""
    iterate, N, n, K = problem.iterate, problem.N, problem.n, problem.terminal.K
    laws, steady, centre = problem.riccati.laws[N], problem.riccati.steady, problem.trajectory[N]
    for j in range(problem.m):
        iterate[N, n + j] = iterate[N + 1, n + j] + centre[n + j]
        set_row(laws, j, 1.0, steady, n + j)
        for i in range(n):
            iterate[N, n + j] += K[j, i] * (iterate[N, i] - iterate[N + 1, i] - centre[i])
            add_row(laws, j, -K[j, i], steady, i)
        for i in range(n):
            laws[j, i] = K[j, i]
    for i in range(n):
        for j in range(n):
            problem.weights[END, i, j] = problem.terminal.P[i, j]


@inline
def _expand_cost(problem: Problem) -> None:
    """Write the errors, the gradients and the Hessians."""
    work, iterate, N, signals = problem.riccati, problem.iterate, problem.N, len(problem.free)
    errors, changes, weighted = work.errors, work.hessian[:signals], work.product[:signals]
    for k in range(N + 1):
        for i in range(signals):
            errors[k, i] = iterate[k, i] - iterate[N + 1, i] - problem.trajectory[k, i]
    for i in range(signals):
        errors[N + 1, i] = iterate[N + 1, i] - problem.reference[i]
    for part in range(len(problem.weights)):
        first, end = problem.parts[part], problem.parts[part + 1]
        if first < end:
            for i in range(signals):  # from the variables to the change in this part's error
                set_row(changes, i, 1.0 if part == OFFSET else -1.0, work.steady, i)
                changes[i, i] = part != OFFSET
            multiply(weighted, None, problem.weights[part], changes, signals)
            multiply(work.hessians[part], None, changes.T, weighted, signals)
            multiply(work.gradients[first:end], None, errors[first:end], weighted, signals)


@inline
def _find_steady_states(problem: Problem) -> None:
    """Solve [A - I, B] change = -defect at the artificial reference, by Gauss-Jordan elimination
    with complete pivoting."""
    work, n, signals, jacobian = (
        problem.riccati,
        problem.n,
        len(problem.free),
        problem.jacobians[-1],
    )
    balance, pivots, one = work.balance, work.pivots, len(work.hessian) - 1
    for i in range(n):
        largest = 0.0
        for j in range(signals):
            balance[i, j] = jacobian[i, j] * problem.free[j] - (i == j)
            largest = max(largest, abs(balance[i, j]))
        balance[i, signals] = jacobian[i, one]
        set_row(balance, i, 1 / largest if largest > _RANK else 0.0, balance, i)
    for j in range(signals):
        pivots[j] = -1  # the row that gives signal j
    for rank in range(n):
        row, column, largest = -1, -1, _RANK
        for i in range(rank, n):
            for j in range(signals):
                if abs(element(balance, i, j)) > largest and pivots[j] < 0:
                    row, column, largest = i, j, abs(balance[i, j])
        if row < 0:
            break
        set_row(balance, n, 1 / balance[row, column], balance, row)
        set_row(balance, row, 1.0, balance, rank)
        for i in range(n):
            add_row(balance, i, -element(balance, i, column), balance, n)
        set_row(balance, rank, 1.0, balance, n)
        pivots[column] = rank

    for j in range(signals):
        clear_row(work.steady, j)
    w = signals
    for j in range(signals):
        if pivots[j] >= 0:
            work.steady[j, one] = -balance[pivots[j], signals]
        elif problem.free[j] and w < one:
            for i in range(signals):
                work.steady[i, w] = -balance[pivots[i], j] if pivots[i] >= 0 else i == j
            w += 1
