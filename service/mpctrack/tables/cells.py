"""Splits delimited text into cells, whatever the delimiter."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile

from mpctrack.caps import MAX_LINES, MAX_VALUES
from mpctrack.faults import Fault, counted
from mpctrack.tables.text import decode

TOO_LARGE = f"is too large; keep to {MAX_LINES:,} lines and {MAX_VALUES:,} values"

_DELIMITERS = ";\t,| "  # the first wins a tie
_SAMPLE = 100  # lines that decide the delimiter
_SAMPLE_WIDTH = 2000  # characters of each
_NUMERIC = re.compile(r"[-+\u2212]?(?:[.,]?\d[\d.,]*(?:[ed][-+\u2212]?\d+)?|inf|infinity)", re.I)
_MISSING = re.compile(r"-?nan|n/?a|null|none|#[\w/]+[!?]|#n/[ad]|#nv|#{3,9}", re.I)
_FIGURE = re.compile(r'(?:^|[\s,;|"])[-+\u2212.]?\d[\d.]*(?:$|[\s,;|"eE])')
# Parts of these would pass for numbers between spaces or commas.
_STAMP = re.compile(
    r"\b(?:\d\d? [a-z]{3,9} |[a-z]{3,9}\.? \d\d?,? |\d\d?\.\d\d?\.)(?:19|20)\d\d\b"
    r"|\b\d\d? - \d\d?\b",
    re.I,
)
_COMMA_DECIMAL = re.compile(r"[-+\u2212]?\d+(?:,\d+)?(?:e[-+]?\d+)?", re.I)

_UNIT_APART = re.compile(r"(?<=\w) (\[[^\[\]\n]{0,40}\]|\([^()\n]{0,40}\))(?!\S)")
_ODD_UNIT = re.compile(r"[\[(]?1 ?/ ?[^\W\d].*|[\[(](?:-|1|%|\u00b0)[\])]|%|\u00b0")
_HEADER_CHARACTERS = 50_000  # room for the names of the largest loop


@dataclass(frozen=True)
class Line:
    number: int  # in the file, from 1
    cells: list[str]
    text: str = ""  # before it was split

    @property
    def is_remark(self) -> bool:
        return self.cells[0].startswith(("#", "%", "```")) and not _MISSING.fullmatch(self.cells[0])

    @property
    def has_number(self) -> bool:
        return not self.is_remark and any(map(is_numeric, self.cells))


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    """Words, as opposed to a number, a mistyped number or a marker for a missing one."""
    return not (re.match(r"\W*(?:\d|$)", cell) or is_numeric(cell) or _MISSING.fullmatch(cell))


def is_units(line: Line) -> bool:
    """Such as `s, m, rad/s^2`. A dash is no unit, but alone on a line it is a missing value."""
    filled = [cell for cell in line.cells if cell]
    units = [cell for cell in filled if cell.strip("-\u2013\u2014")]
    return (bool(units) or len(filled) > 1) and all(
        (is_label(cell) or _ODD_UNIT.fullmatch(cell)) and not re.search(r"[.,]\d", cell)
        for cell in units
    )


def header_splits(line: Line) -> list[list[str]]:
    """Its cells by each delimiter. numpy.savetxt writes a header as a remark, just as typed."""
    text = re.sub(r"^\s*[#%]+", "", line.text[:_HEADER_CHARACTERS]).strip()
    return [split.cells for delimiter in _DELIMITERS for split in _split(text, delimiter)]


def closed_up(lines: list[Line]) -> list[Line]:
    """Without empty cells, if those come of lining the columns up with several tabs."""
    if not any("\t\t" in line.text for line in lines):
        return lines
    closed = [replace(line, cells=[cell for cell in line.cells if cell]) for line in lines]
    if len({len(line.cells) for line in closed}) > 1:
        return lines
    # A spreadsheet writes as many tabs on each line, so its holes are missing values.
    is_grid = len({line.text.count("\t") for line in lines}) == 1
    holes = {tuple(map(bool, line.cells)) for line in lines}
    is_aligned = any(len({_starts(line, stop) for line in lines}) == 1 for stop in (4, 8))
    return lines if is_grid and len(holes) > 1 and not is_aligned else closed


def _starts(line: Line, tab_stop: int) -> tuple[int, ...]:
    """Where an editor shows its words."""
    return tuple(word.start() for word in re.finditer(r"\S+", line.text.expandtabs(tab_stop)))


def readings(data: bytes) -> list[list[Line]]:
    """The lines that are not blank, split into cells.

    There are two readings if lines such as `0,25` could be two columns or, second, just one.
    """
    text = decode(data)
    if text.count("\n") > MAX_LINES or sum(map(text.count, ";\t,|")) > MAX_VALUES:
        raise Fault(None, TOO_LARGE)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to state the delimiter
        return [_split(text[declared.end() - 1 :], declared[1])]
    sample = [line[:_SAMPLE_WIDTH] for line in text.split("\n") if line.strip()][-_SAMPLE:]
    delimiter = max(_DELIMITERS, key=lambda candidate: _rank(sample, candidate))
    lines = _split(text, delimiter)
    if delimiter == ",":
        whole = _split(text, ";")
        pairs = dropwhile(lambda p: any(map(is_label, p[0].cells)), zip(lines, whole, strict=False))
        numbers = [(line, other) for line, other in pairs if line.has_number]
        if any(len(line.cells) > 1 for line, _ in numbers) and all(
            _COMMA_DECIMAL.fullmatch(other.cells[0]) for _, other in numbers
        ):
            return [lines, whole]
    return [lines]


def check_width(lines: Sequence[Line], model: Line) -> None:
    for line in lines:
        if len(line.cells) != len(model.cells):
            raise Fault(
                None,
                f"line {line.number} has {counted(len(line.cells), 'value')}, but line "
                f"{model.number} has {len(model.cells)}; give every line one value per column",
            )


def check_gaps(data: bytes, after: int = 0, last: int | None = None) -> None:
    """Within a table of one column, `""` is a missing value and not a blank row.

    It looks at the lines that follow the one numbered `after`, up to `last`.
    """
    between = decode(data).split("\n")[after:last]
    if '""' in between:
        number = after + 1 + between.index('""')
        raise Fault(None, f"line {number} has an empty cell; fill it in, or remove it")


def _rank(sample: list[str], delimiter: str) -> tuple[bool, int, bool]:
    """A semicolon or a bar is in no number or time, so one in each of the last rows settles it."""
    rows = [
        re.sub(r'"[^"]*"', "", line).rstrip("; ") for line in sample[-3:] if re.search(r"\d", line)
    ]
    is_in_all = bool(rows) and all(delimiter in row for row in rows)
    return is_in_all and delimiter in ";|", _score(sample, delimiter), is_in_all


def _score(sample: list[str], delimiter: str) -> int:
    """Cells that look like numbers, less those that do not, on the lines that hold figures."""
    score = 0
    for text in sample:
        line = _STAMP.sub("date", text)
        pieces = line.split() if delimiter == " " else line.split(delimiter)
        if delimiter == ",":  # a quoted cell may hold a decimal comma
            pieces = re.sub(r'"[^"]*"', _with_point, line).split(",")
        cells = [cell for piece in pieces if (cell := _trimmed(piece).strip('"'))]
        if _FIGURE.search(line):
            numbers = sum(map(is_numeric, cells))
            words = len(cells) - numbers
            score += 2 * numbers - (words if numbers and words <= numbers + 2 else 3)
            score -= 2 * sum(cell.endswith(",") for cell in cells)
    return score


def _with_point(quoted: re.Match[str]) -> str:
    return quoted[0].replace(",", ".") if quoted[0].count(",") == 1 else quoted[0]


def _split(text: str, delimiter: str) -> list[Line]:
    texts = text.split("\n")
    if delimiter == " ":
        text = re.sub(r"[^\S\n]+", " ", text).replace("\n ", "\n").lstrip(" ")
        text = _UNIT_APART.sub(lambda unit: unit[1].replace(" ", ""), text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines, room = [], MAX_VALUES
    try:
        for row in reader:
            if (room := room - len(row)) < 0:
                raise Fault(None, TOO_LARGE)
            cells = [_trimmed(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                lines.append(Line(reader.line_num, cells, texts[reader.line_num - 1]))
    except csv.Error as error:
        raise Fault(None, f"line {reader.line_num} cannot be split ({error}); mend it") from None
    return lines


def _trimmed(cell: str) -> str:
    """Also without the semicolon that ends a row in MATLAB."""
    return cell.replace("\u200b", "").strip().removesuffix(";")
