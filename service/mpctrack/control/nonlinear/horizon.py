"""Between a loop's point and the iterate: the guess for a sample, and the plan that results."""

from typing import NamedTuple

from mpctrack.jit import Box, entry
from mpctrack.jit.algebra import copy, dot
from mpctrack.model.arrays import Array
from mpctrack.solvers.sqp.problem import Problem


class Horizon(NamedTuple):
    problem: Problem
    held: Array  # one for each signal that keeps its last value after the plan, and else zero
    errors: Array  # (2, n), scratch
    # Of the point:
    here: Array  # the state and the previous move
    solution: Array  # like the iterate
    plan: Array


@entry
def shift(box: Box[Horizon]) -> None:
    """The last solution one sample on, from the present state, with the regulator at its end."""
    work, problem = box.value, box.value.problem
    iterate, trajectory, N, n = problem.iterate, problem.trajectory, problem.N, problem.n
    for k in range(N):
        copy(iterate[k + 1], iterate[k])
    for i in range(n):
        work.errors[0, i] = iterate[N, i] - iterate[-1, i] - trajectory[N - 1, i]
    for i in range(n):
        left = dot(problem.terminal.closed[i], work.errors[0], n)
        iterate[N, i] = iterate[-1, i] + trajectory[N, i] + left
    copy(work.here, iterate[0][:n])
    copy(work.here[n:], problem.previous[n:])
    problem.progress[0].shift = 1


@entry
def publish(box: Box[Horizon]) -> None:
    """Past the horizon, the plan is what the regulator would do on the linearisation."""
    work, problem = box.value, box.value.problem
    iterate, terminal, N, n = problem.iterate, problem.terminal, problem.N, problem.n
    error, following, end = work.errors[0], work.errors[1], work.solution[-1]
    for k in range(N + 1):
        copy(iterate[k], work.solution[k])
    for i in range(len(end)):
        end[i] = (iterate[-1, i] + problem.trajectory[N, i]) * work.held[i]
    for i in range(n):
        error[i] = iterate[N, i] - end[i]
    for k in range(len(work.plan)):
        for j in range(problem.m):
            work.plan[k, j] = (
                iterate[k, n + j] if k < N else end[n + j] + dot(terminal.K[j], error, n)
            )
        if k >= N:
            for i in range(n):
                following[i] = dot(terminal.closed[i], error, n)
            error, following = following, error
