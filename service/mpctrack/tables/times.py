"""Finds the columns of times in a table, and the ways in which each can be understood."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.cells import is_numeric
from mpctrack.tables.columns import Ambiguous, Column, has_figures
from mpctrack.tables.headings import folded, without_unit
from mpctrack.tables.numerals import Notation
from mpctrack.tables.stamps import DAY, HOUR, Reading, as_clock, is_date, stamp_readings

SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nsec nanosec nanosecond": 1e-9,
        "us usec \u03bcs \u03bcsec microsec microsecond": 1e-6,
        "ms msec millis millisec millisecond": 1e-3,
        "s sec sek second": 1,
        "min minute": 60,
        "h hr hour std": HOUR,
        "d day": DAY,
    }.items()
    for word in names.split()
    for name in (word, word + "s" * (len(word) > 1))
}
# An empty heading, or "Unnamed: 0", is the index of a data frame.
_COUNT = re.compile(r"k|samples?|steps?|index|count|#|unnamed:0|")
_TIME = (
    r"(?:elapsed|run|unix|rel(?:ative)?|local)?(?:timestamp|datetime|time|date)"
    r"|elapsed|epoch|zeit|uhrzeit|datum|temps|tiempo"
)
_HEADING = re.compile(rf"(?:{_TIME}|t)s?|seconds?|minutes?|hours?|days?|millis")
_WITH_UNIT = re.compile(rf"(?:{_TIME})(?:in)?/?(\w+)|t(?:[\s_/-]+(?:in )?(\w+)|(sec|ms))")
_NO_UNIT = re.compile(r"1|utc.*|gmt.*|ces?t.*|local|unix|epoch|[ymdhs:/.]*[:/.][ymdhs:/.]*|")
_END = re.compile(r"(?:^|[\s_])(?:to|end|ende|until|bis)\b|^end|[a-z]End", re.I)
_SERIAL_DAYS = 36_526, 73_051  # a spreadsheet's numbers for the years 2000 to 2099
_EPOCH = 1e9, 4e9  # seconds since 1970, in about the same years
_UNIT_OPTION = "--time-unit"


def is_time(heading: str) -> bool:
    word = folded(without_unit(heading))
    return bool(_HEADING.fullmatch(word) or _COUNT.fullmatch(word) or _suffix(heading))


def is_unit(text: str) -> bool:
    return folded(text).strip("[]()") in SECONDS


def is_count(column: Column) -> bool:
    is_named = _COUNT.fullmatch(folded(column.unit) or column.word) or (
        _COUNT.fullmatch(column.word) and not is_unit(column.unit)
    )
    return bool(is_named) and not are_stamps(column)


def are_stamps(column: Column) -> bool:
    """Dates or clock times, as opposed to numbers or notes."""
    cells = column.sample
    stamps = (is_date(cell) or (not is_numeric(cell) and as_clock(cell)) for cell in cells)
    return 2 * sum(map(bool, stamps)) > len(cells)


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Those with dates or clock times, and those with figures under a heading that means time."""

    def holds_times(column: Column) -> bool:
        figures = sum(map(has_figures, column.sample))
        is_filled = figures > 0 if column.heading else 2 * figures > len(column.sample)
        return (is_time(column.heading) and is_filled) or are_stamps(column)

    return list(filter(holds_times, columns))


def joined(columns: list[Column]) -> list[Column]:
    """With a column of dates put before the clock times beside it, and with no intervals' ends."""
    found: list[Column] = []
    for column in columns:
        last = found[-1] if found else None
        if last and last.lines == column.lines and (both := _dated(last, column)):
            found[-1] = both
        elif not (last and _END.search(column.heading)):
            found.append(column)
    return found


def _dated(first: Column, second: Column) -> Column | None:
    def are_dates(column: Column) -> bool:
        return all(is_date(cell.removesuffix(" 00:00:00")) for cell in column.sample)

    dates, clocks = (first, second) if are_dates(first) else (second, first)
    cells = clocks.cells
    if _suffix(clocks.heading) in ("h", "hr", "hour", "hours") and all(map(str.isdecimal, cells)):
        cells = [f"{cell}:00" for cell in cells]
    clock = as_clock(next(filter(None, cells)))
    if not are_dates(dates) or not clock or clock["date"]:
        return None
    stamps, date = [], ""
    for day, cell in zip(dates.cells, cells, strict=True):
        date = day.removesuffix(" 00:00:00") or date  # it may be written only when it changes
        stamps.append(cell and f"{date} {m.string if (m := as_clock(cell)) else cell}")
    return replace(clocks, cells=stamps)


def unit_seconds(column: Column) -> float | None:
    """By its unit, or by the last word of a heading such as `elapsed_ms` or `TimeMin`."""
    unit = folded(column.unit).strip("[]()")
    if unit not in SECONDS and not (_NO_UNIT.fullmatch(unit) or _COUNT.fullmatch(unit)):
        found = f"has times in the unknown unit {shown(column.unit)}"
        raise Fault(None, f"{found}; give them in s, ms, min or h")
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", without_unit(column.heading))
    for word in (_suffix(column.heading), *map(folded, words[-1:])):
        unit = unit if unit in SECONDS else word
    return SECONDS.get(unit)


def time_readings(column: Column, notation: Notation, unit: str | None = None) -> list[Reading]:
    """The plausible ways to understand a column. `unit` is that of a clock's first field."""
    if are_stamps(column):
        for i, cell in enumerate(column.cells):
            if not (as_clock(cell) or is_date(cell)):
                raise _no_time(column, i)
        readings = stamp_readings(column.cells)
        stated = SECONDS.get(unit or "") or {"hh:mm": HOUR, "mm:ss": 60}.get(folded(column.unit))
        word = {HOUR: "hours", 60: "minutes"}.get(int(stated or 0), "")
        return [each for each in readings if each.note.startswith(word)] or readings
    for i, cell in enumerate(column.cells):
        if not has_figures(cell):
            raise _no_time(column, i)
    values = notation.read(column)
    if not np.isfinite(values).all():
        raise _no_time(column, int(np.isfinite(values).argmin()))
    if scale := SECONDS[unit] if unit else unit_seconds(column):
        name = next(
            name for name in ("ns", "us", "ms", "s", "min", "h", "d") if SECONDS[name] == scale
        )
        return [Reading(values * scale, f"numbers, in {name}")]
    return _bare_readings(column, values)


def only(readings: list[Reading], column: Column) -> Reading:
    """Refuses a column that can be understood in several ways."""
    if len(readings) == 1:
        return readings[0]
    ways = ", or ".join(reading.note for reading in readings)
    found = f"{column.where(-1)} for its time, which may be {ways}"
    if ways.startswith("dates"):
        raise Fault(None, f"is ambiguous: {found}; write dates like 2024-03-31")
    remedy = "write the times like 10:30:00, or state their unit, as in `time [s]`"
    option = "h or min" if are_stamps(column) else "s or d" if "days" in ways else "s"
    raise Ambiguous(found, remedy, f"{_UNIT_OPTION} {option}")


def _bare_readings(column: Column, values: Array) -> list[Reading]:
    """Numbers with no unit are seconds, unless their size or their pattern shows a calendar."""
    seconds, cells = Reading(values, "numbers, in s"), column.cells
    if all(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?", cell) for cell in cells):
        return stamp_readings([cell.ljust(14, "0") for cell in cells])
    for unit in ("s", "ms", "us", "ns"):
        if _EPOCH[0] < np.median(values) * SECONDS[unit] < _EPOCH[1]:
            return [Reading(values * SECONDS[unit], f"{unit} since 1970")]
    if _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]:
        digits = max(len(f"{value:.10f}".rstrip("0").partition(".")[2]) for value in values)
        # A day's digits round a time, so it is taken to the nearest that they can show.
        days = np.round(values * DAY, min(max(digits - 5, 0), 3))
        serial, step = Reading(days, "a spreadsheet's days"), np.median(np.abs(np.diff(values)))
        if step < 1 or column.word in ("date", "datum"):
            is_round = np.abs(days / 60 - np.rint(days / 60)).max() < 1 / 60
            return [serial] if step < 1e-3 or (digits > 4 and is_round) else [seconds, serial]
    is_padded = any(re.match(r"0\d", cell) for cell in cells)
    widths = {len(cell) for cell in cells}
    if widths <= {5, 6} or (is_padded and widths == {4}):
        clocks = [
            re.fullmatch(
                r"([01]?\d|2[0-4])([0-5]\d)([0-5]\d)", c.ljust(len(c) + 2 * (widths == {4}), "0")
            )
            for c in cells
        ]
        if all(clocks):
            (clock,) = stamp_readings([":".join(match.groups()) for match in clocks if match])
            clock = clock._replace(note="clock times without colons")
            as_number, as_time = (len(np.unique(np.diff(r.seconds))) for r in (seconds, clock))
            if is_padded or as_time < as_number:
                return [clock]
            if as_time == as_number and np.ptp(clock.seconds) != np.ptp(values):
                return [seconds, clock]
    return [seconds]


def _suffix(heading: str) -> str:
    """The `ms` of `time_ms`, if that is a unit of time."""
    name = unicodedata.normalize("NFKC", without_unit(heading)).casefold()
    if _HEADING.fullmatch(folded(name)):
        return name if name in SECONDS else ""
    match = _WITH_UNIT.fullmatch(name) or re.fullmatch(rf"(?:{_TIME})(?:in)?/?(\w+)", folded(name))
    word = next(filter(None, match.groups())).strip("_") if match else ""
    return word if word in SECONDS else ""


def _no_time(column: Column, row: int) -> Fault:
    found = f"{column.where(row)} for its time"
    return Fault(
        None,
        f"{found if column.cells[row] else f'line {column.lines[row]} has no time'}; write every "
        "time as a number, or every one like 10:30:00.2, and remove a line that is no sample",
    )
