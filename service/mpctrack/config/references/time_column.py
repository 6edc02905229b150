"""What a table's time columns say: that its rows are one period, or when a path passes each.

In a schedule, which is `hourly`, 10:30 is half past ten.
"""

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.columns import Column
from mpctrack.tables.numerals import Notation
from mpctrack.tables.stamps import DAY, Reading, is_date

_JITTER = 0.25  # samples by which a rounded time may be off


def refuse_unless_periodic(column: Column, notation: Notation, dt: float, hourly: bool) -> None:
    """Each row must come one sample after the last, by some reading of the times."""
    readings = _readings(column, notation, dt, hourly)
    if readings[0].note == "numbers, in s" and not times.unit_seconds(column):
        bare = readings[0].seconds  # with no unit, they may also count samples or milliseconds
        readings += [Reading(bare * dt, ""), Reading(bare / 1000, "")]
    late = []
    for seconds, _, tick in readings:
        tick = DAY if all(map(is_date, column.cells)) else tick
        # A clock that is coarser than the samples repeats itself, and is up to a tick off.
        is_coarse = tick > dt and (np.diff(seconds) == 0).any()
        off = seconds - seconds[0] - dt * np.arange(len(seconds))
        late.append(np.abs(off) > (0.999 * tick if is_coarse else _JITTER * dt))
    if all(rows.any() for rows in late):
        row = max(int(rows.argmax()) for rows in late)
        raise Fault(
            None,
            f"line {column.lines[row]} has the time {shown(column.cells[row])}, but each row must "
            f"come one sample ({dt:g} s) after the last; sort or resample the rows, or drop that "
            "column",
        )


def path_times(columns: list[Column], notation: Notation, dt: float, hourly: bool) -> Array:
    """Seconds from the first row."""

    def elapsed(column: Column) -> Array:
        readings = _readings(column, notation, dt, hourly)
        # Nobody writes a path whose rows all come within one sample.
        long = [each for each in readings if np.ptp(each.seconds) >= dt]
        seconds = times.only(long or readings, column).seconds
        return np.asarray(np.round(seconds - seconds[0], 4 if seconds[0] > DAY else 9))

    best = max(map(_rank, columns))
    column, *rivals = [each for each in columns if _rank(each) == best]
    seconds = elapsed(column)
    for rival in rivals:
        if not np.allclose(elapsed(rival), seconds, rtol=0, atol=_JITTER * dt):
            found = f"the columns {shown(column.heading)} and {shown(rival.heading)}"
            raise Fault(None, f"is ambiguous: {found} tell different times; keep one")
    for i in np.flatnonzero(np.diff(seconds) < 0):
        found = f"line {column.lines[i + 1]} has the time {shown(column.cells[i + 1])}"
        remedy = "sort it, or give dates or hours beyond 24"
        raise Fault(None, f"{found}, which goes backwards from {shown(column.cells[i])}; {remedy}")
    return seconds


def _readings(column: Column, notation: Notation, dt: float, hourly: bool) -> list[Reading]:
    if times.is_count(column) and all(column.cells):
        return [Reading(notation.read(column) * (dt if column.word else 1), "numbers, in s")]
    return times.time_readings(
        column, notation, "h" if hourly and times.are_stamps(column) else None
    )


def _rank(column: Column) -> int:
    """Times go before dates, those before counts, and those before a data frame's index."""
    if times.are_stamps(column):
        return 2 if all(map(is_date, column.sample)) else 3
    return 0 if column.word in ("", "unnamed:0") else 1 if times.is_count(column) else 4
