"""Between a loop's point and the iterate: the guess for a sample, and the plan that results."""

from typing import NamedTuple

from mpctrack.jit import Box, entry
from mpctrack.jit.algebra import copy, dot
from mpctrack.model.arrays import Array


class Horizon(NamedTuple):
    iterate: Array
    previous: Array
    K: Array
    closed: Array
    miss: Array  # (2, n), scratch
    # Of the point:
    here: Array  # the state and the previous move
    solution: Array  # like the iterate
    plan: Array


@entry
def shift(box: Box[Horizon]) -> None:
    """The last solution one sample on, from the present state, with the regulator at its end."""
    work = box.value
    iterate, miss, n = work.iterate, work.miss[0], len(work.closed)
    for k in range(len(iterate) - 2):
        copy(iterate[k + 1], iterate[k])
    for i in range(n):
        miss[i] = iterate[-2, i] - iterate[-1, i]
    for i in range(n):
        iterate[-2, i] = iterate[-1, i] + dot(work.closed[i], miss, n)
    copy(work.here, iterate[0][:n])
    copy(work.here[n:], work.previous)


@entry
def publish(box: Box[Horizon]) -> None:
    """Past the horizon, the plan is what the regulator would do on the linearisation."""
    work = box.value
    iterate, (m, n), N = work.iterate, work.K.shape, len(work.iterate) - 2
    miss, following = work.miss[0], work.miss[1]
    for k in range(N + 2):
        copy(iterate[k], work.solution[k])
    for i in range(n):
        miss[i] = iterate[N, i] - iterate[-1, i]
    for k in range(len(work.plan)):
        for j in range(m):
            is_planned = k < N
            work.plan[k, j] = iterate[k if is_planned else -1, n + j]
            work.plan[k, j] += 0.0 if is_planned else dot(work.K[j], miss, n)
        if k >= N:
            for i in range(n):
                following[i] = dot(work.closed[i], miss, n)
            miss, following = following, miss
