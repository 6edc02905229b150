"""The top-level definitions of a C file."""

import re
from collections import Counter
from collections.abc import Iterable

NAME = "@"  # stands for a definition's own name

_WORD = re.compile(r"(?<![\w.])(?<!->)[A-Za-z_]\w*")


def words(code: str) -> list[str]:
    """The identifiers, but for members of structs."""
    return _WORD.findall(code)


class Definitions:
    """Equal ones are made once. Each comes after those that it uses."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._taken: Counter[str] = Counter()

    def add(self, stem: str, code: str) -> str:
        """Returns its name, which ends in a number and so is no variable's or public function's."""
        if code not in self._names:
            self._taken[stem] += 1
            self._names[code] = f"{stem}_{self._taken[stem]}"
        return self._names[code]

    def used_by(self, users: Iterable[str]) -> dict[str, str]:
        """By name, those that this code needs."""
        needed, kept = {word for code in users for word in words(code)}, {}
        for code, name in reversed(self._names.items()):
            if name in needed:
                kept[name] = code.replace(NAME, name)
                needed.update(words(code))
        return dict(reversed(kept.items()))
