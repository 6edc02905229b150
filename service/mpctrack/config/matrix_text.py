"""Reads a matrix from delimited text, with or without a title, a header and row labels."""

import re
from collections.abc import Sequence

import numpy as np

from mpctrack.config.cells import Line, check_width, is_label, readings
from mpctrack.config.faults import Fault, shown
from mpctrack.config.headings import Headings
from mpctrack.config.numerals import numbers
from mpctrack.model.arrays import Array

Shape = tuple[int | None, int | None]  # None: any size
Names = Sequence[str] | None


def read_matrix(data: bytes, shapes: Sequence[Shape], rows: Names, columns: Names) -> Array:
    """`shapes` are those expected, likeliest first. Signals' names as labels set the order."""
    above, body = _choose([_parts(lines) for lines in readings(data)], shapes)
    if not body:
        raise Fault(None, "holds no numbers; give a line for each row of the matrix")
    check_width(body, body[0])
    header = above[-1].cells if above else []
    indexed = len(header) == len(body[0].cells) > 1 and not header[0] and body[0].cells[0] != ""
    labels = [line.cells[0] for line in body]
    if indexed or (len(body[0].cells) > 1 and all(map(is_label, labels))):
        body = [Line(line.number, line.cells[1:]) for line in body]
    array = np.array(numbers(body))
    row_order = _order(labels, rows)
    column_order = _order(header[-array.shape[1] :], columns)
    if column_order and column_order != sorted(column_order):
        if rows is columns and row_order is None and len(array) > 1:
            raise Fault(
                None,
                f"is ambiguous: line {above[-1].number} lists the signals in another order, and "
                "the rows may or may not follow it; begin each row with its signal's name",
            )
        array = array[:, column_order]
    return array if row_order is None else array[row_order]


def _parts(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above the numbers, and the numbers."""
    lines = [line for line in lines if not line.is_remark]
    width = len(lines[-1].cells) if lines else 0

    def is_row(line: Line) -> bool:
        if line.cells[0] == "":
            return line.has_number and not _is_frame_header(line, lines[-1])
        if len(line.cells) != width and is_label(line.cells[0]):
            return False
        return line.has_number or (len(line.cells) == width and not is_label(line.cells[0]))

    start = next((i for i, line in enumerate(lines) if is_row(line)), len(lines))
    body = lines[start:]
    while body and all(line.cells[0] == "" for line in body):  # a table that starts in column B
        body = [Line(line.number, line.cells[1:]) for line in body]
    return lines[:start], body


def _is_frame_header(line: Line, last: Line) -> bool:
    """A data frame without names has its columns numbered from 0, beside an empty corner."""
    numbered = line.cells[1:] == [str(i) for i in range(len(line.cells) - 1)]
    return numbered and last.cells[0] != ""


def _choose(
    options: list[tuple[list[Line], list[Line]]], shapes: Sequence[Shape]
) -> tuple[list[Line], list[Line]]:
    """Decide whether lines such as `0,25` are two columns or one."""
    if len(options) == 1:
        return options[0]
    pairs, single = options
    header, rows = pairs[0][-1].cells if pairs[0] else [], [line.cells for line in pairs[1]]
    if any(len(row) == 1 or row[0] == "-0" or re.match(r"0\d", row[1]) for row in rows):
        return single
    for shape in shapes:
        widths = [w for w in (2, 1) if shape[0] in (None, len(rows)) and shape[1] in (None, w)]
        if len(widths) == 1:
            return pairs if widths == [2] else single
    if len(header) == 2:
        return pairs
    line = single[1][0]
    raise Fault(
        None,
        f"is ambiguous: {shown(line.cells[0])} on line {line.number} may be two values, or one "
        "with a decimal comma; write the numbers with decimal points, such as 1.0",
    )


def _order(labels: list[str], names: Names) -> list[int] | None:
    """Where each name stands among the labels, if the labels are just those names."""
    if names is None or len(labels) != len(names):
        return None
    headings = Headings(names)
    meant = [headings.meanings(label) for label in labels]
    if sorted(meant) != sorted([name] for name in names):
        return None
    return [meant.index([name]) for name in names]
