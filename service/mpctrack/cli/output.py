"""How commands write to the terminal."""

import sys
from collections.abc import Sequence

from mpctrack.daemon.logs import printable


def complain(level: str, problem: object) -> None:
    print(f"{level}: {printable(str(problem))}", file=sys.stderr, flush=True)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
