"""Puts signals that each have their own times on one even grid."""

import math
from collections.abc import Sequence

import numpy as np

from mpctrack.faults import Fault, counted, listed
from mpctrack.identify.habits import habits, spikes
from mpctrack.identify.log import Log, Signal
from mpctrack.model.arrays import Array

Series = tuple[Array, Array]  # seconds, and values

_FEWEST = 20  # readings of an output
_MOST_RESTARTS = 8
_MOST_SAMPLES = 400_000
_JITTER = 0.45  # samples by which a time may be off, with every row still a sample
_ROUNDING = 0.005  # by which a period is changed to give it fewer digits
_LONG_GAP = 5  # rows, and also a hundredth of the log


def on_grid(
    inputs: tuple[Signal, ...],
    outputs: tuple[Signal, ...],
    series: Sequence[Series],
    measured: tuple[Signal, ...] = (),
) -> Log:
    """`series` are those of the inputs, the measured disturbances and the outputs.

    Their rows may come in any order, and have NaN for what is blank.
    """
    m, known = len(inputs + measured), [_sorted(*each) for each in series]
    _check_counts(inputs + measured, [t for t, _ in known[:m]], 1)
    _check_counts(outputs, [t for t, _ in known[m:]], _FEWEST)
    period, samples = _samples([np.unique(t) for t, _ in known], m)
    # A source that is logged only on change is known all the time, and any other only at its rows.
    sampled = [i for i in range(m) if _is_even(samples[i]) and len(samples[i]) >= _FEWEST]
    samples, grid, gaps = _window(samples, m, sampled)
    # Of several values at one time, the last holds from then on.
    values = [v[np.append(np.diff(t) > 0, True)] for t, v in known]
    u = np.array([_held(at, v, grid) for at, v in zip(samples[:m], values, strict=False)])
    for start, end in gaps:  # what is still on its way is likelier the input after the gap
        u[sampled, (start + end) // 2 : end] = u[sampled, min(end + 1, len(grid) - 1), None]

    doubts = []
    for signal, at, readings in zip(outputs, samples[m:], values[m:], strict=True):
        if len(wild := spikes(readings)):
            readings[wild] = np.nan
            found = f"{signal.name} has {counted(len(wild), 'spike')}"
            doubts.append(f"{found}, from {at[wild[0]] * period:g} s on; they were left out")
    y = np.array([_read(at, v, grid) for at, v in zip(samples[m:], values[m:], strict=True)])
    _check_counts(outputs, [grid[np.isfinite(row)] for row in y], _FEWEST // 2)

    # Two rows at the first time show a step there, so the earlier one becomes a sample.
    before = u[:, 0].copy()
    for j, (t, v) in enumerate(known[:m]):
        if len(t) > 1 and t[0] == t[1] and v[0] != v[1] and samples[j][0] > -0.5:
            before[j] = v[0]
    if added := int((before != u[:, 0]).any()):
        u, y = np.column_stack([before, u]), np.column_stack([y[:, 0], y])
    notes = [f"{counted(u.shape[1], 'sample')}, {period:g} s apart"]
    if missing := int(np.isnan(y).any(axis=0).sum()):
        notes.append(f"readings are missing at {counted(missing, 'sample')}")
    fresh, sensors = zip(*(habits(row, period) for row in y), strict=True)
    limits = np.array([(v.min(), v.max()) for _, v in known[:m]])
    restarts = tuple(end + added for _, end in gaps)
    log = Log(
        inputs,
        outputs,
        period,
        u,
        np.array(fresh),
        limits,
        restarts,
        measured,
        sensors,
        notes,
        doubts,
    )
    if not log.moved[: log.moves].any():
        raise Fault(
            None,
            f"shows no response to an input, because {listed([s.name for s in inputs])} never "
            "moved; if the step came at the first row, add a row above it with the inputs as they "
            "were before",
        )
    return log


def _check_counts(signals: tuple[Signal, ...], times: Sequence[Array], needed: int) -> None:
    for signal, t in zip(signals, times, strict=True):
        if (count := len(np.unique(t))) < needed:
            found = f"has {counted(count, 'value')} of {signal.name!r}"
            raise Fault(None, f"{found}; give a log with at least {needed}")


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


def _window(
    samples: list[Array], sources: int, sampled: list[int]
) -> tuple[list[Array], Array, list[tuple[int, int]]]:
    """The samples from where all sources are known, the grid, and each long gap's two ends.

    Nobody knows what the `sampled` sources did in such a gap. One longer than the log is shortened.
    """
    first_reading = min(at[0] for at in samples[sources:])
    first = math.ceil(max(first_reading - _FEWEST, *(at[0] for at in samples[:sources])) - 0.5)
    samples = [at - first for at in samples]
    end = min([*(samples[i][-1] + 1 for i in sampled), max(at[-1] for at in samples[sources:])])
    if end < _FEWEST - 1.5:
        raise Fault(
            None, "has inputs and outputs at different times; give a log where they overlap"
        )
    ends = []
    if sampled:
        at = min((samples[i] for i in sampled), key=lambda at: np.median(np.diff(at)))
        steps = np.diff(at)
        is_long = steps > max(_LONG_GAP * np.median(steps), len(at) / 100)
        gaps = np.flatnonzero(is_long & (at[:-1] > -0.5) & (at[1:] < end + 0.5))
        if len(gaps) < _MOST_RESTARTS:  # with more, a row is written only when something changes
            cuts = np.zeros(len(at))
            cuts[gaps + 1] = np.floor(np.maximum(steps[gaps] - len(at), 0))
            cuts = np.cumsum(cuts)
            ends = [(round(at[i] - cuts[i]), round(at[i + 1] - cuts[i + 1])) for i in gaps]
            samples, end = [own - np.interp(own, at, cuts) for own in samples], end - cuts[-1]
    if end > _MOST_SAMPLES:
        raise Fault(None, "has very uneven times; keep one stretch of it, or resample it")
    return samples, np.arange(round(end) + 1, dtype=float), ends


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
