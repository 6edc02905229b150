"""A planned motion as a loop follows it: the signals, and the terminal cost, at any sample."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.nonlinear.limits import trajectory_limits
from mpctrack.jit import Box, entry
from mpctrack.jit.algebra import copy
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.regulator import regulator
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.solver import Sqp

_MOST_ENTRIES = 2_000_000  # of the terminal costs; beyond that, several rows share one
_AT_ONCE = 64  # samples that are linearised together


class Trajectory(NamedTuple):
    """In internal units. Sample k is at row `first + rate * k`, or between two rows."""

    rows: Array
    costs: Array  # the terminal weight, for each so many rows
    rows_per_cost: int
    first: int
    rate: float
    repeats: bool  # else its first and its last row hold
    drift: Array  # what a period adds for good, as to the heading of a robot that goes round


class Window(NamedTuple):
    """What is written for a sample, and what that is made from."""

    trajectory: Trajectory
    here: Array
    spans: Array
    rows: Array  # (N + 1, signals)
    terminal: Array
    goal: Array  # (2, signals): the first row, for the alarms, in the user's signals and units
    named: Indices  # among those
    shown: Indices
    origin: Array
    unit: Array


@entry
def write_window(box: Box[Window], k: int) -> None:
    """From sample k on."""
    window, trajectory = box.value, box.value.trajectory
    table, drift, count, row = trajectory.rows, trajectory.drift, len(trajectory.rows), 0
    start = trajectory.first + trajectory.rate * k
    start = start % count if trajectory.repeats else start
    for step in range(len(window.rows)):
        at = start + trajectory.rate * step
        at = at if trajectory.repeats else min(max(at, 0.0), count - 1.0)
        periods, row = divmod(math.floor(at), count)
        share, following = at - math.floor(at), (row + 1) % count
        for i in range(len(drift)):
            change = table[following, i] + (following < row) * drift[i] - table[row, i]
            window.rows[step, i] = table[row, i] + share * change + periods * drift[i]
    cost = trajectory.costs[row // trajectory.rows_per_cost]
    for i in range(len(cost)):
        copy(cost[i], window.terminal[i][: len(cost)])

    along = length = 0.0  # the plant has had as many periods as bring the window nearest to it
    for i in range(len(drift)):
        along += (window.here[i] - window.rows[0, i]) * drift[i] / window.spans[i] ** 2
        length += (drift[i] / window.spans[i]) ** 2
    for step in range(len(window.rows) if length else 0):
        for i in range(len(drift)):
            window.rows[step, i] += np.rint(along / length) * drift[i]
    for j in window.named:
        i = window.shown[j]
        window.goal[0, j] = window.goal[1, j] = (
            window.origin[i] + window.unit[i] * window.rows[0, i]
        )


def terminal_costs(model: Model, rows: Array, count: int) -> tuple[Array, int]:
    """The weights for the first `count` of consecutive rows, and how many rows share one.

    Each is the cost to go of the time-varying LQR along the rows. A plant that cannot be
    stabilised has the stage weights instead, since the LQR would hold it to signals that were not
    asked for, such as a heading.
    """
    system, n = model.system, model.system.n
    if not model.config.plant.stabilisable:
        return system.stage[None, :n, :n].copy(), count
    assert system.regulator is not None
    stride = -(-count * n * n // _MOST_ENTRIES)
    costs, jacobians = np.zeros((-(-count // stride), n, n)), _jacobians(model, rows)
    last = next(jacobians)
    P = (regulator(last[:, :n], last[:, n:], system.stage) or system.regulator).P
    costs[-1] = P
    for k, jacobian in zip(range(len(rows) - 2, -1, -1), jacobians, strict=True):
        hessian = system.stage + jacobian.T @ P @ jacobian
        P = hessian[:n, :n] - hessian[:n, n:] @ np.linalg.solve(hessian[n:, n:], hessian[n:, :n])
        P = (P + P.T) / 2
        if k < count and not k % stride:
            costs[k // stride] = P
    return costs, stride


def _jacobians(model: Model, rows: Array) -> Iterator[Array]:
    """[A, B] at each row, the last one first."""
    N = _AT_ONCE + 1  # the first shot has no Jacobian in the state
    givens = model.nominal(N)
    sqp, system = Sqp(model, givens, trajectory_limits(model.system, N), 0), model.system
    for end in range(len(rows), 0, -_AT_ONCE):
        sqp.iterate[:-1] = rows[np.clip(np.arange(end - N, end + 1), 0, len(rows) - 1)]
        givens.first[:] = (system.origin + system.unit * sqp.iterate[0])[: len(givens.first)]
        sqp.expand(np.inf)
        found = sqp.problem.jacobians[N - 1 : 0 : -1, :, : rows.shape[1]] * sqp.problem.free
        yield from found[:end]
