"""The lists of a path or a period: its values, the ends of its zones and its prices."""

from typing import Any, NamedTuple

import numpy as np

from mpctrack.config.references.entries import entries, samples
from mpctrack.config.references.terms import columns_of
from mpctrack.config.schema.references import Band, PathReference, PeriodicReference
from mpctrack.faults import Fault, dotted
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.plant import Plant
from mpctrack.model.schedule import Schedule


class _Zone(NamedTuple):
    field: str
    column: int
    low: Array
    high: Array


class Lists:
    """Each of them has an entry for each time, or is one number for all."""

    def __init__(self, given: PathReference | PeriodicReference, plant: Plant) -> None:
        self.values, self._signals = samples(given, plant), len(plant.signals)
        self._zones = [
            _Zone(field, columns.start, _ends(value.min, -np.inf), _ends(value.max, np.inf))
            for field, columns, value, _ in entries(given, plant)
            if isinstance(value, Band)
        ]
        self._prices = {
            columns_of("prices", name, plant)[-1]: np.array(price, float)
            for name, price in (given.prices or {}).items()
        }
        listed = {field: values[..., 0] for field, _, values in self.values}
        for zone in self._zones:
            listed |= {f"{zone.field}.min": zone.low, f"{zone.field}.max": zone.high}
        listed |= {dotted("prices", plant.signals[i]): each for i, each in self._prices.items()}
        self.first = next(iter(listed), None)  # field
        self.lengths = {field: len(each) for field, each in listed.items() if each.ndim}
        for field in (field for field, length in self.lengths.items() if not length):
            raise Fault(field, "is an empty list; give a number, or one for each time")

    def schedule(self, table: Array, given: Mask, held: Indices, repeats: bool) -> Schedule | None:
        """`held` has the entry in force at each sample. The zones are added to the values' `table`
        and to `given`."""
        if not (self._zones or self._prices):
            return None
        count = max(self.lengths.values(), default=1)
        ends = np.where(given, table[:, None], [[-np.inf], [np.inf]])
        for field, column, *bounds in self._zones:
            low, high = (np.broadcast_to(bound, count) for bound in bounds)
            if not (np.isfinite(low) | np.isfinite(high)).any():
                raise Fault(field, "is a zone with no end; give min, max or both, or leave it out")
            for i in np.flatnonzero(low > high):
                found = f"min is {low[i]:g}, and max only {high[i]:g}"
                raise Fault(field, f"is an empty zone at entry {i + 1}: {found}")
            rows = np.minimum(held, count - 1)
            ends[:, 0, column], ends[:, 1, column] = low[rows], high[rows]
            table[:, column], given[column] = np.clip(table[:, column], low[rows], high[rows]), True
        prices = np.zeros((len(held), self._signals))
        for column, each in self._prices.items():
            prices[:, column] = each[held] if each.ndim else each
        return Schedule(ends, prices, np.isin(range(self._signals), [*self._prices]), repeats)


def _ends(value: Any, absent: float) -> Array:
    ends = np.array(value, float)  # null becomes NaN
    return np.where(np.isnan(ends), absent, ends)
