"""Reads a log from a file of delimited text."""

from collections.abc import Sequence
from pathlib import Path

from mpctrack.caps import MAX_NAME_LENGTH
from mpctrack.errors import InputError
from mpctrack.faults import SURROGATE, Fault, counted, reported_as, shown
from mpctrack.identify.clock import read_clock
from mpctrack.identify.log import Log, Signal, on_grid
from mpctrack.identify.table import Table, read_table
from mpctrack.tables.headings import without_unit
from mpctrack.tables.text import read_bytes


def read_log(
    file: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None = None,
    time: str | None = None,
    measured: Sequence[str] = (),
) -> Log:
    """Each input and output is `COLUMN` or `NAME=COLUMN`. Raises `InputError`."""
    with reported_as(InputError, str(file)):
        asked = [*inputs, *measured, *outputs]
        names = [*asked, *(words.partition("=")[2].strip() for words in asked)]
        table = read_table(read_bytes(file), [name for name in names if name])
        found = [_signal(table, words, "u") for words in inputs]
        found += [_signal(table, words, "v") for words in measured]
        found += [_signal(table, words, "y") for words in outputs]
        columns, signals = [i for i, _ in found], tuple(signal for _, signal in found)
        for n, (i, signal) in enumerate(found):
            if i in columns[:n] or signal.name in (other.name for other in signals[:n]):
                raise Fault(None, f"would give {shown(signal.name)} twice; name each signal once")
        clock = read_clock(table, columns, time, dt)
        return on_grid(
            signals[: len(inputs)],
            signals[-len(outputs) :],
            clock.period,
            clock.times,
            table.values(columns)[:, clock.rows],
            (f"{counted(len(clock.rows), 'row')}, {clock.period:g} s apart", clock.note),
            clock.doubts,
            signals[len(inputs) : -len(outputs)],
        )


def _signal(table: Table, words: str, letter: str) -> tuple[int, Signal]:
    name, renames, heading = map(str.strip, words.partition("="))
    if not renames or words in table.headings:
        name, heading = without_unit(words) or words, words
    column = table.find(heading)
    if name.isdecimal() and name not in table.headings:
        name = without_unit(table.headings[column]) or f"{letter}{name}"
    # The daemon's history has an output's estimate under its name, and its reading beside that.
    if letter == "y" and (measured := f"{table.headings[column]}_measured") in table.headings:
        column = table.headings.index(measured)
    if not 0 < len(name) <= MAX_NAME_LENGTH or SURROGATE.search(name) or not name.isprintable():
        raise Fault(None, f"cannot name a signal {shown(name)}; give NAME={column + 1} for it")
    return column, Signal(name, table.units[column])
