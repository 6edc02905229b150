"""Shifts a reference against the disturbances, for as long as its rest meets no limit."""

from typing import NamedTuple

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import dot
from mpctrack.model.arrays import Array


class Affine(NamedTuple):
    """A function of the disturbances."""

    constant: Array
    gain: Array  # a row for each entry


class Shift(NamedTuple):
    """In internal units, but for `shortfall`."""

    disturbance: Array  # in the point
    reference: Array  # in the point: (rows, signals)
    table: Array  # the same with no disturbance
    level: Array  # (rows,): how much of a shift goes into each
    shift: Affine  # of the signals
    limited: Affine  # the limits' rows at the rest
    lower: Array
    upper: Array
    missed: Affine
    shortfall: Array  # gets `missed`


@entry
def shift(box: Box[Shift]) -> bool:
    """Returns whether the rest keeps the limits. If not, what was written is only a first guess."""
    return _shift(box.value)


@inline
def _shift(work: Shift) -> bool:
    d = work.disturbance
    for i in range(work.table.shape[1]):
        by = _value(work.shift, i, d)
        for row in range(len(work.level)):
            work.reference[row, i] = work.table[row, i] + work.level[row] * by
    for i in range(len(work.shortfall)):
        work.shortfall[i] = _value(work.missed, i, d)
    is_legal = True
    for i in range(len(work.lower)):
        value = _value(work.limited, i, d)
        is_legal &= (value >= work.lower[i]) & (value <= work.upper[i])
    return is_legal


@inline
def _value(function: Affine, i: int, d: Array) -> float:
    return float(function.constant[i] + dot(function.gain[i], d, len(d)))
