"""When each row of a log was taken."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpctrack.faults import Fault, shown
from mpctrack.identify.table import Table
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.cells import Line
from mpctrack.tables.headings import folded, without_unit
from mpctrack.tables.stamps import are_clocks, clock_seconds, unit_seconds

_COUNTER = re.compile(r"k|n|i|no\.?|#|samples?|scan|steps?|index|row|unnamed:0")
_PERIOD = re.compile(r"ts|dt|sampl(?:e|ing)(?:time|period|interval)")
_TIME_WORD = re.compile(r"time|elapsed|epoch|clock|stamp|zeit|temps|tiempo")
_MOST_RUNS = 8
_JITTER = 0.45  # samples by which a time may be off, with every row still a sample
_ROUNDING = 0.005  # by which a period is changed to give it fewer digits


@dataclass(frozen=True)
class Clock:
    rows: NDArray[np.intp]  # indices, in the order of time
    times: Array  # seconds
    period: float  # seconds
    note: str
    doubts: tuple[str, ...] = ()


def read_clock(table: Table, signals: list[int], named: str | None, dt: float | None) -> Clock:
    """`named` is the column of times, if it is known. `dt` is the period of rows that have none."""
    others = [i for i in range(len(table.headings)) if i not in signals]
    words = {i: folded(without_unit(table.headings[i])) for i in others}
    counter = next((i for i in others if _COUNTER.fullmatch(words[i]) and _rises(table, i)), None)
    column = table.find(named) if named else _time_column(table, words)
    counts = np.arange(len(table.rows), dtype=float)
    if counter is not None:
        counts = table.values([counter])[0]
    if column is not None:
        stamps = _seconds(table, column, dt)
        if not named and counter is not None and "solve_us" in table.headings:
            return _of_history(counts, stamps, dt)
        return _ordered(stamps, f"times from {shown(table.headings[column] or column + 1)}")
    for i in others:
        if not dt and _PERIOD.fullmatch(words[i]) and (period := table.values([i])[0, 0]) > 0:
            period *= unit_seconds(table.headings[i], table.units[i]) or 1
            return _ordered(counts * period, f"period from {shown(table.headings[i])}")
    unknown = (
        "the log has no time column, so its rows are taken to be 1 s apart; if they are not, "
        "give --dt, or name the column with --time",
    )
    return _ordered(counts * (dt or 1), "no time column", () if dt else unknown)


def _time_column(table: Table, words: dict[int, str]) -> int | None:
    """A clock, or else a column that rises under a heading that may mean time."""
    for i in words:
        if are_clocks(_sample(table, i)):
            return i
    for i, word in words.items():
        heading = table.headings[i]
        is_named = word and times.is_time(heading) and not _COUNTER.fullmatch(word)
        if is_named and word != "ts" and any(re.search(r"\d", c) for c in _sample(table, i)):
            return i
    for i, word in words.items():
        hints = _TIME_WORD.search(word), word == "ts", times.is_unit(table.units[i])
        if (any(hints) or times.is_unit(word)) and _rises(table, i):
            return i
    return None


def _sample(table: Table, column: int) -> list[str]:
    return [cell for row in table.rows[:50] if (cell := row.cells[column])]


def _rises(table: Table, column: int) -> bool:
    """Or falls, in a log with its newest row first."""
    if len(cells := _sample(table, column)) < 3 or not times.are_numbers(cells):
        return False
    steps = np.diff(table.values([column])[0])
    return bool(abs(np.nansum(np.sign(steps))) > 0.8 * np.count_nonzero(steps) > 8)


def _seconds(table: Table, column: int, dt: float | None) -> Array:
    """NaN for a row without a time."""
    heading, unit = table.headings[column], table.units[column]
    if not times.are_numbers([c for c in _sample(table, column) if re.search(r"\d", c)]):
        columns = range(len(table.headings))
        dated = [i for i in columns if i != column and times.are_dates(_sample(table, i) or [""])]
        lines = [
            Line(row.number, [" ".join(row.cells[i] for i in [*dated[:1], column]).strip()])
            for row in table.rows
            if row.cells[column]
        ]
        seconds = np.full(len(table.rows), np.nan)
        seconds[list(map(bool, table.cells(column)))] = clock_seconds(lines, dt)
        return seconds
    values: Array = table.values([column])[0]
    first, step = np.nanmedian(values), abs(np.nanmedian(np.diff(values)))
    if scale := unit_seconds(heading, unit):
        return values * scale
    if unit and not re.fullmatch("utc|gmt|unix|epoch|local", unit, re.I):
        found = f"has times in the unknown unit {shown(unit)}"
        raise Fault(None, f"{found}; give them in s, ms, min or h")
    for scale in (1e-3, 1e-6, 1e-9):  # since 1970
        if 1e9 < first * scale < 4e9:
            return values * scale
    is_serial_date = 36_000 < first < 60_000 and step < 1e-3  # a spreadsheet's days since 1900
    return values * (86400 if is_serial_date else 1)


def _of_history(counts: Array, stamps: Array, dt: float | None) -> Clock:
    """The daemon's own history counts samples, which a simulated plant may run faster than time."""
    steps = np.diff(counts)
    pace = _rounded(float(np.median(np.diff(stamps)[steps > 0] / steps[steps > 0])), 0.03)
    doubts: tuple[str, ...] = ()
    if dt and abs(pace / dt - 1) > 0.1:
        doubts = (f"samples are taken to last {dt:g} s, but the history's clock gives {pace:g} s",)
    note = "samples from 'k'" + ("" if dt else "; if the plant was simulated, give its --dt")
    return _ordered(counts * (dt or pace), note, doubts)


def _ordered(stamps: Array, note: str, doubts: tuple[str, ...] = ()) -> Clock:
    rows = np.flatnonzero(np.isfinite(stamps))
    if np.sign(np.diff(stamps[rows])).sum() < -0.5 * np.count_nonzero(np.diff(stamps[rows])):
        rows = rows[::-1]
    t = stamps[rows] - stamps[rows[:1]]
    steps = np.diff(t)
    if not (steps > 0).any():
        raise Fault(None, f"has {note} that never advance; name another column with --time")
    usual = float(np.median(steps[steps > 0]))
    resets = np.flatnonzero(steps < -5 * usual)
    if 0 < len(resets) < _MOST_RUNS and len(np.unique(t)) + len(resets) * 10 < len(t):
        steps[resets] = usual * len(t)  # the times overlap, so these are runs one after another
        t = np.concatenate([[0], np.cumsum(steps)])
        note += f", in {len(resets) + 1} runs"
    order = np.argsort(t, kind="stable")
    rows, t = rows[order], t[order] - t.min()

    index, distinct = np.arange(len(t)), np.flatnonzero(np.diff(t, prepend=-np.inf))
    is_coarse = len(distinct) < 0.9 * len(t)  # the clock ticks more slowly than the rows come
    slope, offset = np.polyfit(index, t, 1)
    if np.abs(t - offset - slope * index).max() < (0.6 * usual if is_coarse else _JITTER * slope):
        period = _rounded(slope, _ROUNDING)
        return Clock(rows, index * np.float64(period), period, note, doubts)
    if is_coarse:
        rows, t = (
            rows[: distinct[-1] + 1],
            np.interp(index[: distinct[-1] + 1], distinct, t[distinct]),
        )
    else:
        rows, t = rows[distinct], t[distinct]
    steps = np.diff(t)
    period = _rounded(float(steps[steps < 1.75 * np.median(steps)].mean()), 4 * _ROUNDING)
    return Clock(rows, t, period, note, doubts)


def _rounded(value: float, tolerance: float) -> float:
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - value) <= tolerance * abs(value))
