"""Mistakes in a user's input, and the words to report them in."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from mpctrack.errors import Error

SURROGATE = re.compile("[\ud800-\udfff]")  # a byte that could not be decoded

_LISTED = 16

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60
_brief.maxlevel = 2


class Fault(Exception):
    """A mistake whose source is not yet known. `text` goes on from the name of the field."""

    def __init__(self, field: str | None, text: str) -> None:
        super().__init__(f"{field} {text}" if field else text)
        self.field = field


@contextmanager
def reported_as(error: type[Error], source: str = "") -> Iterator[None]:
    """Turn a fault into a public error that names the file it came from."""
    try:
        yield
    except Fault as fault:
        raise error(located(source, str(fault)), fault.field) from None


def located(source: str, message: str) -> str:
    return f"{source}: {message}" if source else message


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge integer"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, str):
        return _brief.repr(SURROGATE.sub("\ufffd", value))
    return " ".join(_brief.repr(value).split())


def dotted(*keys: str) -> str:
    """The name of a field. A key that would spoil a message is quoted."""
    return ".".join(key if key.isprintable() and 0 < len(key) <= 60 else shown(key) for key in keys)


def counted(count: int, noun: str) -> str:
    plural = "entries" if noun == "entry" else f"{noun}s"
    return f"{count} {noun if count == 1 else plural}"


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def listed(words: Sequence[str]) -> str:
    return ", ".join(words[:_LISTED]) + (", ..." if len(words) > _LISTED else "")


def nearest(word: str, known: Iterable[str]) -> str | None:
    folded = {option.casefold(): option for option in known}
    # In a name of one or two letters, a letter more or less makes another name, and no typo.
    alike = [k for k in folded if max(len(k), len(word)) > 2 or len(k) == len(word)]
    matches = difflib.get_close_matches(word[:200].casefold(), alike, n=1, cutoff=0.6)
    # One wrong letter in a name of two falls below the cutoff.
    matches = matches or [k for k in folded if len(k) == len(word) == 2 and k[0] == word[0].lower()]
    return folded[matches[0]] if matches else None


def suggestion(word: object, known: Sequence[str]) -> str:
    match = nearest(word, known) if isinstance(word, str) else None
    return f"did you mean {match!r}?" if match else f"use one of {listed(known)}"
