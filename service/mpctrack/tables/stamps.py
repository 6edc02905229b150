"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from dateutil import parser, tz

from mpctrack.faults import Fault, listed, shown
from mpctrack.model.arrays import Array

HOUR, DAY = 3600, 86400
_DATE = re.compile(
    r"(?:[a-z]{2,9}\.?,? )?"
    r"(?:\d{1,4}[-/. ] ?\w{1,9}\.?[-/. ] ?\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4})",
    re.I,
)
_CLOCK = re.compile(
    r"(?P<date>[^:]{0,40}?[ t_-])??(?P<first>\d{1,4}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:[.,:](?P<fraction>\d{1,12}))? ?(?:(?P<half>[ap])\.? ?m\.?)? ?"
    r"\(?(?P<zone>z|[a-z]{3,4})?\)? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)? ?(?:\[[\w/+-]+\]|[a-z]{3,4})?",
    re.I,
)
_RESPELT = [
    (re.compile(pattern, re.I), spelling)
    for pattern, spelling in {
        r"^(\d\d?)(?::00)? ?[-\u2013] ?\d\d?$": r"\1:00:00",  # the hours of a tariff
        r"^(\d\d?:\d\d) ?[-\u2013] ?\d\d?:\d\d$": r"\1:00",
        r"^(.*:.*?) (?:[-\u2013]|to) .*:.*": r"\1",  # an interval stands for its start
        r"^(\d{4})(\d\d)(\d\d)[t_ -]?(\d\d)(\d\d)(\d\d)?": r"\1-\2-\3 \4:\5:\6",  # ISO 8601, basic
        r"(:\d\d):(?!\d)": r"\1",
        r"^(\S+[ t])(\d\d?)[.-](\d\d)[.-](\d\d)\b(?!:)": r"\1\2:\3:\4",
        r"^((?:\S+ )?\d\d?) ?([ap]\.?m\.?)$": r"\1:00 \2",
    }.items()
]
_ELAPSED_DAYS = re.compile(r"(\d+) ?d(?:ays?)?,?", re.I)
_OFFSETS = {
    name: hours
    for hours, names in {
        -8: "PST", -7: "PDT MST", -6: "MDT CST", -5: "CDT EST", -4: "EDT", 0: "Z UTC GMT WET",
        1: "BST WEST CET MEZ", 2: "CEST MESZ EET", 3: "EEST", 10: "AEST", 11: "AEDT", 12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
# One zone for each rule of daylight saving time that is in wide use.
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


class Reading(NamedTuple):
    """One way to understand a column of times."""

    seconds: Array
    note: str
    tick: float = 0  # seconds in the last digit of a clock


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def as_clock(cell: str) -> re.Match[str] | None:
    text = " ".join(cell[:200].split())
    if not re.search(r":.* - |^\d+:\d+-", text) and (clock := _CLOCK.fullmatch(text)):
        return clock
    for pattern, spelling in _RESPELT:
        text = pattern.sub(spelling, text)
    return _CLOCK.fullmatch(text)


def stamp_readings(cells: Sequence[str]) -> list[Reading]:
    """Each cell is a clock time, a date, or both. The likeliest reading comes first."""
    clocks = [as_clock(cell) or as_clock(f"{cell} 0:00") for cell in cells]
    found = [clock for clock in clocks if clock]
    dates = [(clock["date"] or "").rstrip("Tt_-, ") for clock in found]
    zones = _zones(found)
    if any(dates) and not any(map(_ELAPSED_DAYS.fullmatch, set(dates))):
        seconds, tick = _times_of_day(found, 60)
        return [
            _across_clock_changes(
                Reading(days * DAY + seconds - zones, note, tick), bool(zones.any())
            )
            for days, note in _days(dates)
        ]
    days = np.array([int(m[1]) if (m := _ELAPSED_DAYS.fullmatch(d)) else 0 for d in dates])
    units = {60: "hours and minutes", 1: "minutes and seconds"}
    if any(clock["third"] or clock["half"] for clock in found):
        units = {60: "clock times"}
    elif any(clock["fraction"] for clock in found):
        del units[60]
    readings = []
    for unit, note in units.items():
        seconds, tick = _times_of_day(found, unit)
        seconds = _unwrapped(seconds - zones + days * DAY, DAY if unit == 60 else HOUR)
        readings.append(Reading(seconds, note, tick))
    return readings


def _times_of_day(clocks: list[re.Match[str]], unit: int) -> tuple[Array, float]:
    """And the clock's tick. `unit` is the seconds in the second field."""
    seconds = []
    for clock in clocks:
        first, fraction = int(clock["first"]), float(f"0.{clock['fraction'] or 0}")
        if clock["half"]:
            first = first % 12 + 12 * (clock["half"].lower() == "p")
        last = int(clock["third"]) + fraction if clock["third"] else fraction * unit
        seconds.append((60 * first + int(clock["second"])) * unit + last)
    digits = max(len(clock["fraction"] or "") for clock in clocks)
    return np.array(seconds), (1 if any(clock["third"] for clock in clocks) else unit) / 10**digits


def _zones(clocks: list[re.Match[str]]) -> Array:
    """Each one's offset from UTC, as far as it matters."""
    if all(clock["sign"] or (clock["zone"] or "").upper() == "Z" for clock in clocks):
        offsets = (
            (HOUR * int(c["hours"] or 0) + 60 * int(c["minutes"] or 0))
            * (1 - 2 * (c["sign"] == "-"))
            for c in clocks
        )
        return np.array(list(offsets), float)
    names = [(clock["zone"] or "").upper() for clock in clocks]
    if len(set(names)) == 1 or "" in names:
        return np.zeros(len(clocks))
    if unknown := sorted(set(names) - set(_OFFSETS)):
        found = f"has times in several zones, and {listed(unknown)} is not known"
        raise Fault(None, f"{found}; write offsets, as in 10:30:00+02:00")
    return np.array([HOUR * _OFFSETS[name] for name in names], float)


def _unwrapped(seconds: Array, period: int) -> Array:
    """A clock that goes back by more than half its dial has gone round, unless it shows more."""
    if seconds.max() > period:
        return seconds
    steps = np.diff(seconds, prepend=seconds[0])
    way = -1 if np.sign(steps).sum() < -1 else 1  # the newest row may come first
    return np.asarray(seconds + way * period * np.cumsum(way * steps < -period / 2))


def _days(dates: list[str]) -> list[tuple[Array, str]]:
    """For each order of day and month that fits: the day numbers. The shortest log comes first.

    An order in which each day follows the last leaves no doubt.
    """
    distinct, found = list(dict.fromkeys(dates)), []
    orders = [
        ("day first", True, False),
        ("month first", False, False),
        ("year first", False, True),
    ]
    if re.match(r"\d{4}", distinct[0]) or re.search(r"[^\W\d]{3}", distinct[0]):
        orders = [("", False, False)]
    elif "." in distinct[0]:
        orders = orders[:1]
    for name, dayfirst, yearfirst in orders:
        with suppress(ValueError, OverflowError):
            known = {d: parser.parse(d, dayfirst=dayfirst, yearfirst=yearfirst) for d in distinct}
            # The parser takes another order when the one asked for does not fit.
            field = "day" if dayfirst else "year" if yearfirst else "month"
            leads = ((re.search(r"\d+", d), getattr(day, field) % 100) for d, day in known.items())
            if not name or all(lead and int(lead[0]) == value for lead, value in leads):
                days = np.array([known[date].toordinal() for date in dates], float)
                found.append((days, f"dates, {name}".rstrip(", ")))
    if not found:
        sample = shown(distinct[0]) + f" to {shown(distinct[-1])}" * (len(distinct) > 1)
        raise Fault(None, f"has dates that cannot be read, {sample}; write them like 2024-03-31")
    found.sort(key=lambda option: np.ptp(option[0]))
    return found[:1] if len(np.unique(found[0][0])) > np.ptp(found[0][0]) else found


def _across_clock_changes(reading: Reading, has_zones: bool) -> Reading:
    """Local times repeat an hour when summer time ends, and skip one when it begins."""
    way = -1 if np.sign(np.diff(reading.seconds)).sum() < -1 else 1
    seconds = reading.seconds[::way]
    steps = np.diff(seconds)
    if has_zones or not (steps > 0).any():
        return reading
    usual, shifts = np.median(steps[steps > 0]), np.zeros(len(seconds))
    is_even = np.mean(np.abs(steps[steps != 0] - usual) < usual / 4) > 0.5 and len(steps) > 2
    zones = [tz.gettz(name) for name in _ZONES]

    def moment(at: float) -> datetime:
        return datetime.min + timedelta(seconds=at - DAY)

    back = (steps < 0) & (steps >= -HOUR) | (is_even & (np.abs(steps - usual + HOUR) < usual / 4))
    ahead = is_even & (np.abs(steps - usual - HOUR) < min(usual / 2, HOUR / 4))
    if np.count_nonzero(steps < 0) < len(steps) / 4 + 1:  # or else the rows are in no order
        for i in np.flatnonzero(back | ahead).tolist():
            if shifts[np.abs(seconds - seconds[i]) < DAY].any():
                continue
            if back[i] and any(tz.datetime_ambiguous(moment(seconds[i + 1]), z) for z in zones):
                shifts[i + 1] = HOUR
            middle = moment((seconds[i] + seconds[i + 1]) / 2)
            if ahead[i] and not all(tz.datetime_exists(middle, zone) for zone in zones):
                shifts[i + 1] = -HOUR
    note = reading.note + ", across a change of summer time" * bool(shifts.any())
    return Reading((seconds + np.cumsum(shifts))[::way], note, reading.tick)
