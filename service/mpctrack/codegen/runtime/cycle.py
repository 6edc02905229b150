"""Reads a table as a set-point, a period or a sinusoid. See model/reference.py."""

import math
from typing import NamedTuple

from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference


class Cycle(NamedTuple):
    """A *phase* is a row of a period, or an angle. It wraps, so a loop can run for ever."""

    is_harmonic: bool
    step: float
    length: float
    level: Array


def cycle(basis: Reference) -> Cycle:
    if basis.shape == "harmonic":
        return Cycle(True, basis.w % math.tau, math.tau, basis.level)
    return Cycle(False, 1.0, float(len(basis.table)), basis.level)


def phase_at(cycle: Cycle, k: int) -> float:
    return k * cycle.step % cycle.length


def later(cycle: Cycle, phase: float) -> float:
    phase += cycle.step
    return phase - cycle.length if phase >= cycle.length else phase


def sample(cycle: Cycle, table: Array, phase: float, out: Array) -> None:
    if cycle.is_harmonic:
        sin, cos = math.sin(phase), math.cos(phase)
        for i in range(len(out)):
            out[i] = table[0, i] + sin * table[1, i] + cos * table[2, i]
    else:
        for i in range(len(out)):
            out[i] = table[int(phase), i]


def seen_from(cycle: Cycle, table: Array, phase: float, out: Array) -> None:
    if cycle.is_harmonic:
        sin, cos = math.sin(phase), math.cos(phase)
        for i in range(table.shape[1]):
            out[0, i] = table[0, i]
            out[1, i] = cos * table[1, i] - sin * table[2, i]
            out[2, i] = sin * table[1, i] + cos * table[2, i]
    else:
        for row in range(len(table)):
            for i in range(table.shape[1]):
                out[row, i] = table[(row + int(phase)) % len(table), i]


def hold(cycle: Cycle, values: Array, out: Array) -> None:
    """The table of a constant."""
    for row in range(len(out)):
        for i in range(len(values)):
            out[row, i] = cycle.level[row] * values[i]
