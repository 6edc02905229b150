"""Converts a column from the unit that a file states to its signal's."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from mpctrack.faults import SURROGATE, Fault, shown
from mpctrack.model.arrays import Array

# Words, each with a small power. Pint would also work out sums such as 9**9**9.
_TERM = r"(?:[^\W\d]+|%|\u00b0[^\W\d]?)(?:\^-?\d)?"
_PLAIN = re.compile(rf"(?:{_TERM}|1)(?: ?[/*\u00b7 ] ?{_TERM}){{0,5}}")
_TEMPERATURE = re.compile(r"(?:\u00b0|o|deg(?:rees?)?)? ?([CF])", re.I)
# Words that mean one thing in a plant, and another or nothing to Pint. A ton may be of three sizes.
_PLANT_WORDS = {"mt": "tonne", "ton": "?", "tons": "?", "pct": "percent", "lpm": "(l/min)"}
_CASELESS = "kW kWh kJ kPa kg kV kVA km Hz kHz bar mbar psi rpm W Wh"
_PLANT_WORDS |= {word.lower(): word for word in _CASELESS.split()}
# The bytes of these signs are the same in Windows' code pages for Latin scripts.
_LEGACY = str.maketrans(
    "\udcb0\udcba\udcb5\udcb2\udcb3\udc80", "\u00b0\u00b0\u00b5\u00b2\u00b3\u20ac"
)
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


def per_hour_of(heading: str, unit: str, name: str) -> float:
    """What turns a price of energy, such as EUR/MWh, into that of an hour of a signal's `unit`.

    A signal that is not stated to be a power takes the price as it stands.
    """
    energy = re.search(r"(?:/|per|_)[\s_]*([kmg]?)wh(?![a-z])", heading, re.I)
    if not energy or not re.fullmatch("[kmg]?w", _bare(unit), re.I):
        return 1
    priced = {"k": "kW", "m": "MW", "g": "GW", "": "W"}[energy[1].lower()]
    return float(_convert(np.ones(1), _bare(unit), priced, name)[0])


def legible(text: str) -> str:
    """A unit without its brackets, and with nothing that cannot be printed. A dash is no unit."""
    text = text.translate(_LEGACY).strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1]
    letters = ("?" if SURROGATE.match(c) else c if c.isprintable() else " " for c in text)
    return " ".join("".join(letters).split()) if text.strip("-\u2013\u2014") else ""


def _bare(text: str) -> str:
    """With every power written as ^2."""
    text = unicodedata.normalize("NFKC", legible(text).replace("\u00ba", "\u00b0"))
    text = text.replace("**", "^").replace("\u2212", "-")
    return re.sub(r"(?<=[^\W\d])(?=-?\d\b)", "^", text)


def _convert(values: Array, unit: str, goal: str, name: str) -> Array:
    from pint import PintError

    if unit == goal:
        return values
    source, target = _parsed(unit), _parsed(goal)
    registry = _registry()
    # Base units tell an angle from a plain number, which dimensions alone do not.
    roots = {None if u is None else registry.get_root_units(u)[1] for u in (source, target)}
    if len(roots) == 1 and None not in roots:
        with suppress(PintError):  # a difference of temperatures is no temperature
            result = registry.Quantity(values, source).m_as(target)
            return np.array([float(f"{value:.{_DIGITS - 1}e}") for value in result.tolist()])
    raise Fault(
        None,
        f"gives {name} in {shown(unit)}, which cannot be converted to its unit, "
        f"{shown(goal)}; write the column in {shown(goal)}",
    )


def _parsed(unit: str) -> Any:
    """None for a unit that is unknown."""
    from pint import PintError

    if degrees := _TEMPERATURE.fullmatch(unit):  # not coulombs or farads
        unit = f"deg{degrees[1].upper()}"
    if not _PLAIN.fullmatch(unit):
        return None

    def meant(word: re.Match[str]) -> str:
        return word[0] if word[0] == "mT" else _PLANT_WORDS.get(word[0].lower(), word[0])

    unit = re.sub(r"\b[nN][mM]\^3", "normal_cubic_metre", unit)
    unit = re.sub(r"[^\W\d]+", meant, unit)
    try:
        return None if "?" in unit else _registry().parse_units(unit)
    except (PintError, ValueError):
        return None


@cache
def _registry() -> Any:
    """It takes about a second to load, so only a file in other units pays for it."""
    from pint import UnitRegistry

    registry: Any = UnitRegistry()
    registry.define("normal_cubic_metre = [gas]")  # an amount of gas, and no volume
    return registry


def time_unit(seconds: float) -> tuple[str, int]:
    """The largest unit of which that time is at least two, and its seconds."""
    units = ("d", 86400), ("h", 3600), ("min", 60)
    return next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))


def duration(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{seconds / size:.3g} {name}"
