"""Reads a log from a file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE, MAX_NAME_LENGTH
from mpctrack.errors import InputError
from mpctrack.faults import SURROGATE, Fault, listed, nearest, reported_as, shown
from mpctrack.identify.clock import Timing, signal_times
from mpctrack.identify.grid import on_grid
from mpctrack.identify.log import Log, Signal
from mpctrack.model.arrays import Array
from mpctrack.tables import times
from mpctrack.tables.columns import Ambiguous, Column
from mpctrack.tables.headings import Headings, without_unit
from mpctrack.tables.table import Table, read_table
from mpctrack.tables.text import read_bytes
from mpctrack.tables.units import legible


def read_log(
    file: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None = None,
    time: str | None = None,
    measured: Sequence[str] = (),
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Each signal is `COLUMN` or `NAME=COLUMN`. Raises `InputError`."""
    asked = [
        (words, role)
        for role, all_ in zip("uvy", (inputs, measured, outputs), strict=True)
        for words in all_
    ]
    names = [name for words, _ in asked for name in (words, words.partition("=")[2].strip())]
    headings = Headings([name for name in names if name and not name.isdecimal()])
    with reported_as(InputError, str(file)):
        try:
            table = read_table(read_bytes(file), headings.meanings, True, decimal, sheet)
            if not table.columns:
                raise Fault(None, "is empty; check that it was saved")
            if not table.columns[0].cells:
                raise Fault(
                    None, "has no rows of numbers below its header; give one for each sample"
                )
            columns, signals = zip(*(_signal(table, *each) for each in asked), strict=True)
            for n, (column, signal) in enumerate(zip(columns, signals, strict=True)):
                if column in columns[:n] or signal.name in (other.name for other in signals[:n]):
                    raise Fault(None, f"would give {shown(signal.name)} twice; name each once")
            told = Timing(dt, _find(table, time, any_one=True) if time else None, time_unit)
            seconds, note, doubts = signal_times(table, list(columns), len(outputs), told)
            values = [_values(table, column) for column in columns]
        except Ambiguous as fault:
            raise Fault(None, f"{fault}, or give {fault.option}") from None
        m, p = len(inputs), len(outputs)
        log = on_grid(
            signals[:m], signals[-p:], list(zip(seconds, values, strict=True)), signals[m:-p]
        )
        return replace(
            log, notes=(log.notes[0], note, *log.notes[1:]), doubts=(*doubts, *log.doubts)
        )


def _find(table: Table, name: str, any_one: bool = False) -> Column:
    """By its heading, with or without the unit, or by its number from 1."""
    columns, wanted = table.columns, Headings([name])
    alike = [column for column in columns if wanted.meanings(column.heading)]
    found = [column for column in alike if column.heading == name]
    found = found or [column for column in alike if without_unit(column.heading) == name] or alike
    if len(found) > 1 and not (any_one and found[0].lines is not found[1].lines):
        numbered = " and ".join(str(columns.index(column) + 1) for column in found)
        raise Fault(None, f"has {shown(name)} in columns {numbered}; give NAME=NUMBER for one")
    if found:
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(columns):
        return columns[int(name) - 1]
    known = [*dict.fromkeys(without_unit(column.heading) for column in columns if column.heading)]
    if not known:
        raise Fault(None, f"has no header; give each column by its number, as in {name}=2")
    hint = f"did you mean {shown(match)}? " if (match := nearest(name, known)) else ""
    raise Fault(None, f"has no column {shown(name)}; {hint}it has {listed([*map(shown, known)])}")


def _signal(table: Table, words: str, role: str) -> tuple[Column, Signal]:
    headings = {column.heading: column for column in table.columns}
    name, renames, heading = map(str.strip, words.partition("="))
    if not renames or words in headings:
        name, heading = without_unit(words) or words, words
    column = _find(table, heading)
    place = table.columns.index(column) + 1
    if name.isdecimal() and name not in headings:
        name = without_unit(column.heading) or f"{role}{name}"
    if not 0 < len(name) <= MAX_NAME_LENGTH or SURROGATE.search(name) or not name.isprintable():
        raise Fault(None, f"cannot name a signal {shown(name)}; give NAME={place} for it")
    unit = column.unit
    if role == "y":  # the daemon's history has its estimate under an output's own name
        column = headings.get(f"{column.heading}_measured", column)
    if times.are_stamps(column) and place < len(table.columns) and not table.columns[place].heading:
        column, unit = table.columns[place], ""  # a tag's name above both its times and its values
    return column, Signal(name, legible(unit)[:MAX_NAME_LENGTH])


def _values(table: Table, column: Column) -> Array:
    """NaN for one that is missing, or that a column of qualities beside it calls bad."""
    values = table.notation.read(column, lenient=True)
    place = table.columns.index(column)
    for beside in table.columns[place + 1 : place + 3]:
        if re.search("quality|status", beside.word) and beside.lines == column.lines:
            values[[cell.casefold().startswith("bad") for cell in beside.cells]] = np.nan
        elif any(map(str.isdigit, "".join(beside.sample))):
            break
    return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)
