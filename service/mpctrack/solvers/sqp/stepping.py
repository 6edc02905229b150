"""Turns the kernel's answer into a step from the iterate, and says what the step is worth."""

import math
from typing import NamedTuple

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.matrices import mix
from mpctrack.model.arrays import Array, Indices


class Stepping(NamedTuple):
    iterate: Array
    step: Array
    share: Array
    span: Array
    reference: Array
    stage: Array
    offset: Array
    P: Array
    width: Indices
    changes: Array
    values: Array
    now: Array
    lower: Array
    upper: Array
    # Of the block that was solved:
    penalty: Array
    z: Array


# A share t of the step costs `cost + slope t + curvature t^2 / 2`, with the penalties at most.
# The tuple holds those three; the step's largest entry in spans, and its squared length; the
# violation of the hard limits before it, and that of the soft ones after it.
Worth = tuple[float, float, float, float, float, float, float]


@entry
def appraise(box: Box[Stepping]) -> Worth:
    return _appraise(box.value)


@entry
def take(box: Box[Stepping]) -> None:
    """Add the step's share to the iterate."""
    work = box.value
    for k in range(len(work.iterate)):
        mix(work.iterate[k], work.iterate[k], work.share[0], work.step[k], len(work.span))
    work.share[0] = 0.0


@inline
def _appraise(work: Stepping) -> Worth:
    iterate, step, N = work.iterate, work.step, len(work.iterate) - 2
    largest = squares = 0.0
    for k in range(N + 2):
        for i in range(len(work.span)):
            step[k, i] = _at_z(work, work.changes[k, i])
            largest = max(largest, abs(step[k, i]) / work.span[i])
            squares += step[k, i] ** 2
    cost = slope = curvature = 0.0
    for k in range(N + 2):
        weight = work.stage if k < N else work.P if k == N else work.offset
        aim, moves = (iterate[-1], 1.0) if k <= N else (work.reference, 0.0)
        for i in range(len(weight)):
            pull = bend = 0.0
            for j in range(len(weight)):
                pull += weight[i, j] * (iterate[k, j] - aim[j])
                bend += weight[i, j] * (step[k, j] - moves * step[-1, j])
            change = step[k, i] - moves * step[-1, i]
            cost += pull * (iterate[k, i] - aim[i]) / 2
            slope, curvature = slope + pull * change, curvature + bend * change
    hard = soft = 0.0
    for i in range(len(work.lower)):
        before = _violation(work, i, work.now[i, 0])
        if work.penalty[i] < math.inf:
            after = _violation(work, i, work.now[i, 0] + _at_z(work, work.values[i]))
            slope, soft = slope + work.penalty[i] * (after - before), soft + after
        else:
            hard += before
    return cost, slope, curvature, largest if squares == squares else math.inf, squares, hard, soft


@inline
def _at_z(work: Stepping, row: Array) -> float:
    total = row[0]
    for j in range(work.width[0] - 1):
        total += row[1 + j] * work.z[j]
    return float(total)


@inline
def _violation(work: Stepping, i: int, value: float) -> float:
    return float(max(value - work.upper[i], work.lower[i] - value, 0.0))
