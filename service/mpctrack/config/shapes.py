"""Turns validated lists into arrays of the size that the plant calls for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE
from mpctrack.config.schema.values import Matrix
from mpctrack.faults import Fault, counted
from mpctrack.model.arrays import Array
from mpctrack.model.plant import Plant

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


def signal_axes(plant: Plant) -> dict[str, Axis]:
    return {
        "x": Axis("state", plant.states),
        "u": Axis("input", plant.inputs),
        "y": Axis("output", plant.outputs),
    }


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
    if value not in (None, []) and not len(axis):
        raise Fault(field, f"is about {axis.noun}s, and the loop has none; remove it")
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
    """A positive semidefinite matrix, from a scalar, a diagonal or a matrix."""
    array = _rectangular(field, value)
    if array.ndim == 2:
        W = matrix(field, value, axis, axis)
    else:
        W = np.diag(vector(field, array.tolist(), axis))
    for name, entry, row, column in zip(axis.names, np.diag(W), W, W.T, strict=True):
        if entry < 1 / MAX_MAGNITUDE and (row.any() or column.any()):
            remedy = "make it zero or more" if entry < 0 else "raise it, or make its row zero"
            raise Fault(
                field,
                f"is not positive definite, nor semidefinite: the weight of {name} is {entry:g}; "
                + remedy,
            )
    unitless = _unitless(W)
    if np.abs(unitless - unitless.T).max() > _ASYMMETRY:
        i, j = divmod(int(np.abs(unitless - unitless.T).argmax()), len(W))
        raise Fault(
            field,
            f"is not symmetric: row {i + 1}, entry {j + 1} is {W[i, j]:.9g} and "
            f"row {j + 1}, entry {i + 1} is {W[j, i]:.9g}; make them equal",
        )
    if np.linalg.eigvalsh((unitless + unitless.T) / 2)[0] < -_ASYMMETRY:
        raise Fault(field, "is not positive definite, nor semidefinite; raise its diagonal")
    return np.asarray((W + W.T) / 2)


def is_definite(W: Array) -> bool:
    return bool(np.linalg.eigvalsh(_unitless(W))[0] >= _SMALLEST_EIGENVALUE)


def rounded(values: Array) -> list[float]:
    """To three digits, so that a value that is chosen is one that a report can show."""
    return [float(f"{value:.3g}") for value in values.tolist()]


def _unitless(W: Array) -> Array:
    root = np.sqrt(np.where(np.diag(W) > 0, np.diag(W), 1.0))
    return np.asarray(W / np.outer(root, root))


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
