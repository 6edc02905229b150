"""The look-up tables of a plant of equations."""

import numpy as np

from mpctrack.config.plants.expressions import FUNCTIONS
from mpctrack.config.schema.plant import LookUpTable
from mpctrack.faults import Fault, counted, dotted
from mpctrack.model.equations import LookUp

_MOST_POINTS = 2000  # in all tables; each point is a few operations of every evaluation


def look_ups(tables: dict[str, LookUpTable]) -> dict[str, LookUp]:
    if (count := sum(len(table.x) for table in tables.values())) > _MOST_POINTS:
        raise Fault(
            "plant.tables",
            f"have {count:,} points, and the limit is {_MOST_POINTS:,}; leave out those that lie "
            "near the line between their neighbours",
        )
    return {name: _checked(name, table) for name, table in tables.items()}


def _checked(name: str, table: LookUpTable) -> LookUp:
    field, x, y = dotted("plant", "tables", name), table.x, table.y
    if name in FUNCTIONS:
        raise Fault(field, "has the name of a built-in function; rename it")
    if len(x) != len(y):
        raise Fault(
            f"{field}.y", f"has {counted(len(y), 'value')}, but x has {len(x)}; give one for each x"
        )
    if len(x) < 2:
        raise Fault(field, f"has {counted(len(x), 'point')}; give at least two")
    for i in np.flatnonzero(np.diff(x) <= 0):
        raise Fault(
            f"{field}.x",
            f"is not in order: entry {i + 2} is {x[i + 1]:.12g}, after {x[i]:.12g}; "
            "each must be greater than the one before",
        )
    return LookUp(tuple(x), tuple(y))
