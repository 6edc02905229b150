"""References from files. A CSV file is one period, under a header of signal names."""

import os
import re
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from mpctrack.config.caps import MAX_MAGNITUDE, MAX_PERIOD
from mpctrack.config.cells import Line, check_gaps, check_width, is_label, is_numeric, readings
from mpctrack.config.documents import read_document
from mpctrack.config.faults import Fault, listed, reported_as, shown, suggestion
from mpctrack.config.headings import Headings, folded, without_unit
from mpctrack.config.numerals import numbers
from mpctrack.config.plain import plain
from mpctrack.config.text import TABLE_SUFFIXES, read_bytes
from mpctrack.config.validation import as_table
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Plant

# An empty heading, or "Unnamed: 0", is the index of a data frame.
_TIME = re.compile(
    r"(?:t|time|timestamp|datetime|date)(?:s|sec|ms)?|seconds?|k|samples?|steps?|index|unnamed:0|"
)
_HEADER_LINES = 50  # the header stands among the first so many
_HEADER_WIDTH = 1000  # cells; more than any loop has signals
_JITTER = 0.25  # samples by which a rounded time may be off


def read_reference(path: str | os.PathLike[str], plant: Plant) -> dict[str, Any]:
    """The document in a JSON, TOML or CSV file, for `parse_reference`. Raises `InputError`."""
    file = Path(path)
    with reported_as(InputError, os.fspath(path)):
        if file.suffix.lower() in TABLE_SUFFIXES:
            return _periodic(read_bytes(file), plant)
        return as_table(plain(read_document(file)), "a reference")


def reference_from_csv(data: bytes, plant: Plant) -> dict[str, Any]:
    """A periodic reference document, by name. Raises `InputError`."""
    with reported_as(InputError, "CSV"):
        return _periodic(data, plant)


def _periodic(data: bytes, plant: Plant) -> dict[str, Any]:
    names = plant.states + plant.inputs
    options = readings(data)
    header, body = _parts(options[0], names)
    if len(header.cells) == 1:  # so a comma in a row is a decimal mark
        header, body = _parts(options[-1], names)
    if not 1 <= len(body) <= MAX_PERIOD:
        found = f"has {len(body)} rows below its header"
        raise Fault(None, f"{found}; give one period, of 1 to {MAX_PERIOD} samples")
    if len(header.cells) == 1:
        check_gaps(data, header, body[-1])
    body = _padded(body, header)
    signals = _signals(header, body, names)
    times = [
        i
        for i in range(len(header.cells))
        if i not in signals and all(is_numeric(line.cells[i]) for line in body)
    ]
    table = _values(body, [*signals, *times])
    for column, i in enumerate(times, start=len(signals)):
        _check_times(table[:, column], body, i, plant.dt)
    paths = dict(zip(signals.values(), table.T.tolist(), strict=False))
    document: dict[str, Any] = {"kind": "periodic"}
    for key, group in (("x", plant.states), ("u", plant.inputs)):
        if named := {name: paths[name] for name in group if name in paths}:
            document[key] = named
    return document


def _parts(lines: list[Line], names: tuple[str, ...]) -> tuple[Line, list[Line]]:
    """The header, and the rows below it. Titles, remarks and a row of units are dropped."""
    header = _header(lines[:_HEADER_LINES], names)
    body = [
        line
        for line in lines
        if line.number > header.number and not line.is_remark and line.cells != header.cells
    ]
    return header, body[1:] if body and _is_units(body[0]) else body


def _header(lines: list[Line], names: tuple[str, ...]) -> Line:
    """The line that names signals best, or else the one above the numbers."""
    headings = Headings(names)

    def unmarked(line: Line) -> Line:
        """numpy.savetxt writes the header as a remark."""
        first, *rest = line.cells[:_HEADER_WIDTH]
        if line.is_remark and not headings.meanings(first):
            return Line(line.number, [bare, *rest] if (bare := first.lstrip("#% ")) else rest)
        return Line(line.number, [first, *rest])

    def rank(line: Line) -> tuple[int, ...]:
        hits = sum(bool(headings.meanings(cell)) for cell in unmarked(line).cells)
        return hits > 0, not line.has_number, not line.is_remark, hits, -len(line.cells)

    if lines and rank(best := max(lines, key=rank))[0]:
        return unmarked(best)
    if above := list(takewhile(lambda line: not line.has_number, lines)):
        return unmarked(above[-1])
    raise Fault(None, f"has no header; name each column on the first line: {listed(names)}")


def _is_units(line: Line) -> bool:
    """Such as `s, m, rad/s^2`. A dash is a unit only beside others; alone it is a missing value."""
    units = [cell for cell in line.cells if cell not in ("", "-")]
    return bool(units) and all(is_label(cell) and not re.search(r"[.,]\d", cell) for cell in units)


def _padded(body: list[Line], header: Line) -> list[Line]:
    width = len(header.cells)
    body = [Line(line.number, line.cells + [""] * (width - len(line.cells))) for line in body]
    check_width(body, header)
    return body


def _signals(header: Line, body: list[Line], names: tuple[str, ...]) -> dict[int, str]:
    """The signal in each column. The other columns hold times or notes."""
    headings = Headings(names)
    signals: dict[int, str] = {}
    for i, heading in enumerate(header.cells):
        bare = without_unit(heading)
        is_exact, is_time = heading in names or bare in names, _TIME.fullmatch(folded(bare))
        meanings = headings.meanings(heading)
        if not is_exact and (is_time or len(meanings) > 1):
            meanings = [name for name in meanings if name not in header.cells]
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


def _check_times(times: Array, body: list[Line], column: int, dt: float) -> None:
    """Rows at another rate would silently play too fast or too slowly."""
    samples = np.arange(len(times))
    # Seconds, samples or milliseconds.
    late = [np.abs((times - times[0]) / step - samples) > _JITTER for step in (dt, 1, 1000 * dt)]
    if all(rows.any() for rows in late):
        line = body[max(int(rows.argmax()) for rows in late)]
        raise Fault(
            None,
            f"line {line.number} has the time {shown(line.cells[column])}, but each row must come "
            f"one sample ({dt:g} s) after the last; sort or resample the rows, or drop that column",
        )
