"""From a reference document to a `Wish`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpctrack.config.faults import (
    Fault,
    counted,
    dotted,
    reported_as,
    shown,
    suggestion,
    with_article,
)
from mpctrack.config.plain import plain
from mpctrack.config.schema import (
    HarmonicReference,
    PeriodicReference,
    SetpointReference,
    Signals,
    Table,
)
from mpctrack.config.shapes import Axis, check_length, matrix, signal_axes
from mpctrack.config.tables.controller import check_frequency
from mpctrack.config.validation import as_table, validated
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.loop import Plant
from mpctrack.model.reference import Reference, Wish

_KINDS = ("setpoint", "periodic", "harmonic")
_PARTS = ("center", "sin", "cos")
_NONE = {
    "x": 'is about states, and a plant of channels has none; put its outputs inside "y"',
    "y": 'is about outputs, and this plant has none; give plant.outputs, or use "x"',
}


def parse_reference(data: object, plant: Plant, w: float | None = None) -> Wish:
    """Raises `InputError`. `w` is the frequency of a harmonic reference that states none."""
    with reported_as(InputError):
        document = as_table(plain(data), "a reference")
        kind = _kind(document, plant)
        if kind == "periodic":
            return _periodic(validated(PeriodicReference, document), plant)
        if kind == "harmonic":
            if document.get("w") is None:
                document["w"] = w
            return _harmonic(validated(HarmonicReference, document), plant)
        return _setpoint(validated(SetpointReference, document), plant)


def _kind(document: dict[str, Any], plant: Plant) -> str:
    """Also catches the commonest slips, which the schema alone would word badly."""
    kind = document.get("kind")
    if kind is not None and kind not in _KINDS:
        raise Fault("kind", f"is {shown(kind)}; {suggestion(kind, _KINDS)}")
    for key, value in document.items():
        if kind is None and key in _PARTS:
            raise Fault("kind", f'is missing; {key!r} belongs to "kind": "harmonic"')
        if key in ("x", "u", "y"):
            entries = value.values() if isinstance(value, dict) else value
            if kind is None and isinstance(value, dict | list) and list in map(type, entries):
                raise Fault(key, 'holds lists; give numbers, or add "kind": "periodic" for a path')
        elif key in plant.signals and key not in ("kind", "w", *_PARTS):
            raise Fault(dotted(key), f'is a signal, not a key; put it inside "{plant.home(key)}"')
    return kind or "setpoint"


def _setpoint(given: SetpointReference, plant: Plant) -> Wish:
    table = plant.origin[None]
    named, full = _place(given, plant, table[0])
    return _wish(Reference("setpoint", table), named | full, given, plant)


def _periodic(given: PeriodicReference, plant: Plant) -> Wish:
    entries = [
        (field, columns, _samples(field, value, axis))
        for field, columns, value, axis in _entries(given, plant)
    ]
    lengths = {field: len(samples) for field, _, samples in entries if samples.ndim == 2}
    if entries and not lengths:
        raise Fault(entries[0][0], "is constant; list the samples of one period, or drop the kind")
    first, period = next(iter(lengths.items()), ("x", 1))
    for field, length in lengths.items():
        if length != period:
            found = counted(length, "sample")
            raise Fault(field, f"has {found}, but {first} has {period}; give each one whole period")
    table, mask = np.tile(plant.origin, (period, 1)), _implied(given, plant)
    for _, columns, samples in entries:
        table[:, columns], mask[columns] = samples, True
    return _wish(Reference("periodic", table), mask, given, plant)


def _samples(field: str, value: Any, axis: Axis | None) -> Array:
    """(samples, columns), or (columns,) for a constant."""
    if not isinstance(value, list):
        return np.array([value])
    if axis is None:
        return matrix(field, value).T
    if len(axis) > 1 and value and not isinstance(value[0], list):
        check_length(field, value, axis)
        return np.array(value)
    return matrix(field, value, columns=axis)


def _harmonic(given: HarmonicReference, plant: Plant) -> Wish:
    if given.w is None:
        raise Fault("w", "is missing; give the frequency in radians per sample")
    check_frequency("w", given.w, "send a set-point, which is all that kind 'mpct' needs")
    table = np.outer([1.0, 0.0, 0.0], plant.origin)
    masks = np.array(
        [
            _place(getattr(given, part) or Signals(), plant, row, part)
            for part, row in zip(_PARTS, table, strict=True)
        ]
    )
    named, full = masks[:, 0].any(axis=0), masks[:, 1]
    full[1:] = full[1] | full[2]
    if not named.any():
        full[~full.any(axis=1)] = full.any(axis=0)
    return _wish(Reference("harmonic", table, given.w), named | full, given, plant)


def _place(given: Signals, plant: Plant, row: Array, *path: str) -> tuple[Mask, Mask]:
    """Write the values into `row`. Returns the signals given by name, and those given in full."""
    named, full = np.zeros(len(row), dtype=bool), _implied(given, plant)
    for field, columns, value, axis in _entries(given, plant, *path):
        if axis is not None:
            check_length(field, value, axis)
        row[columns] = value
        (named if axis is None else full)[columns] = True
    return named, full


def _implied(given: Signals | PeriodicReference, plant: Plant) -> Mask:
    """A full x with no u asks for the inputs to be at their operating point, unless they have
    outputs to hold or measured disturbances to meet."""
    alone = isinstance(given.x, list) and given.u is None
    return np.full(len(plant.signals), alone and not (plant.outputs or plant.measured))


def _entries(
    given: Signals | PeriodicReference, plant: Plant, *path: str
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


def _wish(reference: Reference, mask: Mask, given: Table, plant: Plant) -> Wish:
    if not mask.any():
        name = (plant.outputs or plant.states)[0]
        field = "center" if reference.shape == "harmonic" else plant.home(name)
        example = f'"{plant.home(name)}": {{"{name}": ...}}'
        raise Fault(field, f"is missing or empty, so nothing is asked for; give {example}")
    document = given.model_dump(exclude_none=True)
    return Wish(reference, np.broadcast_to(mask, reference.table.shape).copy(), document)
