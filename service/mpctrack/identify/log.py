"""A log's signals on an even grid of times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mpctrack.faults import Fault, counted, listed
from mpctrack.identify.habits import habits, spikes
from mpctrack.model.arrays import Array

Series = tuple[Array, Array]  # seconds, and values

_FEWEST = 20  # readings of an output
_MOST_RESTARTS = 8
_MOST_SAMPLES = 400_000
_JITTER = 0.45  # samples by which a time may be off, with every row still a sample
_ROUNDING = 0.005  # by which a period is changed to give it fewer digits
_LONG_GAP = 5  # rows, and also a hundredth of the log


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
    series: Sequence[Series],
    measured: tuple[Signal, ...] = (),
) -> Log:
    """`series` are those of the inputs, the measured disturbances and the outputs, in any order of
    time, and with NaN for what is blank."""
    sources, m = inputs + measured, len(inputs + measured)
    known = [_sorted(*each) for each in series]
    for i, (signal, (t, _)) in enumerate(zip(sources + outputs, known, strict=True)):
        if (count := len(np.unique(t))) < (needed := 1 if i < m else _FEWEST):
            found = f"has {counted(count, 'value')} of {signal.name!r}"
            raise Fault(None, f"{found}; give a log with at least {needed}")
    limits = np.array([(values.min(), values.max()) for _, values in known[:m]])
    if not np.ptp(limits[: len(inputs)], axis=1).any():
        raise Fault(
            None,
            f"shows no response to an input, because {listed([s.name for s in inputs])} never "
            "moved; if the step came at the first row, add a row above it with the inputs as they "
            "were before",
        )
    period, samples = _samples([np.unique(t) for t, _ in known], m)
    # A source that is logged only on change is known all the time, and any other only at its rows.
    sampled = [i for i in range(m) if _is_even(samples[i]) and len(samples[i]) >= _FEWEST]
    first = math.ceil(
        max(*(at[0] for at in samples[:m]), min(at[0] for at in samples[m:]) - _FEWEST) - 0.5
    )
    last = min([*(samples[i][-1] + 1 for i in sampled), max(at[-1] for at in samples[m:])])
    if last - first < _FEWEST - 1.5:
        raise Fault(
            None, "has inputs and outputs at different times; give a log in which they overlap"
        )
    samples, restarts = _without_long_gaps([at - first for at in samples], last - first, sampled)
    if (end := samples.pop()[0]) > _MOST_SAMPLES:
        raise Fault(None, "has very uneven times; keep one stretch of it, or resample it")
    grid = np.arange(round(end) + 1, dtype=float)

    # Of several values at one time, the last holds from then on.
    values = [v[np.append(np.diff(t) > 0, True)] for t, v in known]
    u = np.array([_held(at, v, grid) for at, v in zip(samples[:m], values, strict=False)])
    for start, restart in restarts:  # what is still on its way is likelier the input after the gap
        u[sampled, (start + restart) // 2 : restart] = u[
            sampled, min(restart + 1, len(grid) - 1), None
        ]
    doubts: tuple[str, ...] = ()
    for signal, at, readings in zip(outputs, samples[m:], values[m:], strict=True):
        if len(wild := spikes(readings)):
            readings[wild] = np.nan
            found = f"{signal.name} has {counted(len(wild), 'spike')}"
            doubts += (f"{found}, from {at[wild[0]] * period:g} s on; such readings were left out",)
    y = np.array([_read(at, v, grid) for at, v in zip(samples[m:], values[m:], strict=True)])
    before = [
        v[0] if t[0] == t[:2][-1] and at[0] > -0.5 else now
        for (t, v), at, now in zip(known, samples, u[:, 0], strict=False)
    ]
    if not np.allclose(before, u[:, 0]):  # two rows at the first time show a step there
        u, y = np.column_stack([before, u]), np.column_stack([y[:, 0], y])
    notes: tuple[str, ...] = (f"{counted(u.shape[1], 'sample')}, {period:g} s apart",)
    if missing := int(np.isnan(y).any(axis=0).sum()):
        notes += (f"readings are missing at {counted(missing, 'sample')}",)
    if (np.isfinite(y).sum(axis=1) < _FEWEST / 2).any():
        raise Fault(None, "has an output with few readings while the inputs are known; give more")
    fresh, sensors = zip(*(habits(row, period) for row in y), strict=True)
    ends = tuple(restart for _, restart in restarts)
    return Log(
        inputs, outputs, period, u, np.array(fresh), limits, ends, notes, doubts, measured, sensors
    )


def rounded(value: float, tolerance: float) -> float:
    """To the fewest digits that change it by no more than this share."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - value) <= tolerance * abs(value))


def _sorted(times: Array, values: Array) -> Series:
    rows = np.flatnonzero(np.isfinite(times + values))
    rows = rows[::-1] if len(rows) and times[rows[-1]] < times[rows[0]] else rows
    rows = rows[np.argsort(times[rows], kind="stable")]
    return times[rows], values[rows]


def _is_even(times: Array) -> bool:
    steps = np.diff(times)
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) > 0.8)


def _samples(times: list[Array], sources: int) -> tuple[float, list[Array]]:
    """The period, and the times in samples. The signal that is logged most often sets them."""
    paced = times[sources:] + [t for t in times[:sources] if _is_even(t)]
    t = min(
        paced, key=lambda t: rounded(np.quantile(np.diff(t), 0.5 if _is_even(t) else 0.25), 0.1)
    )
    index, steps = np.arange(len(t)), np.diff(t)
    slope, offset = np.polyfit(index, t - t[0], 1)
    if np.abs(t - t[0] - offset - slope * index).max() < _JITTER * slope:  # a row for each sample
        samples = [(own - t[0]) / slope for own in times]
        jitter = index - (t - t[0]) / slope
        samples = [at + np.interp(own, t, jitter) for at, own in zip(samples, times, strict=True)]
        return rounded(slope, _ROUNDING), samples
    usual = np.quantile(steps, 0.5 if _is_even(t) else 0.25)
    period = rounded(float(steps[steps < 1.75 * usual].mean()), 4 * _ROUNDING)
    return period, [(own - t[0]) / period for own in times]


def _without_long_gaps(
    samples: list[Array], end: float, sampled: list[int]
) -> tuple[list[Array], list[tuple[int, int]]]:
    """The samples, with the `end` after them, and where each long gap begins and ends.

    Nobody knows what the `sampled` sources did in such a gap. One longer than the log is shortened.
    """
    samples = [*samples, np.array([end])]
    if not sampled:
        return samples, []
    at = samples[min(sampled, key=lambda i: np.median(np.diff(samples[i])))]
    at = at[(at > -0.5) & (at < end + 0.5)]
    steps = np.diff(at)
    gaps = np.flatnonzero(steps > max(_LONG_GAP * np.median(steps), len(at) / 100))
    if not 0 < len(gaps) < _MOST_RESTARTS:  # with more, a row is written when something changes
        return samples, []
    cuts = np.zeros(len(at))
    cuts[gaps + 1] = np.floor(np.maximum(steps[gaps] - len(at), 0))
    shorter = at - np.cumsum(cuts)
    ends = [(round(shorter[gap]), round(shorter[gap + 1])) for gap in gaps]
    return [own - np.interp(own, at, np.cumsum(cuts)) for own in samples], ends


def _held(at: Array, values: Array, grid: Array) -> Array:
    """The mean over each sample of a signal that keeps its value until the next."""
    edges = np.concatenate([[min(at[0], 0)], at[1:], [max(at[-1], grid[-1]) + 1]])
    area = np.concatenate([[0], np.cumsum((values - values[0]) * np.diff(edges))])
    means = values[0] + np.diff(np.interp(np.append(grid, grid[-1] + 1), edges, area))
    return np.asarray(np.clip(means, values.min(), values.max()))


def _read(at: Array, values: Array, grid: Array) -> Array:
    """Between the readings on either side, if one is near."""
    known = np.isfinite(values)
    at, values = at[known], values[known]
    nearest = at[np.rint(np.interp(grid, at, np.arange(len(at)))).astype(int)]
    return np.where(np.abs(nearest - grid) <= 0.6, np.interp(grid, at, values), np.nan)
