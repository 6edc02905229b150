"""Reads a set-point, a period or a sinusoid within a compiled step."""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import inline
from mpctrack.jit.algebra import copy
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference


class Motion(NamedTuple):
    """As a `Reference` that is no path. Only a sinusoid has a frequency."""

    table: Array
    level: Array
    w: float


def motion(reference: Reference) -> Motion:
    return Motion(np.array(reference.table, order="C"), reference.level, float(reference.w))


@inline
def sample(motion: Motion, k: int, out: Array) -> None:
    table = motion.table
    if motion.w == 0:
        copy(table[k % len(table)], out)
        return
    sin, cos = math.sin(motion.w * k), math.cos(motion.w * k)
    for i in range(len(out)):
        out[i] = table[0, i] + sin * table[1, i] + cos * table[2, i]


@inline
def seen_from(motion: Motion, k: int, out: Array) -> None:
    """The table of the same motion, with phase zero moved to sample k."""
    table = motion.table
    if motion.w == 0:
        for row in range(len(table)):
            copy(table[(row + k) % len(table)], out[row])
        return
    sin, cos = math.sin(motion.w * k), math.cos(motion.w * k)
    for i in range(table.shape[1]):
        out[0, i] = table[0, i]
        out[1, i] = cos * table[1, i] - sin * table[2, i]
        out[2, i] = sin * table[1, i] + cos * table[2, i]


@inline
def hold(level: Array, values: Array, out: Array) -> None:
    """The table of a constant."""
    for row in range(len(out)):
        for i in range(len(values)):
            out[row, i] = level[row] * values[i]
