"""One part of the report."""

from typing import NamedTuple

Rows = list[tuple[str, ...]]


class Section(NamedTuple):
    title: str
    rows: Rows
    advice: str = ""
    warning: str = ""  # for standard error
