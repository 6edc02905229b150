"""The LQR terminal of the linearisation at the artificial reference, renewed as that moves.

With e = s(N) - ss, the terminal cost is |e|_P^2, and the limits are kept along the regulator's
tail, as in formulations/tail.py.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.nonlinear.limits import Limits
from mpctrack.jit import Box, bind, boxed, entry, inline
from mpctrack.jit.matrices import add_row, copy_rows, multiply, set_row, solve, transpose
from mpctrack.jit.simd import padded
from mpctrack.model.arrays import Array
from mpctrack.model.system import System

_SAME = 1e-7  # a Jacobian this near to the last one keeps its regulator
_MOST_DOUBLINGS = 40
_CONVERGED = 1e-6  # a doubling squares the error


class Terminal(NamedTuple):
    """Its matrices are padded."""

    jacobian: Array  # (n, n + m): the [A, B] that the rest was made from
    P: Array
    K: Array
    closed: Array  # A + B K
    # The stage cost, for the inputs that are free: u = -idle s is the cheapest, and costs Q.
    Q: Array
    R_inverse: Array
    idle: Array
    squares: Array  # scratch: (8, n, n)
    wide: Array  # (3, m, n)
    tall: Array  # (n, m)
    small: Array  # (m, m)


def terminal_of(system: System, limits: Limits, *, regulates: bool) -> Terminal:
    """That of the operating point, so that there is one even if the first artificial reference has
    none. Unless it `regulates`, it has no cost and no gain."""
    n, m, stage = system.n, system.m, system.stage
    terminal = Terminal(
        jacobian=np.full((n, n + m), math.inf),
        **{key: padded(n, n) for key in ("P", "closed", "Q")},
        **{key: padded(m, n) for key in ("K", "idle")},
        R_inverse=np.linalg.inv(stage[n:, n:]) * ~system.tuning.pinned,
        squares=padded(8, n, n),
        wide=padded(3, m, n),
        tall=padded(n, m),
        small=padded(m, m),
    )
    weigh(terminal, stage)
    terminal.closed[:, :n] = np.eye(n)
    if regulates:
        bind(_renew, boxed(_Renewal(terminal, limits, np.hstack([system.A, system.B]))))()
    return terminal


def weigh(terminal: Terminal, stage: Array) -> None:
    """From the next renewal on. The inputs' own weights must be as they were."""
    n = len(terminal.P)
    terminal.idle[:, :n] = terminal.R_inverse @ stage[n:, :n]
    terminal.Q[:, :n] = stage[:n, :n] - stage[:n, n:] @ terminal.idle[:, :n]
    terminal.jacobian.fill(math.inf)


class _Renewal(NamedTuple):
    terminal: Terminal
    limits: Limits
    jacobian: Array


@entry
def _renew(box: Box[_Renewal]) -> None:
    renew(box.value.terminal, box.value.limits, box.value.jacobian)


@inline
def renew(work: Terminal, limits: Limits, jacobian: Array) -> None:
    """Where the linearisation has no regulator, the last one stays."""
    (n, signals), change = work.jacobian.shape, 0.0
    for i in range(n):
        for j in range(signals):
            change = max(change, abs(jacobian[i, j] - work.jacobian[i, j]))
    if change > _SAME:
        for i in range(n):
            for j in range(signals):
                work.jacobian[i, j] = jacobian[i, j]
        if _riccati(work):
            _gain(work)
            _follow(work, limits)


@inline
def _riccati(work: Terminal) -> bool:
    """By the structured doubling algorithm, as in model/regulator.py."""
    A, G, P, matrix = work.squares[0], work.squares[1], work.squares[2], work.squares[3]
    of_A, of_G, turned, product = work.squares[4], work.squares[5], work.squares[6], work.squares[7]
    n, m, B, reach = len(A), len(work.K), work.tall, work.wide[0]
    _read_A(work, A)
    for i in range(n):
        for j in range(m):
            B[i, j] = work.jacobian[i, n + j]
            add_row(A, i, -B[i, j], work.idle, j)
    transpose(B, work.wide[1])
    multiply(reach, None, work.R_inverse, work.wide[1], m)
    multiply(G, None, B, reach, m)
    copy_rows(work.Q, P)
    for _ in range(_MOST_DOUBLINGS):
        multiply(matrix, None, G, P, n)
        for i in range(n):
            matrix[i, i] += 1.0
        copy_rows(A, of_A)
        copy_rows(G, of_G)
        solve(matrix, of_A, of_G)
        transpose(A, turned)
        multiply(product, None, A, of_G, n)
        multiply(G, G, product, turned, n)
        multiply(product, None, P, of_A, n)
        multiply(matrix, None, turned, product, n)
        multiply(product, None, A, of_A, n)
        copy_rows(product, A)
        is_done = True
        for i in range(n):
            for j in range(n):
                P[i, j] += (matrix[i, j] + matrix[j, i]) / 2
                is_done &= abs(A[i, j]) < 1
            is_done &= abs(matrix[i, i]) <= _CONVERGED * P[i, i] < math.inf
        if is_done:
            copy_rows(P, work.P)
            return True
    return False


@inline
def _read_A(work: Terminal, out: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = work.jacobian[i, j] if j < len(out) else 0.0


@inline
def _gain(work: Terminal) -> None:
    """(I + R^-1 B' P B) K = -(R^-1 B' P A + idle), with R^-1 B' as `_riccati` left it."""
    n, B, pull, K = len(work.P), work.tall, work.wide[1], work.K
    _read_A(work, work.closed)
    multiply(pull, None, work.wide[0], work.P, n)
    multiply(work.small, None, pull, B, n)
    multiply(K, work.idle, pull, work.closed, n)
    for j in range(len(K)):
        work.small[j, j] += 1.0
        set_row(K, j, -1.0, K, j)
    solve(work.small, K, work.wide[2])
    multiply(work.closed, work.closed, B, K, len(K))


@inline
def _follow(work: Terminal, limits: Limits) -> None:
    """Write the limits along the tail, whose first step is N + 1."""
    if not len(limits.strides):
        return
    n, m, tail, gain = len(work.P), len(work.K), limits.late, work.tall
    ahead, product, law = work.squares[0], work.squares[1], work.wide[0]
    transpose(work.closed, ahead)
    multiply(tail[0], None, ahead, limits.present, n)
    transpose(work.K, gain)
    multiply(tail[0], tail[0], gain, limits.earlier[n:], m)
    multiply(law, None, work.K, work.closed, n)
    transpose(law, gain)
    multiply(tail[0], tail[0], gain, limits.present[n:], m)
    for step in range(1, len(limits.strides)):
        if limits.strides[step] > limits.strides[step - 1]:
            multiply(product, None, ahead, ahead, n)
            copy_rows(product, ahead)
        multiply(tail[step], None, ahead, tail[step - 1], n)
