"""Finds the header and the columns of a log or a reference, in text or in a workbook."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

from mpctrack.faults import Fault, listed, shown, suggestion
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
from mpctrack.tables.columns import Ambiguous, Column, has_figures
from mpctrack.tables.headings import folded, without_unit
from mpctrack.tables.numerals import Notation
from mpctrack.tables.workbook import is_workbook, sheets

IsName = Callable[[str], object]  # whether a heading is one of those that are looked for

_HEADER_LINES = 200  # the header stands among the first so many
_HEADER_WIDTH = 1000  # cells; more than any loop has signals
SUMMARY = re.compile(r"(?:mean|average|avg|(?:grand)?totals?|sum|std|stdev|median|count):?")
_EXTREME = re.compile(r"(?:min|max)(?:imum)?:?")  # a summary, or a note on a sample
_VALUE = re.compile(r"_?(?:var|tag)?(?:value|val|wert|valeur|valor|reading)|state")
_AFFIXED = re.compile(
    r"([$€£]?) ?([-+\u2212]?[\d.,]+)\s?([%€£$]|°\w?|(?<=\s)[^\W\d][\w/^²³]{0,8})?"
)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    header: int  # its line, or 0 if there is none
    notation: Notation


def read_table(
    data: bytes,
    is_name: IsName,
    lenient: bool = False,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """A table with a row for each tag's value gives a column of times and one of values for each.

    If `lenient`, lines of words among the rows are passed over, and so is a last line that was cut.
    """
    options = [_sheet(data, is_name, sheet)] if is_workbook(data) else readings(data)
    header = _header(lines := options[0], is_name)
    if len(header.cells) == 1:  # so a comma in a row is a decimal mark
        header = _header(lines := options[-1], is_name)
    header, units, rows = _parts(lines, header)
    if lenient:
        rows = [row for row in rows if any(map(has_figures, row.cells))]
        if len(rows) > 1 and len(rows[-1].cells) < min(len(row.cells) for row in rows[:-1]):
            rows.pop()
    elif len(header.cells) == 1 and rows and not is_workbook(data):
        check_gaps(data, header.number, rows[-1].number)
    rows = _without_summary(rows, lenient)
    width = len(header.cells) or max((len(row.cells) for row in rows[:_HEADER_LINES]), default=0)
    if lenient and rows:  # the last columns may have no heading
        width = max(width, min(len(row.cells) for row in rows))

    def padded(cells: list[str]) -> list[str]:
        return cells + [""] * (width - len(cells))

    if rows and width > len(header.cells) > 0 and "," in rows[0].text:
        width = len(header.cells)  # or else decimal commas have been split
    check_width(
        [row for row in rows if len(row.cells) > width], Line(header.number, padded(header.cells))
    )
    numbers, cells = [row.number for row in rows], [padded(row.cells) for row in rows]
    columns = [
        Column(heading, [row[i] for row in cells], numbers, unit)
        for i, (heading, unit) in enumerate(zip(padded(header.cells), padded(units), strict=False))
    ]
    if not any(is_name(column.heading) for column in columns):
        columns = _by_tag(columns, is_name)
    columns = list(map(_without_affix, columns))
    notation = Notation(columns, rows[-1].text if rows else "", decimal)
    return Table(columns, header.number, notation)


def _sheet(data: bytes, is_name: IsName, name: str | None) -> list[Line]:
    """The one that is named, or else the one that has the most of the headings."""
    found = sheets(data)
    if name is not None:
        if name not in found:
            raise Fault(None, f"has no sheet {shown(name)}; {suggestion(name, list(found))}")
        return found[name]

    def hits(lines: list[Line]) -> int:
        cells = {cell for line in lines[:_HEADER_LINES] for cell in line.cells[:_HEADER_WIDTH]}
        return sum(bool(is_name(cell)) for cell in cells) * any(line.has_number for line in lines)

    counts = {name: hits(lines) for name, lines in found.items()}
    best = [name for name in found if counts[name] == max(counts.values())]
    if len(best) > 1 and counts[best[0]]:
        names = listed(list(map(shown, best)))
        raise Ambiguous(f"the sheets {names} all have the columns", "keep one", "--sheet NAME")
    return found[best[0]] if best else []


def _header(lines: list[Line], is_name: IsName) -> Line:
    """The line that names signals best, or else the widest one above the numbers."""

    def hits(cells: list[str]) -> int:
        return sum(bool(is_name(cell)) for cell in cells[:_HEADER_WIDTH])

    def unmarked(line: Line) -> Line:
        """numpy.savetxt writes the header as a remark, and with any delimiter."""
        first, *rest = cells = line.cells[:_HEADER_WIDTH]
        if line.is_remark and not is_name(first):
            cells = [bare, *rest] if (bare := first.lstrip("#% ")) else rest
            whole = [
                split[:_HEADER_WIDTH]
                for split in header_splits(line)
                if len(split) == width
                or hits(split) + sum(map(times.is_time, split[:_HEADER_WIDTH])) >= len(split)
            ]
            cells = [first, *rest] if first == "#" and len(line.cells) == width else cells
            cells = max([cells, *whole], key=lambda cells: (hits(cells), len(cells) == width))
        return Line(line.number, cells, line.text)

    def rank(line: Line) -> tuple[int, ...]:
        cells = unmarked(line).cells
        count, is_words = hits(cells), not any(map(has_figures, line.cells))
        return count > 0, is_words, not line.is_remark, count, len(cells) == width, -len(cells)

    width = len(lines[-1].cells) if lines else 0
    ranks = {line.number: rank(line) for line in lines[:_HEADER_LINES]}
    named = [line for line in lines[:_HEADER_LINES] if ranks[line.number][0]]
    best = max(named, key=lambda line: ranks[line.number], default=None)
    # Rows that name a signal beside their figures are a tag's values.
    if best and (ranks[best.number][1] or len(named) == 1):
        return unmarked(best)
    above = takewhile(lambda line: not line.has_number or len(line.cells) < width - 1, lines)
    words = [unmarked(line) for line in above if not line.has_number]
    timed = [line for line in words if any(map(times.is_time, filter(None, line.cells)))]
    return max(timed or words, key=lambda line: len(line.cells), default=Line(0, []))


def _parts(lines: list[Line], header: Line) -> tuple[Line, list[str], list[Line]]:
    """The header, any units, and the rows below them. Titles and remarks are dropped."""
    below = [line for line in lines if line.number > header.number and line.cells != header.cells]
    header, *rows = closed_up([header, *(line for line in below if not line.is_remark)])
    if rows and is_units(rows[0]):
        return header, rows[0].cells, rows[1:]
    if below and below[0].is_remark:  # units in a remark count only if they look like nothing else
        for cells in [below[0].cells] * (below[0].cells[0] == "%") + header_splits(below[0]):
            are_units = any(map(times.is_unit, cells)) or not any(map(without_unit, cells))
            if len(cells) == len(header.cells) and (are_units or cells[0] == "%"):
                kept = zip(cells, map(times.is_time, header.cells), strict=True)
                return header, [c * (times.is_unit(c) or not is_time) for c, is_time in kept], rows
    return header, [], rows


def _without_summary(rows: list[Line], anywhere: bool) -> list[Line]:
    """Drops the last lines if they say `mean` or the like in place of a time."""

    def is_summary(row: Line) -> bool:
        above = rows[0].cells + [""] * len(row.cells)
        pairs = zip(map(folded, row.cells), above, strict=False)
        return any(
            (SUMMARY.fullmatch(word) and (anywhere or has_figures(first)))
            or (_EXTREME.fullmatch(word) and has_figures(first))
            for word, first in pairs
        )

    return rows[: len(rows) - len(list(takewhile(is_summary, reversed(rows[1:]))))]


def _by_tag(columns: list[Column], is_name: IsName) -> list[Column]:
    """Each tag's times and values, if a column holds the tags. Or else the columns as they are."""
    words = (column for column in columns if not any(map(has_figures, column.sample)))
    tags = next((column for column in words if any(map(is_name, set(column.cells)))), None)
    if tags is None:
        return columns
    clocks = times.time_columns([column for column in columns if column is not tags])
    others = [column for column in columns if column is not tags and column not in clocks]
    values = [column for column in others if _VALUE.fullmatch(column.word)]
    values = values or [column for column in others if any(map(has_figures, column.sample))]
    if len(values) != 1:
        raise Fault(None, "has a row for each tag, but no one column of values; head it `value`")
    units = next((column for column in others if column.word in ("unit", "units", "uom")), None)
    rows: dict[str, list[int]] = {}
    for i, tag in enumerate(tags.cells):
        rows.setdefault(tag, []).append(i)
    found = []
    for tag, its in rows.items():
        unit = units.cells[its[0]] if units else values[0].unit
        found += [clock.taken(its) for clock in clocks]
        found.append(replace(values[0].taken(its), heading=tag, beneath=unit))
        found += [c.taken(its) for c in others if not any(map(has_figures, c.sample))]
    return found


def _without_affix(column: Column) -> Column:
    """`20%` is 20, in the unit %, if every number of the column has that unit."""
    first = _AFFIXED.fullmatch(next(filter(has_figures, column.cells), ""))
    if not first or not (first[1] or first[3]) or times.are_stamps(column):
        return column
    parts = {cell: _AFFIXED.fullmatch(cell) for cell in column.cells if has_figures(cell)}
    bare = {c: m[2] for c, m in parts.items() if m and m.group(1, 3) == first.group(1, 3)}
    if len(bare) < len(parts):
        return column
    cells = [bare.get(cell, cell) for cell in column.cells]
    return replace(column, cells=cells, beneath=first[1] or first[3])
