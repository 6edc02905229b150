"""Samples a path, which is joined by straight lines."""

import math

import numpy as np

from mpctrack.caps import MAX_PATH
from mpctrack.config.references.entries import implied
from mpctrack.config.references.varying import Lists
from mpctrack.config.schema.references import PathReference
from mpctrack.faults import Fault, counted
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.plant import Plant
from mpctrack.model.schedule import Schedule

_ROUNDING = 1e-6  # samples


def sampled(given: PathReference, plant: Plant) -> tuple[Array, Mask, Schedule | None]:
    """A row for each sample up to the last time, and the signals that are given. Zones and prices
    are not joined: they hold from one time to the next."""
    lists = Lists(given, plant)
    lengths = lists.lengths
    if lists.first and not lengths:
        raise Fault(lists.first, "is constant; list its values along the path, or drop the kind")
    first, count = next(iter(lengths.items()), ("x", 1))
    if given.t is not None:
        first, count = "t", len(given.t)
    knots = np.arange(count, dtype=float) if given.t is None else _knots(given.t, plant.dt)
    for field, length in lengths.items():
        if length != count:
            found = f"has {counted(length, 'value')}, but {first} has {count}"
            raise Fault(field, f"{found}; give each signal one value for each time")

    # Where two knots share a time, the later one holds from then on.
    k = np.arange(math.ceil(knots[-1]) + 1)
    after = np.searchsorted(knots, k, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, count - 1)
    width = knots[right] - knots[left]
    share = np.divide(k - knots[left], width, np.zeros(len(k)), where=width > 0)[:, None]
    table, mask = np.tile(plant.origin, (len(k), 1)), implied(given, plant)
    for _, columns, values in lists.values:
        knotted = np.broadcast_to(values, (count, values.shape[-1]))
        table[:, columns] = knotted[left] + share * (knotted[right] - knotted[left])
        mask[columns] = True
    return table, mask, lists.schedule(table, mask, left, repeats=False)


def _knots(times: list[float], dt: float) -> Array:
    """The times in samples."""
    if not times:
        raise Fault("t", "is empty; give the times in seconds")
    for i in np.flatnonzero(np.diff(times) < 0):
        found = f"entry {i + 2} is {times[i + 1]:.12g}, after {times[i]:.12g}"
        raise Fault("t", f"goes backwards: {found}; put the times in increasing order")
    if times[0] < 0:
        raise Fault("t", f"begins at {times[0]:g}; count the seconds from the path's start")
    knots = np.array(times) / dt
    knots = np.where(abs(knots - np.rint(knots)) < _ROUNDING, np.rint(knots), knots)
    if knots[-1] > MAX_PATH:
        raise Fault(
            "t",
            f"ends at {times[-1]:g} s, which is {knots[-1]:.6g} samples of {dt:g} s; "
            f"the limit is {MAX_PATH:,}, so send the path in parts",
        )
    return np.asarray(knots)
