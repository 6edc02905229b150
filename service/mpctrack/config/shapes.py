"""Turns validated lists into arrays of the size that the plant calls for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpctrack.config.caps import MAX_MAGNITUDE
from mpctrack.config.faults import Fault, counted
from mpctrack.config.schema import Matrix
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Plant

_ASYMMETRY = 1e-6  # what printing a symmetric matrix may leave, relative to its diagonal
_SMALLEST_EIGENVALUE = 1e-12  # of a weight with a unit diagonal


@dataclass(frozen=True)
class Axis:
    """What the entries of a vector, or the rows or columns of a matrix, stand for."""

    noun: str
    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.names)

    def __str__(self) -> str:
        return counted(len(self), self.noun)


def numbered(noun: str, count: int) -> Axis:
    return Axis(noun, [f"{noun} {i + 1}" for i in range(count)])


def signal_axes(plant: Plant) -> tuple[Axis, Axis]:
    return Axis("state", plant.states), Axis("input", plant.inputs)


def check_count(field: str, count: int, noun: str, most: int) -> None:
    if count > most:
        raise Fault(field, f"gives {counted(count, noun)}; use at most {most}, which is the limit")


def check_length(field: str, values: Sequence[Any], axis: Axis) -> None:
    if len(values) != len(axis):
        found = counted(len(values), "entry")
        raise Fault(field, f"has {found}, but the loop has {axis}; give one for each {axis.noun}")


def vector(
    field: str, value: float | Sequence[float | None] | None, axis: Axis, absent: float = 0.0
) -> Array:
    """A single number holds for every entry."""
    entries = value if isinstance(value, Sequence) else [value] * len(axis)
    check_length(field, entries, axis)
    return np.array([absent if entry is None else entry for entry in entries], dtype=float)


def matrix(
    field: str, value: Matrix, rows: Axis | None = None, columns: Axis | None = None
) -> Array:
    """A flat list is one row or one column, whichever fits."""
    array = _rectangular(field, value)
    wanted = [None if axis is None else len(axis) for axis in (rows, columns)]

    def fits(candidate: Array) -> bool:
        return all(size in (None, got) for size, got in zip(wanted, candidate.shape, strict=True))

    table = np.atleast_2d(array)
    if fits(table):
        return table
    if array.ndim == 1 and fits(table.T):
        return table.T.copy()
    needs = " and ".join(
        f"{counted(len(axis), side)} (one for each {axis.noun})"
        for side, axis in (("row", rows), ("column", columns))
        if axis is not None
    )
    hint = ", or transpose it" if fits(table.T) else ""
    raise Fault(field, f"is {table.shape[0]} by {table.shape[1]}; give it {needs}{hint}")


def weight(field: str, value: Matrix, axis: Axis) -> Array:
    """A positive definite matrix, from a scalar, a diagonal or a matrix."""
    array = _rectangular(field, value)
    if array.ndim == 2:
        W = matrix(field, value, axis, axis)
    else:
        W = np.diag(vector(field, array.tolist(), axis))
    for name, entry in zip(axis.names, np.diag(W), strict=True):
        if entry < 1 / MAX_MAGNITUDE:
            raise Fault(
                field,
                f"is not positive definite: the weight of {name} is {entry:g}; "
                f"give every {axis.noun} a positive weight, a small one if it hardly matters",
            )
    root = np.sqrt(np.diag(W))
    unitless = W / np.outer(root, root)
    if np.abs(unitless - unitless.T).max() > _ASYMMETRY:
        i, j = divmod(int(np.abs(unitless - unitless.T).argmax()), len(W))
        raise Fault(
            field,
            f"is not symmetric: row {i + 1}, entry {j + 1} is {W[i, j]:.9g} and "
            f"row {j + 1}, entry {i + 1} is {W[j, i]:.9g}; make them equal",
        )
    if np.linalg.eigvalsh((unitless + unitless.T) / 2)[0] < _SMALLEST_EIGENVALUE:
        raise Fault(field, "is not positive definite; raise its diagonal or shrink the rest")
    return np.asarray((W + W.T) / 2)


def _rectangular(field: str, value: Any) -> Array:
    if isinstance(value, list) and value and isinstance(value[0], list):
        for number, row in enumerate(value, start=1):
            if len(row) != len(value[0]):
                raise Fault(
                    field,
                    f"has {counted(len(row), 'entry')} in row {number}, but {len(value[0])} in "
                    "row 1; make the rows equally long",
                )
    array = np.array(value, dtype=float)
    if array.size == 0:
        raise Fault(field, "is empty; give it entries")
    return array
