"""Checks what the plant sends, quickly when it is in order."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray

from mpctrack.errors import InputError
from mpctrack.model.config import Config

MAX_FORECAST = 5000  # rows


class Reader:
    """Of one loop's requests."""

    def __init__(self, config: Config) -> None:
        plant, sensors = config.plant, config.sensors
        self._n, self._m, self._measured = len(plant.states), len(plant.inputs), len(plant.measured)
        self._takes_y = sensors is not None and sensors.reads != "state"
        self.size = len(sensors.C) if sensors else self._n  # of a measurement
        self._takes_x = sensors is None or np.array_equal(sensors.C, np.eye(self._n))
        if sensors and sensors.reads == "outputs":
            self._takes_x &= np.array_equal(plant.y_op, plant.x_op) and not plant.model.D.any()
        self._states = f"this loop has {_count(self._n, 'state')}"
        self._inputs = f"this loop has {_count(self._m, 'input')}"
        self._sensors = f"this loop takes {_count(self.size, 'measurement')}"

    def measurement(self, x: Any, y: Any) -> list[float]:
        """A copy, as plain numbers. The first lines are all that one in good order meets."""
        given = y if x is None and self._takes_y else x if y is None and self._takes_x else None
        values: Any = given.tolist() if type(given) is ndarray else type(given) is list and given[:]
        try:
            total = sum(values)  # finite only if every entry is a finite number
            if type(total) is float and total - total == 0 and len(values) == self.size:
                return values  # type: ignore[no-any-return]
        except (TypeError, OverflowError):
            pass
        if y is None and self._takes_x and (x is not None or not self._takes_y):
            return vector(x, self._n, "x", self._states)
        if not self._takes_y:
            raise InputError("y needs an [estimator] table; this loop takes the state, as x", "y")
        if x is not None and y is not None:
            raise InputError("send x or y, not both", "x")
        if x is not None:
            raise InputError(f"x cannot be used; {self._sensors}, as y", "x")
        return vector(y, self.size, "y", self._sensors, gaps=True)

    def others(self, applied: Any, issued: Any, v: Any) -> list[Any]:
        """Each is None if it was not given. The measured disturbances become rows."""
        return [
            None if applied is None else vector(applied, self._m, "applied", self._inputs),
            None if issued is None else vector(issued, self._m, "issued", self._inputs),
            None if v is None else self._forecast(v),
        ]

    def _forecast(self, v: Any) -> list[list[float]]:
        count = self._measured
        if not count:
            raise InputError("v cannot be used; this loop has no measured disturbance", "v")
        has = f"this loop has {_count(count, 'measured disturbance')}; a forecast is a list of rows"
        rows = v.tolist() if isinstance(v, np.ndarray) else v
        if not (isinstance(rows, list | tuple) and len(rows) and np.iterable(rows[0])):
            return [vector(rows, count, "v", has)]
        if len(rows) > MAX_FORECAST:
            raise InputError(f"v has {len(rows)} rows; send at most {MAX_FORECAST}", "v")
        return [vector(row, count, "v", has) for row in rows]


def vector(value: Any, size: int, field: str, what: str, gaps: bool = False) -> list[float]:
    """A copy of `size` finite numbers. With `gaps`, None is allowed and becomes NaN."""
    values = value.tolist() if type(value) is ndarray else value
    is_plain = type(values) is list and len(values) == size and {*map(type, values)} == {float}
    if is_plain and math.isfinite(sum(values)):
        return list(values)
    entries = _entries(value, size, field, what)
    return [math.nan if gaps and v is None else _number(v, field, i) for i, v in enumerate(entries)]


def _entries(value: Any, size: int, field: str, what: str) -> list[Any]:
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        array = None
    if array is None or (array.ndim == 0 and not (size == 1 and isinstance(value, Real))):
        raise InputError(f"{field} must be a list of numbers; {what}", field)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{field} has the shape {array.shape} and must be a vector; {what}", field)
    if array.size != size:
        count = "1 entry" if array.size == 1 else f"{array.size} entries"
        raise InputError(f"{field} has {count}; {what}", field)
    return list(array.ravel())


def _number(value: Any, field: str, index: int) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        shown = "null" if value is None else f"a {type(value).__name__}"
        raise InputError(f"{field}[{index}] is {shown}, and must be a number", field)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        shown = "NaN" if math.isnan(number) else "infinite"
        raise InputError(f"{field}[{index}] is {shown}, and must be a finite number", field)
    return number


def sample_index(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value < 2**53:
        raise InputError("k must be a whole number from 0 to 2^53 - 1", "k")
    return int(value)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
