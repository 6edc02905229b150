"""The names of a plant's signals, and their operating point."""

import unicodedata

from mpctrack.caps import MAX_INPUTS, MAX_MEASURED, MAX_OUTPUTS
from mpctrack.config.builtin import is_preset_unit
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import Axis, check_count, check_length, numbered
from mpctrack.faults import Fault, dotted, shown, suggestion, with_article

# By key of [plant]: the noun, the letter of default names, and how many there may be.
_KINDS = {
    "states": ("state", "x", None),
    "inputs": ("input", "u", MAX_INPUTS),
    "outputs": ("output", "y", MAX_OUTPUTS),
    "measured": ("measured disturbance", "v", MAX_MEASURED),
}


class NoEquilibrium(Fault):
    """The guess at an operating point leads to none."""


def named(table: PlantTable, key: str, count: int, origin: str) -> Axis:
    """The names under `key`, for the `count` signals that the key `origin` gives."""
    (noun, letter, most), names, field = _KINDS[key], getattr(table, key), f"plant.{key}"
    if most is not None:
        check_count(f"plant.{origin}", count, noun, most)
    if names is None:
        return Axis(noun, [f"{letter}{i + 1}" for i in range(count)])
    check_length(field, names, numbered(noun, count))
    for name in names:
        if name.isspace() or any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in name):
            raise Fault(field, f"has the name {shown(name)}; use visible text on one line")
        if names.count(name) > 1:
            raise Fault(field, f"has the name {shown(name)} twice; rename one")
    return Axis(noun, names)


def check_names(table: PlantTable, axes: dict[str, Axis]) -> None:
    """No name may mean two things, and `units` may use no other."""
    meanings: dict[str, str] = {}
    for key, axis in axes.items():
        for name in axis.names:
            other = meanings.setdefault(name, key)
            if other != key and (other, key) != ("states", "outputs"):
                both = " and ".join(with_article(axes[k].noun) for k in (other, key))
                field = f"plant.{key if getattr(table, key) else other}"
                raise Fault(field, f"makes {shown(name)} both {both}; rename one")
    for name, unit in (table.units or {}).items():
        field = dotted("plant", "units", name)
        if name not in meanings and not is_preset_unit(name, unit):
            raise Fault(field, f"is not a known signal; {suggestion(name, list(meanings))}")
        if not unit.isprintable():
            raise Fault(field, f"is {shown(unit)}; use visible text on one line")
