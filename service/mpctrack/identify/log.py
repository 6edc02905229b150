"""A log's signals on an even grid of times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mpctrack.faults import Fault, counted, listed
from mpctrack.identify.habits import habits, spikes
from mpctrack.model.arrays import Array

_FEWEST = 20  # readings of an output
_MOST_RESTARTS = 8
_MOST_SAMPLES = 400_000
_LONG_GAP = 5  # samples, and also a hundredth of the log


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Log:
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    period: float  # seconds
    u: Array  # (inputs, count); each is held until the next sample
    y: Array  # (outputs, count); NaN where there is no reading
    limits: Array  # (inputs, 2): the least and greatest that were seen
    restarts: tuple[int, ...] = ()  # samples at which the state is unknown, after a long gap
    notes: tuple[str, ...] = ()  # how it was read
    doubts: tuple[str, ...] = ()
    measured: tuple[Signal, ...] = ()
    sensors: tuple[dict[str, float | list[float]], ...] = ()  # for each output

    @property
    def sources(self) -> tuple[Signal, ...]:
        return self.inputs + self.measured

    @property
    def moves(self) -> int:
        """How many of the sources are inputs."""
        return len(self.inputs)

    def before(self, off: bool) -> Array:
        """The sources before the log: as in its first row, or with the inputs that move at 0."""
        is_input = np.arange(len(self.u)) < len(self.inputs)
        return np.where(self.moved & is_input & off, 0, self.u[:, 0])

    @property
    def count(self) -> int:
        return int(self.u.shape[1])

    @cached_property
    def moved(self) -> NDArray[np.bool]:
        return np.asarray(self.limits[:, 0] < self.limits[:, 1])


def on_grid(
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    period: float,
    times: Array,
    values: Array,
    notes: tuple[str, ...] = (),
    doubts: tuple[str, ...] = (),
    measured: tuple[Signal, ...] = (),
) -> Log:
    """`times` rise, in seconds. `values` has a row for each signal, with NaN where one is blank."""
    sources = inputs + measured
    for i, (signal, row) in enumerate(zip(sources + outputs, values, strict=True)):
        if (count := int(np.isfinite(row).sum())) < (needed := 1 if i < len(sources) else _FEWEST):
            found = f"has {counted(count, 'value')} of {signal.name!r}"
            raise Fault(None, f"{found}; give a log with at least {needed}")
    at, restarts = _without_long_gaps((times - times[0]) / period)
    if at[-1] > _MOST_SAMPLES:
        raise Fault(None, "has very uneven times; keep one stretch of it, or resample it")
    grid = np.arange(round(at[-1]) + 1, dtype=float)
    moves, readings = values[: len(sources)], values[len(sources) :].copy()
    limits = np.column_stack([np.nanmin(moves, axis=1), np.nanmax(moves, axis=1)])
    if not np.ptp(limits[: len(inputs)], axis=1).any():
        names = listed([signal.name for signal in inputs])
        raise Fault(
            None,
            f"shows no response to an input, because {names} never moved; if the step came at "
            "the first row, add a row above it with the inputs as they were before",
        )
    for signal, row in zip(outputs, readings, strict=True):
        if len(wild := spikes(row)):
            row[wild] = np.nan
            first = times[wild[0]] - times[0]
            found = f"{signal.name} has {counted(len(wild), 'spike')}"
            doubts += (f"{found}, from {first:g} s on; such readings were left out",)
    u = np.array([_held(at, row, grid) for row in moves])
    for restart in restarts:  # what is still on its way is likelier the input after the gap
        last = round(float(at[at < restart - 1].max()))
        u[:, (last + restart) // 2 : restart + 1] = u[:, min(restart + 1, len(grid) - 1), None]
    y = np.array([_read(at, row, grid) for row in readings])
    if missing := int(np.isnan(y).any(axis=0).sum()):
        notes += (f"readings are missing at {counted(missing, 'sample')}",)
    fresh, sensors = zip(*(habits(row, period) for row in y), strict=True)
    y = np.array(fresh)
    return Log(inputs, outputs, period, u, y, limits, restarts, notes, doubts, measured, sensors)


def _without_long_gaps(at: Array) -> tuple[Array, tuple[int, ...]]:
    """Nobody knows what the inputs did in a long gap. One longer than the log is shortened."""
    steps = np.diff(at)
    longest = np.argsort(-steps)[:_MOST_RESTARTS]
    gaps = np.sort(longest[steps[longest] > max(_LONG_GAP, len(at) / 100)])
    if len(gaps) == _MOST_RESTARTS:  # so a row is written only when something changes
        return at, ()
    steps[gaps] = np.minimum(steps[gaps], len(at) + steps[gaps] % 1)
    at = np.concatenate([[0], np.cumsum(steps)])
    return at, tuple(round(float(at[gap + 1])) for gap in gaps)


def _held(at: Array, values: Array, grid: Array) -> Array:
    """The mean over each sample of a signal that keeps its value until the next."""
    known = np.isfinite(values)
    first = values[known][0]
    edges = np.append(at[known], max(at[-1], grid[-1]) + 1)
    area = np.concatenate([[0], np.cumsum((values[known] - first) * np.diff(edges))])
    means = first + np.diff(np.interp(np.append(grid, grid[-1] + 1), edges, area))
    return np.asarray(np.clip(means, values[known].min(), values[known].max()))


def _read(at: Array, values: Array, grid: Array) -> Array:
    """Between the readings on either side, if one is near."""
    known = np.isfinite(values)
    at, values = at[known], values[known]
    nearest = at[np.rint(np.interp(grid, at, np.arange(len(at)))).astype(int)]
    return np.where(np.abs(nearest - grid) <= 0.6, np.interp(grid, at, values), np.nan)
