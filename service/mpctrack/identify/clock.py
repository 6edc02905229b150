"""When each row of a log was taken."""

import re
from dataclasses import dataclass

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.identify.grid import rounded
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.cells import is_numeric
from mpctrack.tables.columns import Column, has_figures
from mpctrack.tables.stamps import is_date
from mpctrack.tables.table import Table

_COUNTER = re.compile(r"n|i|no\.?|scan|row")  # beside those that every table may have
_PERIOD = re.compile(r"ts|dt|sampl(?:e|ing)(?:time|period|interval)")
_TIME_WORD = re.compile(r"time|elapsed|epoch|clock|stamp|zeit|temps|tiempo")
_MOST_RUNS = 8


@dataclass(frozen=True)
class Timing:
    """What the command was told of the times."""

    dt: float | None = None  # between rows that have none
    column: Column | None = None
    unit: str | None = None


def signal_times(
    table: Table, signals: list[Column], outputs: int, told: Timing
) -> tuple[list[Array], str, tuple[str, ...]]:
    """For each signal, its rows' seconds or NaN. Then how they were understood, and any doubts."""
    others = [column for column in table.columns if column not in signals]
    counter = next((c for c in others if _is_counter(c) and _rises(c)), None)
    counts = np.arange(len(signals[0].cells), dtype=float)
    if counter is not None and counter.lines is signals[0].lines:
        counts = table.notation.read(counter, lenient=True)
    clocks = _assigned(table, signals, others, told.column)
    if not clocks:
        period, note, doubts = _period(table, others, told.dt)
        if len({len(signal.cells) for signal in signals}) > 1:
            raise Fault(None, "has a row for each tag, but no times; head their column `time`")
        return [_in_order(counts * period)] * len(signals), note, doubts

    found = {clock: _seconds(clock, table, told) for clock in dict.fromkeys(clocks)}
    seconds, how = found[clocks[-1]]
    if not told.column and counter and any(column.heading == "solve_us" for column in others):
        return _of_history(counts, seconds, told.dt, len(signals))
    readings = [table.notation.read(signal, lenient=True) for signal in signals[-outputs:]]
    ordered = {clock: _in_order(seconds) for clock, (seconds, _) in found.items()}
    for clock, values in zip(clocks[-outputs:], readings, strict=True):
        ordered[clock] = _spread(ordered[clock], values)
    names = dict.fromkeys(shown(clock.heading or "") for clock in clocks)
    return [ordered[clock] for clock in clocks], f"times from {' and '.join(names)}: {how}", ()


def _assigned(
    table: Table, signals: list[Column], others: list[Column], named: Column | None
) -> list[Column]:
    """The column of times for each signal: its own if it has one, or else the likeliest."""
    likely = [
        column
        for column in others
        if (times.time_columns([column]) and not _is_counter(column) and column.word != "ts")
        or (_hints_at_time(column) and _rises(column))
    ]
    if named is not None:
        if not any(map(has_figures, named.cells)) and not times.are_stamps(named):
            raise Fault(None, f"has no times under {shown(named.heading)}; name another column")
        dates = [c for c in likely if c is not named and times.are_stamps(c)][:1]
        likely = both if len(both := times.joined([*dates, named])) == 1 and dates else [named]
        likely = likely if likely[0].heading == named.heading else [named]
        if named.lines is signals[0].lines:
            return likely * len(signals)
        likely = [column for column in others if column.heading == named.heading]

    # Columns of times that stand together are one clock, of which the best is used.
    groups: list[tuple[int, list[Column]]] = []
    for place, column in enumerate(table.columns):
        if column in likely and groups and table.columns[place - 1] in likely:
            groups[-1][1].append(column)
        elif column in likely:
            groups.append((place, [column]))
    clocks = {place: max(times.joined(group), key=_rank) for place, group in groups}
    best = max(map(_rank, clocks.values()), default=None)
    clocks = {place: clock for place, clock in clocks.items() if _rank(clock) == best}
    if not clocks:
        return []
    # Each tag's times stand before its values, unless the table begins with values.
    places = [table.columns.index(signal) for signal in signals]
    if min(clocks) > min(places):
        return [clocks[min((p for p in clocks if p > at), default=max(clocks))] for at in places]
    return [clocks[max(p for p in clocks if p < at)] for at in places]


def _rank(column: Column) -> tuple[bool, bool]:
    is_stamps = times.are_stamps(column)
    is_clock = is_stamps and not all(map(is_date, column.sample))
    return is_clock, is_stamps or _rises(column)


def _is_counter(column: Column) -> bool:
    return times.is_count(column) or bool(_COUNTER.fullmatch(column.word))


def _hints_at_time(column: Column) -> bool:
    is_unit = times.is_unit(column.unit) or times.is_unit(column.word)
    return is_unit or column.word == "ts" or bool(_TIME_WORD.search(column.word))


def _rises(column: Column) -> bool:
    """Or falls, in a log with its newest row first. Only the order of the digits is looked at."""
    cells = [cell.replace(",", ".") for cell in column.sample if is_numeric(cell)]
    values = [float(cell) for cell in cells if re.fullmatch(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", cell)]
    signs = np.sign(np.diff(values))
    return bool(abs(signs.sum()) > 0.8 * np.count_nonzero(signs) > 0.4 * (len(column.sample) - 1))


def _period(
    table: Table, others: list[Column], dt: float | None
) -> tuple[float, str, tuple[str, ...]]:
    """Of rows that have no times."""
    for column in others:
        if not dt and _PERIOD.fullmatch(column.word):
            period = table.notation.read(column, lenient=True)[0]
            if period > 0:
                scale = times.unit_seconds(column) or 1
                return period * scale, f"period from {shown(column.heading)}", ()
    unknown = (
        "the log has no time column, so its rows are taken to be 1 s apart; if they are not, "
        "give --dt, or name the column with --time",
    )
    return dt or 1, "no time column", () if dt else unknown


def _seconds(column: Column, table: Table, told: Timing) -> tuple[Array, str]:
    """NaN for a row without a time. And how the times were understood."""
    rows = [i for i, cell in enumerate(column.cells) if re.search(r"\d", cell)]
    readings = times.time_readings(column.taken(rows), table.notation, told.unit)
    if readings[0].note.startswith("dates"):  # they differ only in the length of some long gaps
        readings = readings[:1]
    elif told.dt and len(readings) > 1:  # the loop will run at about the pace of the rows
        paces = [np.ptp(reading.seconds) / len(rows) / told.dt for reading in readings]
        readings = [readings[np.abs(np.log(np.maximum(paces, 1e-9))).argmin()]]
    reading, seconds = times.only(readings, column.taken(rows)), np.full(len(column.cells), np.nan)
    if not np.ptp(reading.seconds):
        found = f"has times under {shown(column.heading)} that never advance"
        if len(rows) == len(column.cells) > 1:
            raise Fault(None, f"{found}; name another column with --time")
    seconds[rows] = reading.seconds
    return seconds, reading.note


def _of_history(
    counts: Array, stamps: Array, dt: float | None, signals: int
) -> tuple[list[Array], str, tuple[str, ...]]:
    """The daemon's own history counts samples, which a simulated plant may run faster than time."""
    steps = np.diff(counts)
    paces = np.diff(stamps)[steps > 0] / steps[steps > 0]
    pace = rounded(float(np.median(paces[paces > 0])), 0.03) if (paces > 0).any() else 1
    doubts: tuple[str, ...] = ()
    if dt and abs(pace / dt - 1) > 0.1:
        doubts = (f"samples are taken to last {dt:g} s, but the history's clock gives {pace:g} s",)
    note = "samples from 'k'" + ("" if dt else "; if the plant was simulated, give its --dt")
    return [_in_order(counts * (dt or pace))] * signals, note, doubts


def _in_order(seconds: Array) -> Array:
    """If the clock starts again and its times overlap, each run is put long after the last."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if np.sign(np.diff(seconds[rows])).sum() < -0.5 * np.count_nonzero(np.diff(seconds[rows])):
        rows = rows[::-1]
    t, steps = seconds[rows], np.diff(seconds[rows])
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    resets = np.flatnonzero(steps < -5 * usual)
    if 0 < len(resets) < _MOST_RUNS and len(np.unique(t)) + len(resets) * 10 < len(t):
        steps[resets] = usual * len(t)
        seconds = seconds.copy()
        seconds[rows] = t[0] + np.concatenate([[0], np.cumsum(steps)])
    return seconds


def _spread(seconds: Array, readings: Array) -> Array:
    """A clock that ticks more slowly than the readings come is spread evenly over its rows."""
    read = seconds[np.isfinite(seconds + readings)]
    rows = np.flatnonzero(np.isfinite(seconds))
    if not 1 < len(np.unique(read)) < 0.9 * len(read):
        return seconds
    rows = rows[::-1] if seconds[rows[-1]] < seconds[rows[0]] else rows
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    t, index = seconds[rows], np.arange(len(rows))
    ticks = np.flatnonzero(np.diff(t, prepend=-np.inf))
    line = np.polyval(np.polyfit(index, t - t[0], 1), index) + t[0]
    is_even = np.abs(t - line).max() < 0.6 * np.median(np.diff(t[ticks]))
    spread = seconds.copy()
    spread[rows] = line if is_even else np.interp(index, ticks, t[ticks], right=np.nan)
    return spread
