"""The LQR terminal of the linearisation at the artificial reference, renewed as that moves.

With e = s(N) - ss, the terminal cost is |e|_P^2, and the limits are kept along the regulator's
tail, as in formulations/tail.py.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.matrices import ADD, SET, copy_corner, mix, multiply, solve, transpose
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.system import System

_SAME = 1e-7  # slopes this near to the last ones keep their regulator
_MOST_DOUBLINGS = 40
_CONVERGED = 1e-6  # a doubling squares the error


class Terminal(NamedTuple):
    slopes: Array  # (n, n + m): [A, B] at the artificial reference
    used: Array  # those that the rest was made from
    P: Array
    K: Array
    closed: Array  # A + B K
    # The stage cost, for the inputs that are free: u = -idle s is the cheapest, and costs Q.
    Q: Array
    R_inverse: Array
    idle: Array
    # Each limit is rows @ (s, u) + earlier @ (u of the step before).
    rows: Array
    earlier: Array
    strides: Indices  # from each step of the tail to the next: each is the last one, or twice it
    tail: Array  # (steps, limits, n): the part of each limit that comes from e
    squares: Array  # scratch: (8, n, n)
    wide: Array  # (3, m, n)
    tall: Array  # (n, m)
    small: Array  # (m, m)


def terminal_of(
    system: System, slopes: Array, rows: Array, earlier: Array, strides: Indices, tail: Array
) -> Terminal:
    n, m, stage = system.n, system.m, system.stage
    R_inverse = np.linalg.inv(stage[n:, n:]) * ~system.tuning.pinned
    idle = R_inverse @ stage[n:, :n]
    return Terminal(
        slopes,
        used=np.full_like(slopes, math.inf),
        P=np.zeros((n, n)),
        K=np.zeros((m, n)),
        closed=np.zeros((n, n)),
        Q=stage[:n, :n] - stage[:n, n:] @ idle,
        R_inverse=R_inverse,
        idle=idle,
        rows=rows,
        earlier=earlier,
        strides=strides,
        tail=tail,
        squares=np.zeros((8, n, n)),
        wide=np.zeros((3, m, n)),
        tall=np.zeros((n, m)),
        small=np.zeros((m, m)),
    )


@entry
def renew(box: Box[Terminal]) -> None:
    """Where the linearisation has no regulator, the last one stays."""
    _renew(box.value)


@inline
def _renew(work: Terminal) -> None:
    change = 0.0
    for i in range(len(work.slopes)):
        for j in range(work.slopes.shape[1]):
            change = max(change, abs(work.slopes[i, j] - work.used[i, j]))
    if change > _SAME:
        copy_corner(work.slopes, work.used)
        if _riccati(work):
            _gain(work)
            _follow(work)


@inline
def _riccati(work: Terminal) -> bool:
    """By doubling, as in model/regulator.py."""
    A, G, P, matrix = work.squares[0], work.squares[1], work.squares[2], work.squares[3]
    of_A, of_G, turned, product = work.squares[4], work.squares[5], work.squares[6], work.squares[7]
    n, B, reach = len(A), work.tall, work.wide[0]
    copy_corner(work.slopes, A)
    for i in range(n):
        for j in range(B.shape[1]):
            B[i, j] = work.slopes[i, n + j]
            mix(A[i], A[i], -B[i, j], work.idle[j], n)
    transpose(work.wide[1], B)
    multiply(reach, work.R_inverse, work.wide[1], SET)
    multiply(G, B, reach, SET)
    copy_corner(work.Q, P)
    for _ in range(_MOST_DOUBLINGS):
        multiply(matrix, G, P, SET)
        for i in range(n):
            matrix[i, i] += 1.0
        copy_corner(A, of_A)
        copy_corner(G, of_G)
        solve(matrix, of_A, of_G)
        transpose(turned, A)
        multiply(product, A, of_G, SET)
        multiply(G, product, turned, ADD)
        multiply(product, P, of_A, SET)
        multiply(matrix, turned, product, SET)
        multiply(product, A, of_A, SET)
        copy_corner(product, A)
        is_done = True
        for i in range(n):
            for j in range(n):
                P[i, j] += (matrix[i, j] + matrix[j, i]) / 2
            is_done &= abs(matrix[i, i]) <= _CONVERGED * P[i, i] < math.inf
        if is_done and _largest(A) < 1:
            copy_corner(P, work.P)
            return True
    return False


@inline
def _largest(matrix: Array) -> float:
    largest = 0.0
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            largest = max(largest, abs(matrix[i, j]))
    return largest


@inline
def _gain(work: Terminal) -> None:
    """(I + R^-1 B' P B) K = -(R^-1 B' P A + idle), with R^-1 B' as `_riccati` left it."""
    n, B, pull, K = len(work.P), work.tall, work.wide[1], work.K
    multiply(pull, work.wide[0], work.P, SET)
    multiply(work.small, pull, B, SET)
    copy_corner(work.idle, K)
    multiply(K, pull, work.slopes, ADD)
    for j in range(len(K)):
        work.small[j, j] += 1.0
        for i in range(n):
            K[j, i] = -K[j, i]
    solve(work.small, K, work.wide[2])
    copy_corner(work.slopes, work.closed)
    multiply(work.closed, B, K, ADD)


@inline
def _follow(work: Terminal) -> None:
    """The first step of the tail is N + 1."""
    n, law, ahead, product = len(work.P), work.wide[0], work.squares[0], work.squares[1]
    if not len(work.strides):
        return
    first = work.tail[0]
    multiply(law, work.K, work.closed, SET)
    multiply(first, work.rows, work.closed, SET)
    multiply(first, work.earlier, work.K, ADD)
    for i in range(len(first)):
        for j in range(len(law)):
            mix(first[i], first[i], work.rows[i, n + j], law[j], n)
    copy_corner(work.closed, ahead)
    for step in range(1, len(work.strides)):
        if work.strides[step] > work.strides[step - 1]:
            multiply(product, ahead, ahead, SET)
            copy_corner(product, ahead)
        multiply(work.tail[step], work.tail[step - 1], ahead, SET)
