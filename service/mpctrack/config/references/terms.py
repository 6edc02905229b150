"""The zones, ramps and prices of a set-point. Each is None if the set-point has none."""

import numpy as np

from mpctrack.config.references.entries import entries
from mpctrack.config.schema.references import SetpointReference, Zone
from mpctrack.faults import Fault, dotted, suggestion
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.plant import Plant


def zones(given: SetpointReference, plant: Plant) -> Array | None:
    ends = np.outer([-np.inf, np.inf], np.ones(len(plant.signals)))
    for field, columns, value, _ in entries(given, plant):
        if isinstance(value, Zone):
            low, high = value.ends
            if value.min is None and value.max is None:
                raise Fault(field, "is a zone with no end; give min, max or both, or leave it out")
            if low > high:
                raise Fault(field, f"is an empty zone: min is {low:g}, and max only {high:g}")
            if low < high:  # else it is a plain value
                ends[:, columns.start] = low, high
    return ends if np.isfinite(ends).any() else None


def rates(given: SetpointReference, plant: Plant, named: Mask) -> Array | None:
    steps = np.full(len(plant.signals), np.inf)
    for name, rate in (given.ramp or {}).items():
        columns = [i for i in columns_of("ramp", name, plant) if named[i]]
        if not columns:
            remedy = f'give it a value or a zone inside "{plant.home(name)}"'
            raise Fault(dotted("ramp", name), f"has nowhere to go; {remedy}")
        steps[columns] = rate * plant.dt
    return steps if given.ramp else None


def prices(given: SetpointReference, plant: Plant) -> Array | None:
    each = np.zeros(len(plant.signals))
    for name, price in (given.prices or {}).items():
        each[columns_of("prices", name, plant)[-1]] = price
    return each if given.prices else None


def columns_of(key: str, name: str, plant: Plant) -> list[int]:
    """Two, if an output has the name of a state."""
    if name in plant.measured:
        raise Fault(dotted(key, name), "is a measured disturbance, which the loop cannot change")
    if name not in plant.signals:
        known = list(dict.fromkeys(plant.signals))
        raise Fault(dotted(key, name), f"is not a known signal; {suggestion(name, known)}")
    return [i for i, signal in enumerate(plant.signals) if signal == name]
