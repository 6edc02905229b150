"""Linearises the plant along an iterate, by multiple shooting.

An *iterate* is a table of a `System`'s signals (s, u), in internal units. It has a row for each of
the steps 0 to N, and a last one for the artificial reference. Each step but N is shot to the next,
and the artificial reference to itself. A *defect* is by how much a shot misses.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import Box, entry, inline
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.integrator import Flow, Tapes, better_count, carry, flow_of

_FARTHEST = 1e30


class Model(NamedTuple):
    """A plant's equations, and where their variables are among the signals."""

    sloped: Tapes  # with slopes in the states and the inputs
    plain: Tapes
    dt: float
    fewest_substeps: int
    origin: Array
    unit: Array
    state_spans: Array  # in the user's units
    variables: Indices  # the signal of each state, and of each input as it acts after its dead time
    lowest: Array  # of each of those: an input never leaves its limits, even by rounding
    highest: Array
    copies: Indices  # for each past value in s: the signal that it will hold next


class Givens(NamedTuple):
    """What a linearisation reads besides the iterate, in the user's units."""

    first: Array  # x(0), since rounding through internal units could take an empty tank below zero
    measured: Array  # (N + 1, v); the last row holds at rest
    loads: Array  # the estimated disturbances


class Shooting(NamedTuple):
    model: Model
    givens: Givens
    sloped: Flow
    plain: Flow
    substeps: Indices  # (1,)
    share: Array  # (1,): of the step
    iterate: Array  # (N + 2, n + m)
    step: Array
    slopes: Array  # (N + 1, n, n + m): [A, B] of each shot
    defects: Array  # (N + 1, n)
    weights: Array  # (N + 1, n): what a defect counts


def shooting_of(model: Model, givens: Givens, weights: Array) -> Shooting:
    N, n, signals = len(weights) - 1, weights.shape[1], len(model.unit)
    slopes = np.zeros((N + 1, n, signals))
    slopes[:, np.arange(model.plain.values, n), model.copies] = 1.0
    return Shooting(
        model,
        givens,
        sloped=flow_of(model.sloped, N + 1),
        plain=flow_of(model.plain, N + 1),
        substeps=np.full(1, model.fewest_substeps),
        share=np.zeros(1),
        iterate=np.zeros((N + 2, signals)),
        step=np.zeros((N + 2, signals)),
        slopes=slopes,
        defects=np.zeros((N + 1, n)),
        weights=weights,
    )


@entry
def linearise(box: Box[Shooting]) -> float:
    """At the iterate plus its share of the step. Returns the size of the defects, which is
    infinite if the equations have no value there."""
    return _linearise(box.value)


@entry
def count_substeps(box: Box[Shooting]) -> int:
    """How many the last linearisation should have taken."""
    work = box.value
    model, substeps = work.model, work.substeps[0]
    _shoot(work, work.plain, substeps // 2)
    return better_count(work.sloped, work.plain, model.state_spans, substeps, model.fewest_substeps)


@inline
def _linearise(work: Shooting) -> float:
    model, tapes, results = work.model, work.sloped.tapes, work.sloped.registers
    _shoot(work, work.sloped, work.substeps[0])
    N, size = len(work.defects) - 1, 0.0
    for k in range(N + 1):
        start, end, squares = k + (k == N), k + 1, 0.0
        for i in range(work.weights.shape[1]):
            if i < tapes.values:
                reached = (results[tapes.results + i, k] - model.origin[i]) / model.unit[i]
            else:
                reached = _signal(work, start, model.copies[i - tapes.values])
            work.defects[k, i] = reached - _signal(work, end, i)
            squares += (work.weights[k, i] * work.defects[k, i]) ** 2
        size += math.sqrt(squares)
    for place in range(len(tapes.rows)):
        i, j = tapes.rows[place], model.variables[tapes.columns[place]]
        scale, slopes = model.unit[j] / model.unit[i], results[tapes.results + tapes.values + place]
        for k in range(N + 1):
            # Nothing can change the first state, and its slopes may be all but infinite.
            is_given = k == 0 and N > 0 and j < work.weights.shape[1]
            work.slopes[k, i, j] = 0.0 if is_given else scale * slopes[k]
            if not abs(work.slopes[k, i, j]) < _FARTHEST:
                size = math.inf
    return size if size < _FARTHEST else math.inf


@inline
def _shoot(work: Shooting, flow: Flow, substeps: int) -> None:
    model, registers, N = work.model, flow.registers, len(work.defects) - 1
    states, measured, loads = (
        flow.tapes.states,
        work.givens.measured.shape[1],
        len(work.givens.loads),
    )
    first = flow.tapes.moving + len(model.variables) - states  # the register of v
    for k in range(N + 1):
        for i in range(len(model.variables)):
            j, place = model.variables[i], i if i < states else i - states + flow.tapes.moving
            value = model.origin[j] + model.unit[j] * _signal(work, k + (k == N), j)
            if k == 0 and N > 0 and i < states:
                value = work.givens.first[i]
            registers[place, k] = min(max(value, model.lowest[i]), model.highest[i])
        for i in range(measured):
            registers[first + i, k] = work.givens.measured[k, i]
            registers[first + measured + loads + i, k] = work.givens.measured[min(k + 1, N), i]
        for i in range(loads):
            registers[first + measured + i, k] = work.givens.loads[i]
    carry(flow, model.dt, substeps)


@inline
def _signal(work: Shooting, row: int, j: int) -> float:
    return float(work.iterate[row, j] + work.share[0] * work.step[row, j])
