"""Drops the notes that stand to the right of a matrix."""

import re
from collections.abc import Sequence
from itertools import takewhile

from mpctrack.tables.cells import Line, is_label, is_numeric
from mpctrack.tables.headings import Headings, folded

_NOTES = re.compile(r"(?:note|comment|remark|description)s?:?")


def without_notes(lines: list[Line], names: Sequence[str]) -> list[Line]:
    """Text that might be a mistyped number, a title or a signal's name is left to be refused."""
    headings = Headings(names)
    table = [line for line in lines if not line.is_remark]
    found = _by_heading(table, headings) or _by_content(table, headings)
    if found is None:
        return lines
    first, width = found
    return [
        _cut(line, width) if line.number >= first.number and not line.is_remark else line
        for line in lines
    ]


def _by_heading(table: list[Line], headings: Headings) -> tuple[Line, int] | None:
    """The header, and how many columns come before one that is headed `notes` or the like."""
    for line in reversed([line for line in table if not line.has_number]):
        is_notes = [_NOTES.fullmatch(folded(c)) and not headings.meanings(c) for c in line.cells]
        width = len(line.cells) - len(list(takewhile(bool, reversed(is_notes))))
        below = [other for other in table if other.number > line.number]
        if 0 < width < len(line.cells) and all(len(o.cells) <= len(line.cells) for o in below):
            return line, width
    return None


def _by_content(table: list[Line], headings: Headings) -> tuple[Line, int] | None:
    """The table's first line, and how many columns come before those that hold only words."""
    if not table or not table[-1].has_number:
        return None
    last = table[-1].cells
    start = next(i for i, cell in enumerate(last) if is_numeric(cell))
    width = start + len(list(takewhile(is_numeric, last[start:])))

    def is_row(line: Line) -> bool:
        return len(line.cells) >= width and all(map(is_numeric, line.cells[start:width]))

    rows = list(takewhile(is_row, reversed(table)))[::-1]
    above = reversed(table[: -len(rows)])
    header = list(takewhile(lambda line: len(line.cells) > width and not line.has_number, above))
    notes = [next((c for c in line.cells[width:] if c.strip("#%")), "") for line in rows]
    # With no header, a lone `2 tanks` is a title, and a lone `1, l.5` is mistyped.
    is_sure = header or any(notes[1:]) or (len(rows) > 1 and width - start > 1)
    words = [*filter(None, notes), *(cell for line in header for cell in line.cells[width:])]
    if not (is_sure and any(notes)) or any(map(headings.meanings, words)):
        return None
    first = header[-1] if header else rows[0]  # `header` runs upwards
    return (first, width) if all(map(_is_note, notes)) else None


def _is_note(cell: str) -> bool:
    return not cell or (is_label(cell) and not re.fullmatch(r"\S*[.,]\d\S*", cell))


def _cut(line: Line, width: int) -> Line:
    cells = line.cells[:width]
    return Line(line.number, cells, ";".join(f'"{cell}"' for cell in cells))
