"""Reads the numbers of a table. One decimal mark, a point or a comma, holds for the whole file."""

import re
from collections.abc import Sequence

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array
from mpctrack.tables.columns import Ambiguous, Column

_ASCII = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "\uff0e": "."})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # its mark may be decimal, or group thousands
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d(?!\d)")
_NAMES = {".": "point", ",": "comma"}
_SWITCHED = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Notation:
    """How a file writes its numbers. `row` is one of its lines, and `mark` is given if known."""

    def __init__(self, columns: Sequence[Column], row: str, mark: str | None = None) -> None:
        self._proofs: dict[str, str] = {}  # for each mark, a value that can be read with it alone
        self._is_sure, votes = mark is not None, dict.fromkeys(_GRAMMARS, 0)
        self._uniform = 0  # columns in which every number has three digits after its mark
        for column in columns:
            marked = {
                _bare(cell): i for i, cell in enumerate(column.cells) if re.search("[.,]", cell)
            }
            self._uniform += bool(marked) and all(map(_EITHER.fullmatch, map(_bare, column.sample)))
            for cell, i in marked.items():
                marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                    self._is_sure |= "." in cell and "," in cell
                    if marks[0] not in self._proofs:
                        self._proofs[marks[0]] = column.where(i)
        self._has_semicolons = ";" in row.rstrip(";")
        self._has_commas = "," in re.sub(r'"[^"]*"', "", row) and not re.search("[;\t]", row)
        if not self._proofs and self._has_semicolons and self._uniform and "," in row:
            self._proofs[","], votes[","] = "its semicolons", 1
        self.mark = mark or max(votes, key=votes.__getitem__)

    def read(self, column: Column, lenient: bool = False) -> Array:
        """If `lenient`, a cell with no digit, such as `NaN` or `Bad`, is missing; `on` is 1."""
        other = "." if self.mark == "," else ","
        plain, values = str.maketrans({other: None, self.mark: "."}), {}
        for i, cell in enumerate(column.cells):
            if cell in values:
                continue
            if _GRAMMARS[self.mark].fullmatch(bare := _bare(cell)):
                values[cell] = float(bare.translate(plain))
            elif lenient and (
                cell.startswith("#") or "#" in cell[:4] or not re.search(r"\d", cell)
            ):
                values[cell] = _SWITCHED.get(cell.casefold(), np.nan)
            elif _GRAMMARS[other].fullmatch(bare):
                found = {self.mark: f"the mark is a {_NAMES[self.mark]}"} | self._proofs
                found[other] = column.where(i)
                mixed = f"{found['.']}, but {found[',']}"
                raise Fault(None, f"mixes decimal marks: {mixed}; use one of them")
            else:
                what = f"{shown(cell)}, which is not a number" if cell else "an empty cell"
                raise Fault(None, f"line {column.lines[i]} has {what}; write a plain number there")
        doubtful = [(cell, m[1]) for cell in values if (m := _EITHER.fullmatch(_bare(cell)))]
        for mark in () if self._is_sure else sorted({mark for _, mark in doubtful}):
            cells = [cell for cell, its in doubtful if its == mark]
            if self._is_open(mark, cells, [cell for cell in values if cell and mark not in cell]):
                raise Ambiguous(
                    f"{column.where(column.cells.index(cells[0]))}, where the {_NAMES[mark]} may "
                    "mark decimals or thousands",
                    "write every number with a decimal point and no thousands mark",
                    "--decimal . or --decimal ,",
                )
        return np.array([values[cell] for cell in column.cells])

    def _is_open(self, mark: str, cells: list[str], others: list[str]) -> bool:
        """Whether `cells` like 1.050 are in doubt, beside the `others` of their column."""
        crosses_a_thousand = any(map(_HUNDREDS.match, others))
        if self._proofs:
            return mark != self.mark and not crosses_a_thousand
        if mark == "," or self._has_commas:
            return mark == ","
        # Decimals are padded with zeros in every cell of a column, or in none.
        is_padded = any(cell.endswith("0") for cell in cells) if others else self._uniform < 2
        return crosses_a_thousand or (self._has_semicolons and is_padded)


def _bare(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.lower().translate(_ASCII))
