"""References from files. A CSV file is one period or a path, under a header of signal names."""

import os
import re
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE, MAX_PATH, MAX_PERIOD
from mpctrack.config.references.parsing import as_reference
from mpctrack.config.references.time_column import TimeColumn, path_times
from mpctrack.errors import InputError
from mpctrack.faults import Fault, listed, reported_as, shown, suggestion
from mpctrack.model.arrays import Array
from mpctrack.model.plant import Plant
from mpctrack.tables import times
from mpctrack.tables.cells import (
    Line,
    check_gaps,
    check_width,
    closed_up,
    header_splits,
    is_units,
    readings,
)
from mpctrack.tables.documents import read_document
from mpctrack.tables.headings import Headings, folded, without_unit
from mpctrack.tables.numerals import numbers
from mpctrack.tables.text import TABLE_SUFFIXES, read_bytes
from mpctrack.tables.units import converted

Reading = Literal["periodic", "path"]

_HEADER_LINES = 50  # the header stands among the first so many
_HEADER_WIDTH = 1000  # cells; more than any loop has signals
_SUMMARY = re.compile(r"(?:mean|average|avg|(?:grand)?totals?|sum|std|stdev|median|count):?")
_EXTREME = re.compile(r"(?:min|max)(?:imum)?:?")  # a summary, or a note on a sample


def read_reference(
    path: str | os.PathLike[str], plant: Plant, kind: Reading | None = None
) -> dict[str, Any]:
    """The document in a JSON, TOML or CSV file, for `parse_reference`. Raises `InputError`."""
    file = Path(path)
    with reported_as(InputError, os.fspath(path)):
        if file.suffix.lower() in TABLE_SUFFIXES:
            return _document(read_bytes(file), plant, kind)
        document = as_reference(read_document(file))
        if kind is not None and document.setdefault("kind", kind) != kind:
            raise Fault("kind", f"is {shown(document['kind'])}, but {kind!r} was asked for")
        return document


def reference_from_csv(data: bytes, plant: Plant, kind: Reading | None = None) -> dict[str, Any]:
    """A reference document, by name. Raises `InputError`.

    With no `kind`, rows that are one sample apart are one period, and any others are a path.
    """
    with reported_as(InputError, "CSV"):
        return _document(data, plant, kind)


def _document(data: bytes, plant: Plant, kind: Reading | None) -> dict[str, Any]:
    names = tuple(dict.fromkeys(plant.signals))
    options = readings(data)
    header, units, body = _parts(options[0], names)
    if len(header.cells) == 1:  # so a comma in a row is a decimal mark
        header, units, body = _parts(options[-1], names)
    if not 1 <= len(body) <= MAX_PATH:
        raise Fault(None, f"has {len(body)} rows below its header; give 1 to {MAX_PATH:,}")
    if len(header.cells) == 1:
        check_gaps(data, header.number, body[-1].number)
    body = _padded(body, header)
    signals = _signals(header, body, names)
    others = [i for i in range(len(header.cells)) if i not in signals]
    timed = [i for i in others if times.holds_times(header.cells[i], _cells(body, i))]
    body = _without_summary(body, others, timed)
    counted = [i for i in timed if times.are_numbers(_cells(body, i))]
    table = _values(body, [*signals, *counted])
    values = dict(zip([*signals, *counted], table.T, strict=True))
    units += [""] * len(header.cells)
    clocks = [TimeColumn(header.cells[i], units[i], _column(body, i), values.get(i)) for i in timed]
    document = _timing(clocks, len(body), plant.dt, kind)
    for i, name in sorted(signals.items(), key=lambda item: names.index(item[1])):
        heading = header.cells[i]
        own = "" if folded(heading) == folded(name) else heading.removeprefix(without_unit(heading))
        column = converted(values[i], [own, units[i]], plant.units.get(name, ""), name)
        document.setdefault(plant.home(name), {})[name] = column.tolist()
    return document


def _timing(clocks: list[TimeColumn], rows: int, dt: float, kind: Reading | None) -> dict[str, Any]:
    """The document's kind, and a path's times."""
    if kind != "path":
        try:
            for clock in clocks:
                clock.check_steps(dt)
            if rows > MAX_PERIOD:
                found = f"has {rows} rows below its header, and a period has at most {MAX_PERIOD}"
                raise Fault(None, f"{found}; for a path, add a time column")
        except Fault:
            if kind == "periodic" or not clocks:
                raise
        else:
            return {"kind": "periodic"}
    return {"kind": "path"} | ({"t": path_times(clocks, dt).tolist()} if clocks else {})


def _parts(lines: list[Line], names: tuple[str, ...]) -> tuple[Line, list[str], list[Line]]:
    """The header, any units, and the rows below them. Titles and remarks are dropped."""
    header = _header(lines[:_HEADER_LINES], names)
    below = [line for line in lines if line.number > header.number and line.cells != header.cells]
    header, *body = closed_up([header, *(line for line in below if not line.is_remark)])
    if body and is_units(body[0]):
        return header, body[0].cells, body[1:]
    if below and below[0].is_remark:  # units in a remark count only if they look like nothing else
        for cells in header_splits(below[0]):
            are_units = any(map(times.is_unit, cells)) or not any(map(without_unit, cells))
            if len(cells) == len(header.cells) and are_units:
                timing = map(times.is_time, header.cells)
                kept = zip(cells, timing, strict=True)
                return header, [c * (times.is_unit(c) or not is_time) for c, is_time in kept], body
    return header, [], body


def _cells(body: list[Line], column: int) -> list[str]:
    return [line.cells[column] for line in body]


def _column(body: list[Line], column: int) -> list[Line]:
    return [Line(line.number, [line.cells[column]]) for line in body]


def _without_summary(body: list[Line], others: list[int], timed: list[int]) -> list[Line]:
    """Drops the last lines if they say `mean` or the like in place of a time."""

    def says(line: Line, columns: list[int], *words: re.Pattern[str]) -> bool:
        return any(word.fullmatch(folded(line.cells[i])) for i in columns for word in words)

    end = len(body)
    while end > 1 and says(body[end - 1], timed, _SUMMARY, _EXTREME):
        end -= 1
    if not timed and says(body[-1], others, _SUMMARY):
        found = f"line {body[-1].number} may be a sample or a summary of the others"
        raise Fault(None, f"is ambiguous: {found}; remove the line, or its note")
    return body[:end]


def _header(lines: list[Line], names: tuple[str, ...]) -> Line:
    """The line that names signals best, or else the one above the numbers."""
    headings = Headings(names)

    def hits(cells: list[str]) -> int:
        return sum(bool(headings.meanings(cell)) for cell in cells[:_HEADER_WIDTH])

    def unmarked(line: Line) -> Line:
        """numpy.savetxt writes the header as a remark, and with any delimiter."""
        first, *rest = cells = line.cells[:_HEADER_WIDTH]
        if line.is_remark and not headings.meanings(first):
            cells = [bare, *rest] if (bare := first.lstrip("#% ")) else rest
            whole = [
                split[:_HEADER_WIDTH]
                for split in header_splits(line)
                if hits(split) + sum(map(times.is_time, split[:_HEADER_WIDTH])) >= len(split)
            ]
            cells = max([cells, *whole], key=hits)
        return Line(line.number, cells, line.text)

    def rank(line: Line) -> tuple[int, ...]:
        count = hits(unmarked(line).cells)
        return count > 0, not line.has_number, not line.is_remark, count, -len(line.cells)

    if lines and rank(best := max(lines, key=rank))[0]:
        return unmarked(best)
    if above := list(takewhile(lambda line: not line.has_number, lines)):
        return unmarked(above[-1])
    raise Fault(None, f"has no header; name each column on the first line: {listed(names)}")


def _padded(body: list[Line], header: Line) -> list[Line]:
    width = len(header.cells)
    body = [Line(line.number, line.cells + [""] * (width - len(line.cells))) for line in body]
    check_width(body, header)
    return body


def _signals(header: Line, body: list[Line], names: tuple[str, ...]) -> dict[int, str]:
    """The signal in each column. The other columns hold times or notes."""
    headings = Headings(names)
    spelt = {*header.cells, *map(without_unit, header.cells)}
    signals: dict[int, str] = {}
    for i, heading in enumerate(header.cells):
        bare = without_unit(heading)
        is_exact, is_time = heading in names or bare in names, times.is_time(heading)
        meanings = headings.meanings(heading)
        if not is_exact and (is_time or len(meanings) > 1):
            meanings = [name for name in meanings if name not in spelt]
        where = f"line {header.number} has the heading {shown(heading)}"
        if not (meanings or is_time) and any(re.match(r"\W?\d", line.cells[i]) for line in body):
            raise Fault(None, f"{where}, which is no signal; {suggestion(bare, names)}")
        if len(meanings) + bool(is_time and not is_exact) > 1:
            choices = " or ".join([*map(repr, meanings), *["time"] * bool(is_time)])
            raise Fault(None, f"is ambiguous: {where}, which may be {choices}; spell it exactly")
        if meanings and meanings[0] in signals.values():
            raise Fault(None, f"{where}, a second column for {meanings[0]!r}; keep one")
        if meanings:
            signals[i] = meanings[0]
    if not signals:
        raise Fault(None, f"line {header.number} names no signal; use one of {listed(names)}")
    return signals


def _values(body: list[Line], columns: list[int]) -> Array:
    rows = [Line(line.number, [line.cells[i] for i in columns]) for line in body]
    table = np.array(numbers(rows))
    for row, column in np.argwhere(np.abs(table) > MAX_MAGNITUDE):
        found = f"line {rows[row].number} has {shown(rows[row].cells[column])}"
        raise Fault(None, f"{found}; give a finite number, at most {MAX_MAGNITUDE:g} in size")
    return table
