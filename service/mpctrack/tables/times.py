"""Checks a reference's times, since rows at another rate would play too fast or too slowly."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.cells import Line, is_numeric
from mpctrack.tables.headings import folded, without_unit

_JITTER = 0.25  # samples by which a rounded time may be off
_HOUR, _DAY = 3600, 86400
SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nsec nanosec nanosecond": 1e-9,
        "us usec \u03bcs \u03bcsec microsec microsecond": 1e-6,
        "ms msec millis millisec millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": _HOUR,
        "d day": _DAY,
    }.items()
    for word in names.split()
    for name in (word, word + "s" * (len(word) > 1))
}
_NO_UNIT = re.compile(r"k|samples?|steps?|index|count|#|1|")
# An empty heading, or "Unnamed: 0", is the index of a data frame.
_PLAIN = re.compile(r"(?:t|time|timestamp|datetime|date)s?|k|samples?|steps?|index|unnamed:0|")
_WITH_UNIT = re.compile(
    r"(?:timestamp|datetime|time|t)(?:(?:[\s_-]+in)?[\s_/-]+(\w+)|(sec|ms))|(seconds?)"
)
_DATE = r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = re.compile(
    r"(?P<date>[^:]{0,40}?[ t])??(?P<first>\d{1,4}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:[.,](?P<fraction>\d{1,12}))? ?(?P<half>[ap]m)? ?"
    r"(?:z|[a-z]{3,4})? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.I,
)
_REMEDY = "or drop that column"


def is_time(heading: str) -> bool:
    return bool(_PLAIN.fullmatch(folded(without_unit(heading)))) or unit_suffix(heading) in SECONDS


def is_unit(text: str) -> bool:
    return folded(text).strip("[]()") in SECONDS


def holds_times(heading: str, cells: Sequence[str]) -> bool:
    """As opposed to notes, which may stand under `step`, or under no heading."""
    figures = sum(bool(re.match(rf"\W?\d|{_DATE}", cell, re.I) or as_clock(cell)) for cell in cells)
    return is_time(heading) and (figures > 0 if heading else 2 * figures >= len(cells))


def are_dates(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(_DATE, cell, re.I) for cell in cells)


def are_numbers(cells: Sequence[str]) -> bool:
    return all(map(is_numeric, cells)) and not are_dates(cells)  # as 01.02.2024 seems


def check_numbers(times: Array, column: Sequence[Line], heading: str, unit: str, dt: float) -> None:
    """`unit` is what a row of units says. Each line of `column` has just the one cell."""
    name = unit_name(heading, unit)
    # With no unit: seconds, samples or milliseconds.
    steps = [dt / SECONDS[name]] if name in SECONDS else [dt, 1, 1000 * dt]
    samples = np.arange(len(times))
    late = [np.abs((times - times[0]) / step - samples) > _JITTER for step in steps]
    _refuse_if_late(late, column, dt)


def unit_name(heading: str, unit: str) -> str:
    """A key of `SECONDS`, or else a word for a count, or nothing."""
    stated = heading.removeprefix(without_unit(heading)) or unit_suffix(heading) or unit
    name = folded(stated).strip("[]()")
    if name not in SECONDS and not _NO_UNIT.fullmatch(name):
        found = f"has times in the unknown unit {shown(stated.strip())}"
        raise Fault(None, f"{found}; give them in s, ms, min or h, {_REMEDY}")
    return name


def check_clocks(column: Sequence[Line], dt: float) -> None:
    """By the time of day alone, since a date such as 01/02/2024 has two meanings."""
    clocks = [clock for line in column if (clock := as_clock(line.cells[0]))]
    if len(clocks) < len(column):
        raise no_time(column)
    late = [_late(clocks, 60, _DAY, dt)]
    if not any(clock["date"] or clock["half"] or clock["third"] for clock in clocks):
        late.append(_late(clocks, 1, _HOUR, dt))  # 10:30 may be minutes and seconds
    _refuse_if_late(late, column, dt)


def check_dates(column: Sequence[Line], dt: float) -> None:
    """Dates alone show only that rows are not days apart."""
    dates = [line.cells[0] for line in column]
    if len(set(dates)) > 2 + len(dates) * dt / _DAY:
        changes = [date != dates[0] for date in dates]
        _refuse_if_late([np.array(changes)], column, dt)


def unit_suffix(heading: str) -> str:
    """The `ms` of `time_ms`."""
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", without_unit(heading)).casefold())
    return (match[1] or match[2] or match[3]) if match else ""


def as_clock(cell: str) -> re.Match[str] | None:
    return _CLOCK.fullmatch(" ".join(cell.split()))


def _late(clocks: list[re.Match[str]], last_field: int, wrap: int, dt: float) -> Array:
    """`last_field` is the seconds in the second of two fields; the clock restarts after `wrap`."""
    times = np.array([time_of_day(clock, last_field) for clock in clocks])
    off = (times - times[0] - dt * np.arange(len(times)) + wrap / 2) % wrap - wrap / 2
    digits = max(len(clock["fraction"] or "") for clock in clocks)
    tick = (1 if any(clock["third"] for clock in clocks) else last_field) / 10**digits
    # A clock that is coarser than the samples repeats itself, and is up to a tick off.
    room = max(_JITTER * dt, 0.999 * tick * bool((np.diff(times) == 0).any() and tick > dt))
    return np.asarray(np.abs(off) > room)


def time_of_day(clock: re.Match[str], last_field: int) -> float:
    first, fraction = int(clock["first"]), float(f"0.{clock['fraction'] or 0}")
    if clock["half"]:
        first = first % 12 + 12 * (clock["half"].lower() == "pm")
    whole = 60 * first + int(clock["second"])
    zone = _HOUR * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)
    zone *= -1 if clock["sign"] == "-" else 1
    if clock["third"]:
        return 60 * whole + int(clock["third"]) + fraction - zone
    return (whole + fraction) * last_field - zone


def no_time(column: Sequence[Line]) -> Fault:
    """Blames the first cell that is not of the kind that most are."""
    kinds = (is_numeric, as_clock, lambda cell: are_dates([cell]))
    line, *_ = min(
        ([line for line in column if not fits(line.cells[0])] for fits in kinds), key=len
    )
    found = f"has {shown(line.cells[0])} for its time" if line.cells[0] else "has no time"
    return Fault(
        None,
        f"line {line.number} {found}; write every time as a number, or every one like "
        f"10:30:00.2, and remove a line that is no sample, {_REMEDY}",
    )


def _refuse_if_late(late: list[Array], column: Sequence[Line], dt: float) -> None:
    """`late` marks the rows that are off, for each way to read the times."""
    if all(rows.any() for rows in late):
        line = column[max(int(rows.argmax()) for rows in late)]
        raise Fault(
            None,
            f"line {line.number} has the time {shown(line.cells[0])}, but each row must come "
            f"one sample ({dt:g} s) after the last; sort or resample the rows, {_REMEDY}",
        )
