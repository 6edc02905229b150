"""From a reference document to a `ReferenceRequest`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.caps import MAX_PATH, MAX_PERIOD
from mpctrack.config.plain import plain
from mpctrack.config.references.entries import entries, implied
from mpctrack.config.references.path import sampled
from mpctrack.config.references.terms import prices, rates, zones
from mpctrack.config.references.varying import Lists
from mpctrack.config.schema.references import (
    HarmonicReference,
    PathReference,
    PeriodicReference,
    SetpointReference,
    Signals,
    Zone,
)
from mpctrack.config.schema.values import Table
from mpctrack.config.sections.controller import check_frequency
from mpctrack.config.shapes import check_length, signal_axes
from mpctrack.config.validation import as_table, validated
from mpctrack.errors import InputError
from mpctrack.faults import Fault, counted, dotted, reported_as, shown, suggestion
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.plant import Plant
from mpctrack.model.reference import Reference, ReferenceRequest

_PARTS = ("center", "sin", "cos")
# By kind: the keys beside x, u and y. A signal may have the same name.
_KEYS = {
    "setpoint": ("kind", "ramp", "prices"),
    "periodic": ("kind", "prices"),
    "harmonic": ("kind", "w", *_PARTS),
    "path": ("kind", "t", "start", "prices"),
}


def parse_reference(data: object, plant: Plant, w: float | None = None) -> ReferenceRequest:
    """Raises `InputError`. `w` is the frequency of a harmonic reference that states none."""
    with reported_as(InputError):
        document = as_reference(data)
        kind = _kind(document, plant)
        if kind == "path":
            return _path(validated(PathReference, document), plant)
        if kind == "periodic":
            return _periodic(validated(PeriodicReference, document), plant)
        if kind == "harmonic":
            if document.get("w") is None:
                document["w"] = w
            return _harmonic(validated(HarmonicReference, document), plant)
        return _setpoint(validated(SetpointReference, _zones_by_name(document, plant)), plant)


def as_reference(data: object) -> dict[str, Any]:
    """A copy in the types of JSON. Only a path may have lists longer than a period."""
    kind = data.get("kind") if isinstance(data, Mapping) else None
    longest = MAX_PATH if isinstance(kind, str) and kind == "path" else MAX_PERIOD
    return as_table(plain(data, longest=longest), "a reference")


def _kind(document: dict[str, Any], plant: Plant) -> str:
    """Also catches the commonest slips, which the schema alone would word badly."""
    kind = document.get("kind")
    if kind is not None and kind not in list(_KEYS):
        raise Fault("kind", f"is {shown(kind)}; {suggestion(kind, list(_KEYS))}")
    if kind is None and "t" in document and isinstance(document["t"], list):
        raise Fault("kind", 'is missing; times belong to "kind": "path"')
    for key, value in document.items():
        if key in ("ramp", "prices") and key not in _KEYS[kind or "setpoint"]:
            owners = "a set-point" if key == "ramp" else "a set-point, a path or a period"
            raise Fault(key, f"belongs to {owners}, and this reference is of the kind {kind!r}")
        if kind is None and key == "prices" and isinstance(value, dict):
            _check_values(key, value, kind)
        if kind is None and key in _PARTS:
            raise Fault("kind", f'is missing; {key!r} belongs to "kind": "harmonic"')
        if key in ("x", "u", "y"):
            _check_values(key, value, kind)
        elif key in plant.signals and key not in _KEYS[kind or "setpoint"]:
            raise Fault(dotted(key), f'is a signal, not a key; put it inside "{plant.home(key)}"')
    return kind or "setpoint"


def _check_values(key: str, values: object, kind: str | None) -> None:
    each = values.values() if isinstance(values, dict) else values
    if kind is None and isinstance(each, Iterable) and list in map(type, each):
        raise Fault(
            key,
            'holds lists; give numbers, or a zone as {"min": 1, "max": 2}, '
            'or add "kind": "path" or "periodic"',
        )
    for name, value in values.items() if isinstance(values, dict) else ():
        ends = value.values() if isinstance(value, dict) else ()
        if kind is None and list in map(type, ends):
            raise Fault(dotted(key, name), 'has lists for ends; add "kind": "path" or "periodic"')
        for end in value.keys() - Zone.model_fields if isinstance(value, dict) else ():
            raise Fault(dotted(key, name, end), "is not a known key; a zone has min and max")


def _zones_by_name(document: dict[str, Any], plant: Plant) -> dict[str, Any]:
    """A full vector that holds a zone names all of its signals."""
    for key, axis in signal_axes(plant).items():
        values = document.get(key)
        if len(axis) and isinstance(values, list) and dict in map(type, values):
            check_length(key, values, axis)
            document[key] = dict(zip(axis.names, values, strict=True))
            _check_values(key, document[key], "setpoint")
    return document


def _setpoint(given: SetpointReference, plant: Plant) -> ReferenceRequest:
    table = plant.origin[None]
    named, full = _place(given, plant, table[0])
    priced = prices(given, plant)
    request = _request(Reference("setpoint", table), named | full, given, plant, priced is not None)
    ramps = rates(given, plant, request.given[0])
    return replace(request, zones=zones(given, plant), rates=ramps, prices=priced)


def _path(given: PathReference, plant: Plant) -> ReferenceRequest:
    table, mask, schedule = sampled(given, plant)
    path = Reference("path", table, start=given.start or 0)
    return replace(_request(path, mask, given, plant, schedule is not None), schedule=schedule)


def _periodic(given: PeriodicReference, plant: Plant) -> ReferenceRequest:
    lists = Lists(given, plant)
    lengths = lists.lengths
    if lists.first and not lengths:
        raise Fault(lists.first, "is constant; list the samples of one period, or drop the kind")
    first, period = next(iter(lengths.items()), ("x", 1))
    for field, length in lengths.items():
        if length != period:
            found = counted(length, "sample")
            raise Fault(field, f"has {found}, but {first} has {period}; give each one whole period")
    table, mask = np.tile(plant.origin, (period, 1)), implied(given, plant)
    for _, columns, values in lists.values:
        table[:, columns], mask[columns] = values, True
    schedule = lists.schedule(table, mask, np.arange(period), repeats=True)
    request = _request(Reference("periodic", table), mask, given, plant, schedule is not None)
    return replace(request, schedule=schedule)


def _harmonic(given: HarmonicReference, plant: Plant) -> ReferenceRequest:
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
    return _request(Reference("harmonic", table, given.w), named | full, given, plant)


def _place(
    given: Signals | SetpointReference, plant: Plant, row: Array, *path: str
) -> tuple[Mask, Mask]:
    """Write the values into `row`. Returns the signals given by name, and those given in full."""
    named, full = np.zeros(len(row), dtype=bool), implied(given, plant)
    for field, columns, value, axis in entries(given, plant, *path):
        if axis is not None:
            check_length(field, value, axis)
        row[columns] = np.clip(row[columns], *value.ends) if isinstance(value, Zone) else value
        (named if axis is None else full)[columns] = True
    return named, full


def _request(
    reference: Reference, mask: Mask, given: Table, plant: Plant, priced: bool = False
) -> ReferenceRequest:
    if not (mask.any() or priced):
        name = (plant.outputs or plant.states)[0]
        field = "center" if reference.shape == "harmonic" else plant.home(name)
        example = f'"{plant.home(name)}": {{"{name}": ...}}'
        raise Fault(field, f"is missing or empty, so nothing is asked for; give {example}")
    document = given.model_dump(exclude_none=True)
    return ReferenceRequest(
        reference, np.broadcast_to(mask, reference.table.shape).copy(), document
    )
