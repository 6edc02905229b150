"""Finds the header of a log, and the columns that were asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE
from mpctrack.faults import SURROGATE, Fault, listed, nearest, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.cells import Line, check_width, header_splits, is_units, readings
from mpctrack.tables.headings import Headings, folded, without_unit
from mpctrack.tables.numerals import numbers

_HEADER_LINES = 200  # the header stands among the first so many
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them
_SWITCHED = {"on": "1", "true": "1", "off": "0", "false": "0"}
_SUMMARY = re.compile(
    r"(?:mean|average|avg|(?:grand)?totals?|sum|std|stdev|median|count|(?:min|max)(?:imum)?):?"
)


@dataclass(frozen=True)
class Table:
    headings: list[str]
    units: list[str]  # from the heading, or from a row beneath it
    rows: list[Line]  # each as wide as the headings

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def find(self, name: str) -> int:
        """By its heading, with or without the unit, or by its number from 1."""
        exact = [i for i, heading in enumerate(self.headings) if heading == name]
        wanted = Headings([name])
        alike = [i for i, heading in enumerate(self.headings) if wanted.meanings(heading)]
        spelt = [i for i in alike if without_unit(self.headings[i]) == name]
        found = exact or spelt or alike
        if len(found) > 1:
            numbered = " and ".join(str(i + 1) for i in found)
            raise Fault(None, f"has {shown(name)} in columns {numbered}; give NAME=NUMBER for one")
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.headings):
            return int(name) - 1
        known = [without_unit(heading) for heading in self.headings if heading]
        if not known:
            raise Fault(None, f"has no header; give each column by its number, as in {name}=2")
        hint = f"did you mean {shown(match)}? " if (match := nearest(name, known)) else ""
        columns = listed([shown(heading) for heading in known])
        raise Fault(None, f"has no column {shown(name)}; {hint}it has {columns}")

    def values(self, columns: Sequence[int]) -> Array:
        """A row for each column. A cell with no digit, such as `NaN` or `Bad`, is missing."""
        cells = [
            [_SWITCHED.get(cell := row.cells[i].casefold(), cell) for i in columns]
            for row in self.rows
        ]
        known = np.array([[_is_given(cell) for cell in row] for row in cells])
        given = [
            Line(row.number, list(filter(_is_given, kept)))
            for row, kept in zip(self.rows, cells, strict=True)
        ]
        values = np.full(known.shape, np.nan)
        values[known] = [value for row in numbers(given) for value in row]
        return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan).T


def read_table(data: bytes, names: Sequence[str]) -> Table:
    """The header is the line that has most of the `names`."""
    lines = readings(data)[0]
    if not lines:
        raise Fault(None, "is empty; check that it was saved")
    header = _header(lines[:_HEADER_LINES], names)
    below = [line for line in lines if line.number > header.number and not line.is_remark]
    units = below[0].cells if below and is_units(below[0]) else []
    rows = [line for line in below if line.has_number and line.cells != header.cells]
    rows = rows[1:] if rows and rows[0].cells is units else rows
    while rows and any(_SUMMARY.fullmatch(folded(cell)) for cell in rows[-1].cells):
        rows.pop()
    if len(rows) > 1 and len(rows[-1].cells) < len(rows[-2].cells):  # cut off as it was written
        rows.pop()
    if len(rows) < 2:
        raise Fault(None, "has no rows of numbers below its header; give a row for each sample")
    width = len(header.cells) or int(np.median([len(row.cells) for row in rows]))

    def padded(cells: list[str]) -> list[str]:
        return cells + [""] * (width - len(cells))

    rows = [Line(row.number, padded(row.cells)) for row in rows]
    headings = [heading.translate(_BRACKETS) for heading in padded(header.cells)]
    check_width(rows, Line(header.number or rows[0].number, headings))
    stated = [heading.removeprefix(without_unit(heading)) for heading in headings]
    return Table(headings, list(map(_unit, stated, padded(units))), rows)


def _header(lines: list[Line], names: Sequence[str]) -> Line:
    headings = Headings(names)

    def hits(cells: list[str]) -> int:
        return sum(bool(headings.meanings(c)) for c in cells if not c.isdecimal())

    def unmarked(line: Line) -> Line:
        """numpy.savetxt writes the header as a remark, and with any delimiter."""
        if not line.is_remark:
            return line
        width = len(lines[-1].cells)
        splits = header_splits(line) or [[]]
        return Line(line.number, max(splits, key=lambda c: (hits(c), len(c) == width)))

    def rank(line: Line) -> tuple[int, bool, bool, int]:
        cells = unmarked(line).cells
        return hits(cells), not line.has_number, not line.is_remark, len(cells)

    if rank(best := max(lines, key=rank))[0]:
        return unmarked(best)
    above = list(takewhile(lambda line: not line.has_number, lines))
    return max(map(unmarked, above), key=lambda line: len(line.cells), default=Line(0, []))


def _is_given(cell: str) -> bool:
    return re.search(r"\d", cell) is not None and not cell.startswith("#")


def _unit(in_heading: str, beneath: str) -> str:
    """Empty if its letters are in a legacy code page, which the file does not name."""
    unit = (in_heading or beneath).strip().removeprefix("[").removesuffix("]")
    unit = unit[1:-1] if unit.startswith("(") and unit.endswith(")") else unit
    return "" if unit == "-" or SURROGATE.search(unit) else " ".join(unit.split())
