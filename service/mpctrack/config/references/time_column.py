"""What a CSV's time columns say: that its rows are one period, or when a path passes each."""

import re
from typing import NamedTuple

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.cells import Line
from mpctrack.tables.headings import folded, without_unit
from mpctrack.tables.stamps import clock_seconds

_COUNT = re.compile(r"k|samples?|steps?|index|count|#")
_DIGITS = 9  # of a second


class TimeColumn(NamedTuple):
    heading: str
    unit: str  # from a row of units
    lines: list[Line]  # each with just the one cell
    numbers: Array | None  # None for dates and clock times

    @property
    def cells(self) -> list[str]:
        return [line.cells[0] for line in self.lines]

    def check_steps(self, dt: float) -> None:
        """That each row comes one sample after the last."""
        if self.numbers is not None:
            times.check_numbers(self.numbers, self.lines, self.heading, self.unit, dt)
        elif times.are_dates(self.cells):
            times.check_dates(self.lines, dt)
        else:
            times.check_clocks(self.lines, dt)


def path_times(columns: list[TimeColumn], dt: float) -> Array:
    """Seconds from the first row."""
    best = max(map(_rank, columns))
    column, *rivals = [each for each in columns if _rank(each) == best]
    dates = [each for each in columns if each.numbers is None and times.are_dates(each.cells)]
    if column.numbers is None and dates and column is not dates[0]:
        stamps = map(" ".join, zip(dates[0].cells, column.cells, strict=True))
        lines = [Line(at.number, [stamp]) for at, stamp in zip(column.lines, stamps, strict=True)]
        column = column._replace(lines=lines)
    seconds = _seconds(column, dt)
    for rival in rivals:
        if not np.allclose(_seconds(rival, dt), seconds, rtol=0, atol=dt / 4):
            found = f"the columns {shown(column.heading)} and {shown(rival.heading)}"
            raise Fault(None, f"is ambiguous: {found} tell different times; keep one")
    for i in np.flatnonzero(np.diff(seconds) < 0):
        before, line = column.lines[i : i + 2]
        found = f"line {line.number} has the time {shown(line.cells[0])}"
        raise Fault(None, f"{found}, which goes backwards from {shown(before.cells[0])}; sort it")
    return seconds


def _rank(column: TimeColumn) -> int:
    """Times go before dates, those before counts, and those before a data frame's index."""
    heading = folded(without_unit(column.heading))
    if column.numbers is None:
        return 2 if times.are_dates(column.cells) else 3
    return 0 if heading in ("", "unnamed:0") else 1 if _COUNT.fullmatch(heading) else 4


def _seconds(column: TimeColumn, dt: float) -> Array:
    if column.numbers is None:
        _check_clocks(column)
        seconds = clock_seconds(column.lines, dt)
        return np.asarray(np.round(seconds - seconds[0], _DIGITS - 3))
    unit = times.unit_name(column.heading, column.unit)
    counts = _COUNT.fullmatch(unit or folded(without_unit(column.heading)))
    scale = times.SECONDS.get(unit) or (dt if counts else 1.0)
    return np.asarray(np.round((column.numbers - column.numbers[0]) * scale, _DIGITS))


def _check_clocks(column: TimeColumn) -> None:
    if times.are_dates(column.cells):
        return
    clocks = [clock for cell in column.cells if (clock := times.as_clock(cell))]
    if len(clocks) < len(column.lines):
        raise times.no_time(column.lines)
    if not any(clock[part] for clock in clocks for part in ("date", "half", "third", "fraction")):
        found = f"line {column.lines[-1].number} has the time {shown(column.cells[-1])}"
        raise Fault(
            None,
            f"is ambiguous: {found}, which may be hours and minutes, or minutes and seconds; "
            "write the times like 0:10:30",
        )
