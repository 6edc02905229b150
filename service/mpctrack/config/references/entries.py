"""Finds the signals that a reference's "x", "u" and "y" are about."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpctrack.config.schema.references import (
    Band,
    PathReference,
    PeriodicReference,
    SetpointReference,
    Signals,
)
from mpctrack.config.shapes import Axis, check_length, matrix, signal_axes
from mpctrack.faults import Fault, dotted, suggestion, with_article
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.plant import Plant

Given = Signals | SetpointReference | PeriodicReference | PathReference

_NONE = {
    "x": 'is about states, and a plant of channels has none; put its outputs inside "y"',
    "y": 'is about outputs, and this plant has none; give plant.outputs, or use "x"',
}


def implied(given: Given, plant: Plant) -> Mask:
    """A full x with no u asks for the inputs to be at their operating point, unless they have
    outputs to hold or measured disturbances to meet."""
    alone = isinstance(given.x, list) and given.u is None
    return np.full(len(plant.signals), alone and not (plant.outputs or plant.measured))


def entries(
    given: Given, plant: Plant, *path: str
) -> Iterator[tuple[str, slice, Any, Axis | None]]:
    """Each value with its field, its columns in the table, and its axis if it is a full vector."""
    for key, axis in signal_axes(plant).items():
        values, start = getattr(given, key), plant.columns[key].start
        if values and not len(axis):
            raise Fault(dotted(*path, key), _NONE[key])
        if isinstance(values, list):
            yield dotted(*path, key), plant.columns[key], values, axis
        elif values is not None:
            for name, value in values.items():
                field = dotted(*path, key, name)
                column = start + _index(field, name, axis, plant)
                yield field, slice(column, column + 1), value, None


def _index(field: str, name: str, axis: Axis, plant: Plant) -> int:
    if name in axis.names:
        return axis.names.index(name)
    if name in plant.signals:
        home = plant.home(name)
        nouns = (with_article(each.noun) for each in (signal_axes(plant)[home], axis))
        raise Fault(field, f'is {", not ".join(nouns)}; put it inside "{home}"')
    if name in plant.measured:
        raise Fault(field, "is a measured disturbance, which cannot be set; send it with each step")
    raise Fault(field, f"is not a known {axis.noun}; {suggestion(name, axis.names)}")


def samples(given: Given, plant: Plant) -> list[tuple[str, slice, Array]]:
    """Each entry's field, columns and values: (samples, columns), or (columns,) for a constant.

    Bands are left out.
    """
    return [
        (field, columns, _samples(field, value, axis))
        for field, columns, value, axis in entries(given, plant)
        if not isinstance(value, Band)
    ]


def _samples(field: str, value: Any, axis: Axis | None) -> Array:
    if not isinstance(value, list):
        return np.array([value])
    if axis is None:
        return matrix(field, value).T
    if len(axis) > 1 and value and not isinstance(value[0], list):
        check_length(field, value, axis)
        return np.array(value)
    return matrix(field, value, columns=axis)
