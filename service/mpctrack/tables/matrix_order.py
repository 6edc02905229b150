"""Puts a matrix in the order of its signals, by the names above and beside its numbers."""

import re
from collections.abc import Sequence

from mpctrack.faults import Fault, listed, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.cells import Line, header_splits
from mpctrack.tables.headings import Headings, without_unit

Names = Sequence[str] | None
Order = list[int]  # where each name stands in the file

_REMARKS = 50  # lines at either end of the remarks that may name signals
_INTRODUCTION = re.compile(r"^[#%\s]*(?:col(?:umn)?s?|inputs?|states?|order)\s*[:=]", re.I)


def ordered(
    array: Array, remarks: list[Line], labels: list[Line], rows: Names, columns: Names
) -> Array:
    """`remarks` are all the lines without numbers, and `labels` the cells that begin the rows."""
    remarks = remarks[:_REMARKS] + remarks[_REMARKS:][-_REMARKS:]
    height, width = array.shape
    rows_fit, columns_fit = len(rows or ()) == height > 1, len(columns or ()) == width > 1
    down = across = None
    if rows and rows_fit:
        down = _from_labels(labels, rows)
        if down is None and width == 1:  # numpy.savetxt writes a vector as a column
            down = _from_header(remarks, rows, bool(labels))
    if columns and columns_fit:
        across = _from_header(remarks, columns, bool(labels))
    if rows and rows_fit and down is None:
        if rows == columns and across and _is_shuffled(across[1]):
            raise _doubt(across[0], "the rows", "begin each row with its signal's name")
        if across is None or rows != columns:
            _check_mentions(remarks, rows)
    if columns and columns_fit and across is None:
        if rows == columns and down and _is_shuffled(down[1]):
            raise _doubt(down[0], "the columns", "name the columns in a header")
        _check_mentions(remarks, columns)
    array = array if across is None else array[:, across[1]]
    return array if down is None else array[down[1]]


def _from_labels(labels: list[Line], names: Sequence[str]) -> tuple[Line, Order] | None:
    order = _order([line.cells[0] for line in labels], Headings(names), names)
    for place, line in enumerate(labels):
        if order is None:
            _check_place(line, line.cells[0], place, names)
        elif order[place] != place:
            return line, order
    return None if order is None else (labels[0], order)


def _from_header(
    remarks: list[Line], names: Sequence[str], has_corner: bool
) -> tuple[Line, Order] | None:
    """Any line will do, since titles and units stand on either side of a header."""
    headings = Headings(names)
    found = [
        (line, order)
        for line in remarks
        for cells in _headers(line, len(names), has_corner)
        if (order := _order(cells, headings, names))
    ]
    for line, order in found:
        if order != found[0][1]:
            raise Fault(
                None,
                f"is ambiguous: lines {found[0][0].number} and {line.number} list the signals in "
                "different orders; keep one",
            )
    if found:
        return found[0]
    for line in remarks:
        for cells in _headers(line, len(names), has_corner)[:1]:
            for place, cell in enumerate(cells):
                _check_place(line, cell, place, names)
    return None


def _headers(line: Line, width: int, has_corner: bool) -> list[list[str]]:
    """The ways to read a line as so many headings."""
    bare = Line(line.number, line.cells, _INTRODUCTION.sub("#", line.text))
    splits = [[cell for cell in cells if cell] for cells in header_splits(bare)]
    return [cells[-width:] for cells in splits if width <= len(cells) <= width + has_corner]


def _order(labels: list[str], headings: Headings, names: Sequence[str]) -> Order | None:
    meant = [headings.meanings(label) for label in labels]
    if sorted(meant) != sorted([name] for name in names):
        return None
    return [meant.index([name]) for name in names]


def _is_shuffled(order: Order) -> bool:
    return order != sorted(order)


def _check_place(line: Line, label: str, place: int, names: Sequence[str]) -> None:
    """Labels that are not all names cannot set the order, so they must not contradict it."""
    if (name := without_unit(label)) in names and name != names[place]:
        raise Fault(
            None,
            f"is ambiguous: line {line.number} has {shown(label)} in the place of "
            f"{names[place]!r}, but not every signal is named; use the names {listed(names)}",
        )


def _check_mentions(remarks: list[Line], names: Sequence[str]) -> None:
    for line in remarks:
        words = re.findall(r"\w+", line.text[:20_000])
        if set(names) <= set(words) and _is_shuffled([words.index(name) for name in names]):
            raise _doubt(line, "the numbers", "name each row, and each column in a plain header")


def _doubt(line: Line, what: str, remedy: str) -> Fault:
    return Fault(
        None,
        f"is ambiguous: line {line.number} puts the signals in another order, and {what} may or "
        f"may not follow it; {remedy}",
    )
