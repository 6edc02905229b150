"""References from files. A table is one period or a path, under a header of signal names."""

import os
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE, MAX_PATH, MAX_PERIOD
from mpctrack.config.references.parsing import as_reference
from mpctrack.config.references.time_column import path_times, refuse_unless_periodic
from mpctrack.errors import InputError
from mpctrack.faults import Fault, listed, reported_as, shown, suggestion
from mpctrack.model.plant import Plant
from mpctrack.tables import times
from mpctrack.tables.columns import Column, has_figures
from mpctrack.tables.documents import read_document
from mpctrack.tables.headings import Headings, folded, unit_of, without_unit
from mpctrack.tables.table import SUMMARY, Table, read_table
from mpctrack.tables.text import TABLE_SUFFIXES, read_bytes
from mpctrack.tables.units import converted, per_hour_of

Reading = Literal["periodic", "path"]

_PARTS = {
    "min": "min|minimum|lower|low|lo",
    "max": "max|maximum|upper|high|hi",
    "price": "prices?|tariff|cost|rate|preis|prix",
}
_ANY_PRICE = re.compile(r"price|tariff|preis|prix|precio|pris|/\s?[km]wh\b|per[km]wh", re.I)


class Role(NamedTuple):
    """What a column holds: a signal's values, an end of its zone, or its price."""

    signal: str
    part: str = ""  # or a key of _PARTS

    def __str__(self) -> str:
        return f"the {self.part} of {self.signal!r}" if self.part else repr(self.signal)


def read_reference(
    path: str | os.PathLike[str], plant: Plant, kind: Reading | None = None
) -> dict[str, Any]:
    """The document in a JSON, TOML, CSV or .xlsx file, for `parse_reference`.

    Raises `InputError`.
    """
    file = Path(path)
    with reported_as(InputError, os.fspath(path)):
        if file.suffix.lower() in TABLE_SUFFIXES:
            return _document(read_bytes(file), plant, kind)
        document = as_reference(read_document(file))
        if kind is not None and document.setdefault("kind", kind) != kind:
            raise Fault("kind", f"is {shown(document['kind'])}, but {kind!r} was asked for")
        return document


def reference_from_csv(data: bytes, plant: Plant, kind: Reading | None = None) -> dict[str, Any]:
    """A reference document, by name, from a CSV file or a workbook. Raises `InputError`.

    With no `kind`, rows that are one sample apart are one period, and any others are a path.
    """
    with reported_as(InputError, "CSV"):
        return _document(data, plant, kind)


def _document(data: bytes, plant: Plant, kind: Reading | None) -> dict[str, Any]:
    names = tuple(dict.fromkeys(plant.signals))
    headings = Headings(names)
    table = read_table(data, lambda heading: _meanings(heading, headings, plant))
    if not table.header:
        raise Fault(None, f"has no header; name each column on the first line: {listed(names)}")
    if not 1 <= (count := len(table.columns[0].cells)) <= MAX_PATH:
        raise Fault(None, f"has {count} rows below its header; give 1 to {MAX_PATH:,}")
    roles = _roles(table, names, plant)
    others = [column for column in table.columns if column not in roles.values()]
    clocks = times.joined(times.time_columns(others))
    if len({len(column.cells) for column in (*roles.values(), *clocks)}) > 1:
        raise Fault(None, "has more rows for some tags than others; give each the same times")
    if not clocks and any(SUMMARY.fullmatch(folded(column.cells[-1])) for column in others):
        found = f"line {others[0].lines[-1]} may be a sample or a summary of the others"
        raise Fault(None, f"is ambiguous: {found}; remove the line, or its note")
    is_schedule = any(role.part for role in roles)
    if is_schedule and clocks:
        roles, clocks = _as_published(roles, clocks, table, plant.dt)

    values = {role: _values(column, role, table, plant) for role, column in roles.items()}
    count = max(map(len, values.values()))
    document = _timing(clocks, table, count, plant.dt, kind, is_schedule)
    for role in sorted(roles, key=lambda role: names.index(role.signal)):
        group = document.setdefault(
            "prices" if role.part == "price" else plant.home(role.signal), {}
        )
        if role.part in ("min", "max"):
            group.setdefault(role.signal, {})[role.part] = values[role]
        else:
            group[role.signal] = values[role]
    return document


def _timing(
    clocks: list[Column], table: Table, rows: int, dt: float, kind: Reading | None, hourly: bool
) -> dict[str, Any]:
    """The document's kind, and a path's times."""
    if kind != "path":
        try:
            for clock in clocks:
                refuse_unless_periodic(clock, table.notation, dt, hourly)
            if rows > MAX_PERIOD:
                found = f"has {rows} rows below its header, and a period has at most {MAX_PERIOD}"
                raise Fault(None, f"{found}; for a path, add a time column")
        except Fault:
            if kind == "periodic" or not clocks:
                raise
        else:
            return {"kind": "periodic"}
    t = {"t": path_times(clocks, table.notation, dt, hourly).tolist()} if clocks else {}
    return {"kind": "path"} | t


def _as_published(
    roles: dict[Role, Column], clocks: list[Column], table: Table, dt: float
) -> tuple[dict[Role, Column], list[Column]]:
    """A market's export may put the newest row first, and list hours that have no price.

    Those are the hour that summer time skips, and any that are not yet traded.
    """
    filled = zip(*(map(has_figures, column.cells) for column in roles.values()), strict=True)
    kept = [i for i, cells in enumerate(filled) if any(cells)]
    for rows in (kept, kept[::-1]) if len(kept) > 2 else ():
        try:
            t = path_times([clock.taken(rows) for clock in clocks], table.notation, dt, True)
        except Fault:
            continue
        if np.ptp(np.diff(t)) == 0:
            return {r: c.taken(rows) for r, c in roles.items()}, [c.taken(rows) for c in clocks]
    return roles, clocks


def _meanings(heading: str, headings: Headings, plant: Plant) -> list[Role]:
    """A signal's own name comes first, so one that is called `T max` is no zone."""
    if names := headings.meanings(heading):
        return [Role(name) for name in names]
    found, bare = [], without_unit(heading)
    for part, words in _PARTS.items():
        for pattern in (rf"(.+?)[\s_.-]*(?:{words})", rf"(?:{words})[\s_.-]*(?:of |for )?(.+)"):
            if match := re.fullmatch(pattern, bare, re.I):
                found += [Role(name, part) for name in headings.meanings(match[1])]
        if not found and part != "price" and re.fullmatch(words, bare, re.I):
            found += [Role(name, part) for name in plant.outputs or plant.states]
    if not found and _ANY_PRICE.search(heading[:200]):
        return [Role(name, "price") for name in plant.inputs]
    return list(dict.fromkeys(found))


def _roles(table: Table, names: tuple[str, ...], plant: Plant) -> dict[Role, Column]:
    """The columns that are left hold times or notes."""
    headings = Headings(names)
    spelt = {h for column in table.columns for h in (column.heading, without_unit(column.heading))}
    roles: dict[Role, Column] = {}
    for column in table.columns:
        heading, bare = column.heading, without_unit(column.heading)
        is_exact = heading in names or bare in names
        is_time = times.is_time(heading) or times.are_stamps(column)
        is_numbers = any(map(has_figures, column.cells))
        meanings = _meanings(heading, headings, plant)
        if is_time and any(role.part for role in meanings):
            # `t_min` is the time in minutes, and `T_min` the least T.
            is_time = not any(role.signal in re.split(r"[\s_.-]", bare) for role in meanings)
            meanings = [] if is_time else meanings
        if not is_numbers and (any(column.cells) or any(role in roles for role in meanings)):
            meanings = [role for role in meanings if not role.part]  # such as a market's area
        if not is_exact and (is_time or len(meanings) > 1):
            meanings = [role for role in meanings if role.part or role.signal not in spelt]
        where = f"line {table.header} has the heading {shown(heading)}"
        if is_numbers and not (meanings or is_time):
            raise Fault(None, f"{where}, which is no signal; {suggestion(bare, names)}")
        if len(meanings) + (is_time and not is_exact) > 1:
            choices = " or ".join([*map(str, meanings), *["time"] * is_time])
            example = f"{meanings[0].signal} {meanings[0].part}".strip()
            remedy = f"spell it exactly, as in {example!r}"
            raise Fault(None, f"is ambiguous: {where}, which may be {choices}; {remedy}")
        for role in meanings:
            if role in roles:
                raise Fault(None, f"{where}, a second column for {role}; keep one")
            roles[role] = column
    for role in roles:
        if role.part in ("min", "max") and Role(role.signal) in roles:
            raise Fault(None, f"gives both values and a zone for {role.signal!r}; keep one")
    if not roles:
        raise Fault(None, f"line {table.header} names no signal; use one of {listed(names)}")
    return roles


def _values(column: Column, role: Role, table: Table, plant: Plant) -> list[float]:
    values = table.notation.read(column)
    for row in np.flatnonzero(np.abs(values) > MAX_MAGNITUDE).tolist():
        remedy = f"give a finite number, at most {MAX_MAGNITUDE:g} in size"
        raise Fault(None, f"{column.where(row)}; {remedy}")
    wanted = plant.units.get(role.signal, "")
    if role.part == "price":
        values = values * per_hour_of(column.heading + " " + column.beneath, wanted, role.signal)
    else:
        own = "" if folded(column.heading) == folded(role.signal) else unit_of(column.heading)
        values = converted(values, [own, column.beneath], wanted, role.signal)
    return [float(f"{value:.15g}") if role.part else float(value) for value in values]
