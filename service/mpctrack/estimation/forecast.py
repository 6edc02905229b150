"""The measured disturbances as they were last forecast, and the part of that within the horizon."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import copy
from mpctrack.model.arrays import Array, Indices

PLACE = np.dtype([("next", np.int64), ("rows", np.int64)])


class Forecast(NamedTuple):
    """In the user's units. The last row of a forecast is held for ever."""

    told: Array  # room for a forecast
    place: NDArray[Any]  # one PLACE: the row that is due at the next sample, and the rows in use
    window: Array  # (delay + N + 1, measured disturbances), from this sample on
    origin: Array
    reach: Array  # a deviation beyond this is absurd


@inline
def take(forecast: Forecast, v: Array, rows: int) -> bool:
    """Take rows from the next sample on, as far as there is room. Returns False, and takes none,
    if one is absurd."""
    rows = min(rows, len(forecast.told))
    for k in range(rows):
        for i in range(len(forecast.origin)):
            if not abs(v[k, i] - forecast.origin[i]) <= forecast.reach[i]:
                return False
    for k in range(rows):
        copy(v[k], forecast.told[k])
    forecast.place[0].next, forecast.place[0].rows = 0, rows
    return True


@inline
def move_on(forecast: Forecast) -> None:
    """Begin a sample. It costs nothing once the forecast has run out."""
    place = forecast.place[0]
    if len(forecast.origin) and place.next < place.rows:
        for k in range(len(forecast.window)):
            copy(forecast.told[min(place.next + k, place.rows - 1)], forecast.window[k])
        place.next += 1


class Offer(NamedTuple):
    """The arguments of `take`, for a call from Python."""

    forecast: Forecast
    v: Array
    rows: Indices  # one entry


@entry
def take_boxed(box: Box[Offer]) -> bool:
    return take(box.value.forecast, box.value.v, box.value.rows[0])


@entry
def move_on_boxed(box: Box[Forecast]) -> None:
    move_on(box.value)
