"""Reads a matrix from delimited text, with or without a title, a header and row labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpctrack.faults import Fault, listed, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.cells import (
    Line,
    check_gaps,
    check_width,
    closed_up,
    is_label,
    is_units,
    readings,
)
from mpctrack.tables.columns import Column
from mpctrack.tables.headings import Headings
from mpctrack.tables.matrix_notes import without_notes
from mpctrack.tables.matrix_order import Names, ordered
from mpctrack.tables.numerals import Notation
from mpctrack.tables.workbook import is_workbook, sheets

Shape = tuple[int | None, int | None]  # None: any size
Parts = tuple[list[Line], list[Line]]  # the lines above the numbers, and the numbers


def read_matrix(
    data: bytes, key: str, shapes: Sequence[Shape], rows: Names | str, columns: Names | str
) -> Array:
    """`shapes` are those expected, likeliest first. Signals' names as labels set the order.

    In place of names, a letter stands for the default ones: "u" is u1, u2 and so on.
    """
    signals = [name for axis in (rows, columns) if not isinstance(axis, str) for name in axis or ()]
    found = [_sheet(data, key)] if is_workbook(data) else readings(data)
    options = [without_notes(lines, sorted(set(signals))) for lines in found]
    above, body = _choose([_parts(lines, shapes, rows) for lines in options], shapes)
    if not body:
        raise Fault(None, "holds no numbers; give a line for each row of the matrix")
    check_width(body, body[0])
    header = above[-1].cells if above else []
    indexed = len(header) == len(body[0].cells) > 1 and not header[0] and body[0].cells[0] != ""
    labels, text = [], body[-1].text
    if indexed or (len(body[0].cells) > 1 and all(is_label(line.cells[0]) for line in body)):
        labels, body = body, [Line(line.number, line.cells[1:]) for line in body]
    used = [line.number for line in body]
    parts = [Column("", [*cells], used) for cells in zip(*(b.cells for b in body), strict=True)]
    # A config's matrix cannot be told its mark, so a point is decimal unless a number has a comma.
    mark = None if any("," in cell for part in parts for cell in part.cells) else "."
    array = np.column_stack(list(map(Notation(parts, text, mark).read, parts)))
    numbered = set(used)
    remarks = [line for line in options[0] if line.number not in numbered]
    height, width = array.shape
    if width == 1 and shapes and not _fits(shapes, height, width) and not is_workbook(data):
        check_gaps(data)
    return ordered(array, remarks, labels, _spelt(rows, height), _spelt(columns, width))


def _sheet(data: bytes, key: str) -> list[Line]:
    """The one that is named like the key, or else the only one with numbers."""
    found = {name: ls for name, ls in sheets(data).items() if any(line.has_number for line in ls)}
    named = [name for name in found if name.casefold() == key.casefold()]
    # A workbook that holds only A has lost its B; A would fit its shape, and be wrong.
    if not named and (len(found) > 1 or "A" in found):
        held = listed(list(map(shown, found)))
        raise Fault(None, f"has no sheet {key!r}, but has {held}; name the matrix's sheet {key}")
    return found[named[0]] if named else next(iter(found.values()), [])


def _fits(shapes: Sequence[Shape], height: int, width: int) -> bool:
    return any(shape[0] in (None, height) and shape[1] in (None, width) for shape in shapes)


def _spelt(names: Names | str, count: int) -> Names:
    return [f"{names}{i + 1}" for i in range(count)] if isinstance(names, str) else names


def _parts(lines: list[Line], shapes: Sequence[Shape], rows: Names | str) -> Parts:
    lines = [line for line in lines if not line.is_remark]
    width = len(lines[-1].cells) if lines else 0

    def is_row(line: Line) -> bool:
        if line.cells[0] == "":
            return line.has_number and not _is_frame_header(line, lines, shapes)
        if is_label(line.cells[0]):
            is_as_wide = len(line.cells) == width or _filled(line) == _filled(lines[-1])
            is_alike = is_label(lines[-1].cells[0]) and not any(map(is_label, line.cells[1:]))
            return line.has_number and (is_as_wide or is_alike)
        is_bare = line is lines[0] and not any(c.strip("-") for c in line.cells)  # under no header
        return line.has_number or (len(line.cells) == width and (is_bare or not is_units(line)))

    start = next((i for i, line in enumerate(lines) if is_row(line)), len(lines))
    if titles := _titles(lines[start:], shapes, rows):
        start = next(i for i in range(start + titles, len(lines)) if is_row(lines[i]))
    body = lines[start:]
    while body and all(line.cells[0] == "" for line in body):  # a table that starts in column B
        body = [replace(line, cells=line.cells[1:]) for line in body]
    # A heading over a gap shows that the gap is a column.
    is_column = start and body and _filled(lines[start - 1]) == width > _filled(body[-1])
    is_column = is_column and not lines[start - 1].has_number
    return lines[:start], body if is_column else closed_up(body)


def _filled(line: Line) -> int:
    return sum(map(bool, line.cells))


def _titles(lines: list[Line], shapes: Sequence[Shape], rows: Names | str) -> int:
    """How many of the first lines are titles with a number in them, such as `Model 2`."""
    if not lines or not lines[-1].has_number:
        return 0
    labelled = is_label(lines[-1].cells[0])
    worded = (any(map(is_label, line.cells[labelled:])) for line in lines)
    count = next((i for i, has_words in enumerate(worded) if not has_words), 0)
    if labelled and not count and rows and not isinstance(rows, str):
        headings = Headings(rows)
        named = [bool(headings.meanings(line.cells[0])) for line in lines]
        return len(lines) - len(rows) if named == sorted(named) and sum(named) == len(rows) else 0
    suspects = [line for line in lines[:count] if line.has_number]
    height, width = len(lines) - count + len(suspects), _filled(lines[-1]) - labelled
    as_rows = height == width > 2 or _fits(shapes, height, width)
    if not suspects or not any(line.has_number for line in lines[count:]):
        return 0
    if as_rows:
        raise Fault(
            None,
            f"is ambiguous: line {suspects[0].number} has {shown(suspects[0].text.strip())}, which "
            "may be a title or a mistyped row; begin a title with #, and give a row only numbers",
        )
    return count


def _is_frame_header(line: Line, lines: list[Line], shapes: Sequence[Shape]) -> bool:
    """A data frame without names has its columns numbered from 0, beside an empty corner.

    A row such as `,0,1` that has lost its first number looks the same, but has no index below it.
    """
    width = len(line.cells) - 1
    if line.cells[1:] != [str(i) for i in range(width)]:
        return False
    index = [other.cells[0] for other in lines if other.number > line.number]
    is_index = len(set(index)) == len(index) and all(c.isdigit() or is_label(c) for c in index)
    fits_as_row = _fits(shapes, len(index) + 1, width + 1) and not _fits(shapes, len(index), width)
    return bool(index) and is_index and not fits_as_row


def _choose(options: list[Parts], shapes: Sequence[Shape]) -> Parts:
    """Decide whether lines such as `0,25` are two columns or one."""
    if len(options) == 1:
        return options[0]
    pairs, single = options
    header, rows = pairs[0][-1].cells if pairs[0] else [], [line.cells for line in pairs[1]]
    if any(len(row) == 1 or row[0] == "-0" or re.match(r"0\d", row[1]) for row in rows):
        return single
    for shape in shapes:
        widths = [width for width in (2, 1) if _fits([shape], len(rows), width)]
        if len(widths) == 1:
            return pairs if widths == [2] else single
    if len(header) == 2 and not (header[0] and pairs[0][-1].has_number):  # or else a title
        return pairs
    line = single[1][0]
    raise Fault(
        None,
        f"is ambiguous: {shown(line.cells[0])} on line {line.number} may be two values, or one "
        "with a decimal comma; write the numbers with decimal points, such as 1.0",
    )
