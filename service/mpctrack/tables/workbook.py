"""Reads the sheets of an .xlsx workbook, with each cell as a CSV file would have it."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from typing import Any

from mpctrack.caps import MAX_FILE_BYTES, MAX_LINES, MAX_VALUES
from mpctrack.faults import Fault
from mpctrack.tables.cells import TOO_LARGE, Line

_MOST_UNPACKED = 4 * MAX_FILE_BYTES
_DAY_ZERO = datetime(1899, 12, 31)  # a time of a day or more shows as a date soon after this


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes) -> dict[str, list[Line]]:
    """The visible ones that hold anything, by name. A formula gives the value it was saved with."""
    from openpyxl import load_workbook  # slow to import, and seldom needed

    try:
        _check_size(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            found = {s.title: _lines(s) for s in book.worksheets if s.sheet_state == "visible"}
    except Fault:
        raise
    except Exception:  # the reader raises nearly every kind of error on a damaged file
        raise Fault(None, "is damaged, or is no .xlsx workbook; save it as CSV") from None
    return {name: lines for name, lines in found.items() if lines}


def _check_size(data: bytes) -> None:
    """By counting tags, which is many times quicker than parsing them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.filelist) > _MOST_UNPACKED:
            raise Fault(None, TOO_LARGE)
        parts = [archive.read(name) for name in archive.namelist() if "worksheets/" in name]
    rows, cells = (sum(part.count(tag) for part in parts) for tag in (b"row>", b"c>"))
    if rows > MAX_LINES or cells > MAX_VALUES:
        raise Fault(None, TOO_LARGE)


def _lines(sheet: Any) -> list[Line]:
    sheet.reset_dimensions()  # what a sheet says of its own size is often wrong
    lines, room = [], 2 * MAX_VALUES  # empty cells count too
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if (room := room - len(row) - 1) < 0:
            raise Fault(None, TOO_LARGE)
        cells = [_text(cell.value, cell.number_format or "") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(Line(number, cells, ",".join(cells)))
    return lines


def _text(value: object, shown_as: str) -> str:
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime):
        if value.year > _DAY_ZERO.year + 1:
            return value.isoformat(" ")
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", shown_as)
    number = f"{100 * value:.15g}" if is_percent else str(value)
    # A fourth decimal shows that the point does not group thousands.
    return re.sub(r"\.\d{3}$", r"\g<0>0", number) + "%" * is_percent
