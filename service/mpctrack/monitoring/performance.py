"""Watches the control errors, for a loop that cycles or stays off its target.

Errors are in spans. A swing is the way from one peak of an error to the next trough, or back.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.model.arrays import Array, Indices
from mpctrack.monitoring.sensors import MEMORY, MISSING, STEPS, Sensors, is_pegged, step_of

TOLERANCE = 0.02  # spans: an error or a swing that is no larger does not matter
_NOISE = 7.0  # times a sensor's `noise`: a swing that is no larger may be noise
_UNLIKE = 0.2  # a swing whose size and period differ from the last by this share is no evidence
_SWINGS = 4.5  # the threshold of their CUSUM, to which an exact repeat adds one
_ASKED = (
    0.1  # of a swing or an offset: a target or a measured disturbance that moves so far explains it
)
_PROGRESS = 0.1  # of an offset, in one window
_WINDOWS = 3

CYCLE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "falling",  # 1 after a peak, 0 after a trough
            "start",  # the error at that peak or trough
            "extreme",  # the furthest that it has come since
            "age",  # samples since the last turn was seen
            "half",  # samples between that turn and the one before
            "travel",  # `Performance.travel` then
            "period",  # in samples, as a running mean
            "size",  # of the swings, likewise
            "evidence",
        )
    ]
)
OFFSET = np.dtype(
    [
        (name, np.float64)
        for name in (
            "total",  # of the errors in this window
            "age",  # samples in it
            "travel",  # of the targets, when it began
            "mean",  # of the errors in the last window
            "windows",  # in a row, off the target and with no progress
        )
    ]
)


class Performance(NamedTuple):
    """An entry for each of the watched signals, which are the states and the outputs."""

    signal: Indices  # its place among the plant's signals
    sensor: Indices  # the one that reads it, or -1
    span: Array  # what the inputs can do to it, or half the width of its limits if that is less
    ripple: Array  # what inputs that have only some levels must do to it
    window: int  # samples: about the time that the plant needs to answer
    # An entry for each end of each signal's target, and then for each measured disturbance:
    weights: Array  # the most that a unit of it can do to an error
    causes: Array  # its value times that, to within the tolerance
    travel: Array  # how far the targets have moved in all, and how far the disturbances too
    cycles: NDArray[Any]  # two CYCLEs for each signal: of any swings, and of those above the noise
    offsets: NDArray[Any]  # OFFSETs


@inline
def note_causes(watch: Performance, goal: Array, measured: Array) -> None:
    """Add up the travel of all that may rightly move the errors. Jitter is left out of it."""
    ends = 2 * goal.shape[1]
    for j in range(len(watch.causes)):
        value = watch.weights[j] * (goal[j % 2, j // 2] if j < ends else measured[j - ends])
        moved = (value if math.isfinite(value) else 0.0) - watch.causes[j]
        beyond = abs(moved) - TOLERANCE / 4
        if beyond > 0:
            watch.causes[j] += math.copysign(beyond, moved)
            watch.travel[0] += beyond if j < ends else 0.0
            watch.travel[1] += beyond


@inline
def value_of(watch: Performance, i: int, sensors: Sensors, estimate: float) -> float:
    """The reading where it is good, since an estimate may be on target while the plant is not."""
    own = watch.sensor[i]
    if own < 0 or sensors.wraps[own]:
        return estimate
    state = sensors.states[own]
    is_recent = state.verdict <= MISSING and state.gaps < sensors.period[own] + MEMORY
    is_good = is_recent and state.count > 0 and not is_pegged(sensors, own, state.last)
    return float(state.last if is_good else estimate)


@inline
def blur_of(watch: Performance, i: int, sensors: Sensors) -> float:
    """How far one reading of a signal is apt to be off, in the user's units."""
    own = watch.sensor[i]
    if own < 0:
        return 0.0
    return float(max(sensors.states[own].noise, sensors.unit[own], step_of(sensors, own) / 2))


@inline
def floor_of(watch: Performance, i: int, sensors: Sensors) -> float:
    """The least error or swing that is worth an alarm."""
    own = watch.sensor[i]
    blur = 0.0 if own < 0 else STEPS * max(step_of(sensors, own), sensors.unit[own])
    return float(max(TOLERANCE, blur / watch.span[i]) + watch.ripple[i])


@inline
def _noise_of(watch: Performance, i: int, sensors: Sensors) -> float:
    own = watch.sensor[i]
    return float(0.0 if own < 0 else sensors.states[own].noise / watch.span[i])


@inline
def oscillates(watch: Performance, i: int, sensors: Sensors, error: float, floor: float) -> bool:
    """The test of regularity (Thornhill, Huang and Zhang), as a CUSUM over the swings.

    A slow cycle shows only once the noise on it is ignored, and a fast one looks like noise but for
    its regularity. So both kinds of swing are followed.
    """
    own, is_on = watch.sensor[i], False
    noise = _NOISE * _noise_of(watch, i, sensors)
    jitter = 1.0 if own < 0 else max(sensors.period[own], sensors.states[own].quickest)
    for j in range(2 * i, 2 * i + 2):
        cycle = watch.cycles[j]
        cycle.age += 1
        back = error - cycle.extreme if cycle.falling else cycle.extreme - error
        if back < 0:
            cycle.extreme = error
        elif back > (max(floor, noise) if j % 2 else floor):
            _note_swing(watch, j, noise, jitter)
            cycle.falling, cycle.start, cycle.extreme = 1 - cycle.falling, cycle.extreme, error
        if cycle.age > cycle.period:
            cycle.evidence = 0.0
        is_on |= cycle.evidence >= _SWINGS
    return bool(is_on)


@inline
def _note_swing(watch: Performance, j: int, noise: float, jitter: float) -> None:
    """A turn is seen up to `jitter` samples late."""
    cycle = watch.cycles[j]
    size, period = abs(cycle.extreme - cycle.start), cycle.half + cycle.age
    in_size = (size - cycle.size) / max(size, cycle.size, TOLERANCE)
    in_period = max(abs(period - cycle.period) - jitter, 0.0) / max(period, cycle.period)
    unlike = _UNLIKE if size > noise else _UNLIKE / 2
    evidence = cycle.evidence + 1 - (in_size**2 + in_period**2) / unlike**2
    if watch.travel[1] - cycle.travel > _ASKED * size:
        evidence = 0.0
    cycle.evidence = min(max(evidence, 0.0), 2 * _SWINGS)
    share = 0.5 if cycle.evidence else 1.0
    cycle.size += share * (size - cycle.size)
    cycle.period += share * (period - cycle.period)
    cycle.half, cycle.age, cycle.travel = cycle.age, 0.0, watch.travel[1]


@inline
def is_off_target(watch: Performance, i: int, sensors: Sensors, error: float, floor: float) -> bool:
    """Whether the mean error has stayed on one side, and come no nearer, for several windows."""
    offset = watch.offsets[i]
    offset.total, offset.age = offset.total + error, offset.age + 1
    if offset.age >= watch.window:
        mean, before = offset.total / offset.age, abs(offset.mean)
        has_progress = before - abs(mean) > min(_PROGRESS * before, floor)
        is_new = has_progress or mean * offset.mean <= 0
        is_asked = watch.travel[0] - offset.travel > _ASKED * abs(mean)
        offset.windows = 1.0 if is_new else offset.windows + 1
        if abs(mean) <= max(floor, _noise_of(watch, i, sensors)) or is_asked:
            offset.windows = 0.0
        offset.total, offset.age, offset.travel, offset.mean = 0.0, 0.0, watch.travel[0], mean
    return bool(offset.windows >= _WINDOWS and error * math.copysign(1.0, offset.mean) > floor)


@inline
def forget(watch: Performance, i: int) -> None:
    """Nothing is asked of this signal, or the loop is open."""
    watch.cycles[2 * i].evidence, watch.cycles[2 * i + 1].evidence = 0.0, 0.0
    watch.offsets[i].windows = 0.0
