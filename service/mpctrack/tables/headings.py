"""Matches the words above a column to the names of signals."""

import re
import unicodedata
from collections.abc import Sequence

# East Asian keyboards type wide brackets.
_UNIT = re.compile(r"\s*(?:[\[\uff3b]([^\[\]]*)[\]\uff3d]|[(\uff08]([^()]*)[)\uff09])$")
_LONGEST = 300  # characters; room for the longest name and its unit


def folded(heading: str) -> str:
    """Without regard to case, to the form of accents, or to how words are joined."""
    text = unicodedata.normalize("NFKC", heading[:_LONGEST]).casefold()
    return re.sub(r"[\s_-]+", "", text)


def without_unit(heading: str) -> str:
    """`p1 [m]` and `p1 (m)` are `p1`."""
    return _UNIT.sub("", heading[:_LONGEST])


def unit_of(heading: str) -> str:
    match = _UNIT.search(heading[:_LONGEST])
    return (match[1] or match[2] or "").strip() if match else ""


class Headings:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = set(names)
        self._folded: dict[str, list[str]] = {}
        for name in names:
            self._folded.setdefault(folded(name), []).append(name)

    def meanings(self, heading: str) -> list[str]:
        """The signals that a heading may stand for: just one if it is spelt exactly."""
        # Trying Windows' code page is no guess, since it counts only if it yields a known name.
        western = heading.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        for spelling in (heading, without_unit(heading), western, without_unit(western)):
            if spelling in self._names:
                return [spelling]
            if names := self._folded.get(folded(spelling)):
                return names
        return []
