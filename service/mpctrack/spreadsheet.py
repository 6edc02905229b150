"""Headings for CSV files that people open in a spreadsheet."""

_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def as_text(name: str) -> str:
    """A spreadsheet takes a leading apostrophe to mean text, not a formula.

    Where the list separator is a semicolon or a tab, a cell can start after one of those too.
    """
    for separator in ";\t":
        first, *rest = name.split(separator)
        name = separator.join([first, *map(_quoted, rest)])
    return _quoted(name)


def _quoted(cell: str) -> str:
    return f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell


def distinct(title: str, taken: list[str]) -> str:
    while title in taken:
        title += "_"
    return title
