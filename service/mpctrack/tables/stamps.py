"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.cells import Line
from mpctrack.tables.headings import folded

_HOUR, _DAY = 3600, 86400
_DATES = ("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_DATES_IN_WORDS = ("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y")


def unit_seconds(heading: str, unit: str) -> float | None:
    """By its unit, or by the last word of a heading such as `elapsed_ms`."""
    words = [unit] if unit else [times.unit_suffix(heading), re.split(r"[\s_/-]", heading)[-1]]
    return next(filter(None, (times.SECONDS.get(folded(word)) for word in words)), None)


def are_clocks(cells: Sequence[str]) -> bool:
    return 2 * sum(times.as_clock(cell) is not None for cell in cells) > len(cells)


def clock_seconds(column: Sequence[Line], dt: float | None) -> Array:
    """Each line has just the one cell. `dt` tells hours and minutes from minutes and seconds."""
    cells = [line.cells[0] for line in column]
    if times.are_dates(cells) and (days := _days(cells)) is not None:
        return days * _DAY
    clocks = [clock for cell in cells if (clock := times.as_clock(cell))]
    if len(clocks) < len(cells):
        line = next(line for line in column if not times.as_clock(line.cells[0]))
        found = f"line {line.number} has {shown(line.cells[0])} for its time"
        raise Fault(None, f"{found}; write every time as a number, or every one like 10:30:00.2")
    last_field = _last_field(clocks, dt)
    seconds = np.array([times.time_of_day(clock, last_field) for clock in clocks])
    days = _days([clock["date"] or "" for clock in clocks])
    if days is not None:
        return np.asarray(seconds + _DAY * days)
    return np.asarray(np.unwrap(seconds, period=_DAY if last_field == 60 else _HOUR))


def _last_field(clocks: list[re.Match[str]], dt: float | None) -> int:
    """The seconds in one unit of the second field."""
    if any(clock["date"] or clock["half"] or clock["third"] for clock in clocks):
        return 60
    if any(clock["fraction"] or int(clock["first"]) > 24 for clock in clocks):
        return 1
    if dt is None:
        found = f"{shown(clocks[-1][0])} may be hours and minutes, or minutes and seconds"
        raise Fault(None, f"is ambiguous: {found}; give --dt, or write the times like 10:30:00")
    steps = np.abs(np.diff([times.time_of_day(clock, 1) for clock in clocks]))
    return 60 if dt > 8 * steps[steps < _HOUR / 2].mean() else 1


def _days(dates: list[str]) -> Array | None:
    """From the first. Of the ways to read 01/02/2024, the one in which the log is shortest."""
    bare = {date: " ".join(re.findall(r"[^\W_]+", date.rstrip("Tt "))) for date in set(dates)}
    readings = []
    for form in _DATES + _DATES_IN_WORDS:
        with suppress(ValueError):
            readings.append({d: datetime.strptime(b, form).toordinal() for d, b in bare.items()})
    if not readings:
        return None
    day = min(readings, key=lambda days: max(days.values()) - min(days.values()))
    return np.array([day[date] - day[dates[0]] for date in dates], float)
