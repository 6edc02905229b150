"""Converts a column from the unit that a file states to its signal's."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from mpctrack.faults import Fault, shown
from mpctrack.model.arrays import Array

# Words, each with a small power. Pint would also work out sums such as 9**9**9.
_TERM = r"(?:[^\W\d]+|%|\u00b0[^\W\d]?)(?:\^-?\d)?"
_PLAIN = re.compile(rf"(?:{_TERM}|1)(?: ?[/*\u00b7 ] ?{_TERM}){{0,5}}")
_TEMPERATURE = re.compile(r"(?:\u00b0|o|deg(?:rees?)?)? ?([CF])", re.I)
_DIGITS = 13  # so that 300 mm is 0.3 m


def converted(values: Array, stated: list[str], wanted: str, name: str) -> Array:
    """`stated` is every unit that the file gives for the column. Any of them may be blank."""
    units, goal = sorted({unit for text in stated if (unit := _bare(text))}), _bare(wanted)
    if not goal or units in ([], [goal]):
        return values
    options = [_convert(values, unit, goal, name) for unit in units]
    if not np.array_equal(options[0], options[-1]):
        raise Fault(None, f"gives {name} in {' and in '.join(map(shown, units))}; keep one unit")
    return options[0]


def _bare(text: str) -> str:
    """Without brackets, and with every power written as ^2. A dash is no unit."""
    text = unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    text = text.replace("**", "^").replace("\u2212", "-")
    text = text.replace("\udcb0", "\u00b0").replace("\udcb5", "\u03bc")  # Windows' code page
    return re.sub(r"(?<=[^\W\d])(?=-?\d\b)", "^", text) if text.strip("-\u2013\u2014") else ""


def _convert(values: Array, unit: str, goal: str, name: str) -> Array:
    if unit == goal:
        return values
    source, target = _parsed(unit), _parsed(goal)
    registry = _registry()
    # Base units tell an angle from a plain number, which dimensions alone do not.
    if (
        None in (source, target)
        or len({registry.get_root_units(u)[1] for u in (source, target)}) > 1
    ):
        raise Fault(
            None,
            f"gives {name} in {shown(unit)}, which cannot be converted to its unit, "
            f"{shown(goal)}; write the column in {shown(goal)}",
        )
    result = registry.Quantity(values, source).m_as(target)
    return np.array([float(f"{value:.{_DIGITS - 1}e}") for value in result.tolist()])


def _parsed(unit: str) -> Any:
    """None for a unit that is unknown."""
    from pint import PintError

    if degrees := _TEMPERATURE.fullmatch(unit):  # not coulombs or farads
        unit = f"deg{degrees[1].upper()}"
    try:
        return _registry().parse_units(unit) if _PLAIN.fullmatch(unit) else None
    except (PintError, ValueError):
        return None


@cache
def _registry() -> Any:
    """It takes about a second to load, so only a file in other units pays for it."""
    from pint import UnitRegistry

    return UnitRegistry()


def time_unit(seconds: float) -> tuple[str, int]:
    """The largest unit of which that time is at least two, and its seconds."""
    units = ("d", 86400), ("h", 3600), ("min", 60)
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))


def duration(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{seconds / size:.3g} {name}"
