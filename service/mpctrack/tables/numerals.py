"""Reads the numbers of a table, with decimal points or with decimal commas."""

import re
from collections.abc import Sequence

from mpctrack.faults import Fault, shown
from mpctrack.tables.cells import Line

_ASCII = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NAMES = {".": "point", ",": "comma"}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def numbers(lines: Sequence[Line]) -> list[list[float]]:
    """One decimal mark holds for the whole table. A value that it leaves in doubt is refused."""
    cells = [(line.number, cell) for line in lines for cell in line.cells]
    mark = _decimal_mark(cells)
    table = str.maketrans({"." if mark == "," else ",": None, mark: "."})
    return [[float(_bare(cell).translate(table)) for cell in line.cells] for line in lines]


def _bare(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.lower().translate(_ASCII))


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    proof: dict[str, str] = {}  # for each mark, a value that can be read with it alone
    doubt: dict[str, str] = {}  # for each mark, a value such as 1,234 that it may group
    for number, cell in cells:
        bare = _bare(cell)
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(bare)]
        if not marks:
            found = f"has {shown(cell)}, which is not a number" if cell else "has an empty cell"
            raise Fault(None, f"line {number} {found}; write a plain number there")
        record, mark = (
            (proof, marks[0]) if len(marks) == 1 else (doubt, "," if "," in bare else ".")
        )
        if mark not in record and (len(marks) == 1 or mark in bare):
            record[mark] = f"line {number} has {shown(cell)}"
    if len(proof) == 2:
        raise Fault(None, f"mixes decimal marks: {proof['.']}, but {proof[',']}; use one of them")
    mark = next(iter(proof), ".")
    other = "." if mark == "," else ","
    if other in doubt and not any(mark in cell and other in cell for _, cell in cells):
        raise Fault(
            None,
            f"is ambiguous: {doubt[other]}, where the {_NAMES[other]} may mark decimals or "
            "thousands; write every number with a decimal point and no thousands mark",
        )
    return mark
