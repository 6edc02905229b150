"""Carries several points over a sample by Runge-Kutta steps, with their sensitivities.

The sensitivities are integrated like states, so they are the exact slopes of the steps taken.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import inline
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.equations import MOST_SUBSTEPS
from mpctrack.model.tape import Tape, evaluate

# Errors over one sample, in spans.
_ACCURATE, _PASSABLE = 2e-6, 1e-2
_CHEAP = 100_000  # substeps times instructions: a few milliseconds
_GAIN_OF_HALVING = 40.0  # it is 16 for fourth order; more keeps the count from going to and fro


class Tapes(NamedTuple):
    """The registers hold, in turn: x and its sensitivities; the sources (u, v, d, and v at the end
    of the sample); the results; and what the tapes keep for themselves."""

    motion: Tape  # its results are the rates of x and of the sensitivities
    reading: Tape  # its results are x, the outputs, and then the slopes of both
    start: Array  # of every register
    states: int
    moving: int  # states and sensitivities, which is where the sources begin
    results: int  # where they begin
    values: int  # states and outputs
    rows: Indices  # of each slope: a state or an output
    columns: Indices  # of each slope: a state at the start of the sample, or a varied source


class Flow(NamedTuple):
    tapes: Tapes
    registers: Array  # (registers, points)
    flat: Array  # the same memory
    before: Array  # what moves, at the start of a step
    after: Array


def flow_of(tapes: Tapes, points: int) -> Flow:
    registers, size = np.repeat(tapes.start[:, None], points, axis=1), tapes.moving * points
    return Flow(tapes, registers, registers.ravel(), np.zeros(size), np.zeros(size))


@inline
def carry(flow: Flow, dt: float, substeps: int) -> None:
    """From the states and the sources in the registers to the reading. Zero steps read them."""
    tapes, registers, before, after = flow.tapes, flow.registers, flow.before, flow.after
    points = registers.shape[1]
    for i in range(tapes.states, tapes.moving):
        for point in range(points):
            registers[i, point] = tapes.start[i]
    z, rates, h = flow.flat, flow.flat[tapes.results * points :], dt / max(substeps, 1)
    for stage in range(4 * substeps + 1):
        evaluate(tapes.motion if stage < 4 * substeps else tapes.reading, registers)
        if stage == 4 * substeps:
            break
        if stage % 4 == 0:
            for i in range(len(before)):
                before[i], after[i] = z[i], z[i] + h / 6 * rates[i]
                z[i] += h / 2 * rates[i]
        elif stage % 4 < 3:
            reach = h / 2 if stage % 4 == 1 else h
            for i in range(len(before)):
                after[i] += h / 3 * rates[i]
                z[i] = before[i] + reach * rates[i]
        else:
            for i in range(len(before)):
                z[i] = after[i] + h / 6 * rates[i]


@inline
def better_count(fine: Flow, coarse: Flow, spans: Array, substeps: int, fewest: int) -> int:
    """Twice, half or just as many substeps as `fine` took, now that `coarse` has taken half.

    A kink in the equations never lets them be accurate, and outside their domain no count helps,
    so neither is pursued to the limit. But steps that are far too long also give no value.
    """
    error, usual, has_values = 0.0, max(64, 4 * fewest), True
    for i in range(len(spans)):
        for point in range(fine.registers.shape[1]):
            gap = abs(fine.registers[i, point] - coarse.registers[i, point])
            # Richardson's estimate, for fourth order.
            error = max(error, gap / (15 * spans[i])) if gap == gap else math.inf
            has_values &= abs(fine.registers[i, point]) < math.inf
    if error == math.inf:
        is_cheap = not has_values and substeps * len(fine.tapes.motion) < _CHEAP
        return min(substeps * (2 if substeps < 4 * usual or is_cheap else 1), MOST_SUBSTEPS)
    if error > (_ACCURATE if substeps < usual else _PASSABLE):
        return min(2 * substeps, MOST_SUBSTEPS)
    is_ample = _GAIN_OF_HALVING * error < (_ACCURATE if substeps <= usual else _PASSABLE)
    return max(substeps // 2, fewest) if is_ample else substeps
