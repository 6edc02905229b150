"""A column of a table, still as text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from mpctrack.faults import Fault, shown
from mpctrack.tables.headings import folded, unit_of, without_unit

_FIGURES = re.compile(r"(?!#)\W{0,3}\d")


class Ambiguous(Fault):
    """Two readings are plausible. `option` would settle it, for a command that has options."""

    def __init__(self, found: str, remedy: str, option: str) -> None:
        super().__init__(None, f"is ambiguous: {found}; {remedy}")
        self.option = option


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: list[str]
    lines: list[int]  # in the file, of each cell
    beneath: str = ""  # a unit in a row of units, or beside every number

    @property
    def word(self) -> str:
        """The heading, folded and without its unit."""
        return folded(without_unit(self.heading))

    @property
    def unit(self) -> str:
        return unit_of(self.heading) or self.beneath

    @property
    def sample(self) -> list[str]:
        """Some of the cells that are filled, from all along it."""
        filled = [cell for cell in self.cells if cell]
        return filled[:: 1 + len(filled) // 100]

    def where(self, row: int) -> str:
        return f"line {self.lines[row]} has {shown(self.cells[row])}"

    def taken(self, rows: Iterable[int]) -> Self:
        rows = list(rows)
        return replace(
            self, cells=[self.cells[i] for i in rows], lines=[self.lines[i] for i in rows]
        )


def has_figures(cell: str) -> bool:
    """It begins like a number or a time, though it may be mistyped."""
    return _FIGURES.match(cell) is not None
