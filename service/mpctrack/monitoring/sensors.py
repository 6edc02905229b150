"""Keeps the books on each sensor, by which a reading is judged. docs/alarms.md gives the reasons.

A *surprise* is a reading less what the model expected, in the sensor's standard deviations. A *run*
is a row of readings that are equal to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.model.arrays import Array

GOOD, MISSING, IMPLAUSIBLE, FROZEN = range(4)

# In standard deviations of the surprise.
_CALM, _STRIKE, _WILD = 2.5, 5.0, 10.0
_CALM_SAMPLES = 3
_GROWTH = 2.0  # a factor on a surprise, within which it is the same one
# Two changes are on no grid if no step of the first share of the larger one measures both.
_GRID, _ON_GRID = 1e-4, 1e-7
_STILL = 1e-6  # a reading or a surprise that changes by less stands still
_LONGEST_STOP = 7  # repeats that are kept from the estimator while a verdict is pending
_LONGEST_START = 32  # readings
_FORGOTTEN = 64  # fresh readings after which a harmless stop no longer counts

SENSOR = np.dtype(
    [
        (name, np.float64)
        for name in (
            "verdict",
            "trusted",  # 1 once a reading has been used, until the filter loses track
            "varied",  # changes so far
            "refused",  # the last reading that jumped
            "refusals",  # different ones in a row
            "gaps",  # readings missing in a row
            "last",
            "change",  # the last one that was not zero
            "earlier",  # the change before that
            "stopped",  # 1 while a run of a sensor on no grid is kept from the estimator
            "may_stop",  # 1 once such a run has proved harmless
            "run",  # repeats of `last`
            "fresh",  # readings in a row that were no repeat, before this run
            "zigzag",  # the recent share of changes that reversed the one before
            "calm",  # surprises in a row that were small
            "onset",  # the surprise with which this run began
            "jolt",  # the size of the last few before that, or of another sensor's kick
            "armed",  # 1 if the model agreed with this run at some time, so that it is no kick
            "accepted",  # the size of the last surprise that was small
            "strikes",  # large surprises in a row
            "overdue",  # samples in a row for which the model has been ahead of this run
            "pushed",  # likewise, for which the moves should have had any effect
            "ignoring",  # and for which they should clearly have shown
            "wound",
            "load_variance",  # the sum over the estimated loads, before this run
            "surprise",  # the last one, or 0 if there was nothing to expect
            "jitter",  # the recent size of the noise in the surprises
            "finest",  # the smallest change so far, in the same unit; 0 before the first
            "count",  # of the surprises in `jitter`
        )
    ]
)


class Sensors(NamedTuple):
    lowest: Array  # readings, in the user's units
    highest: Array
    jump: Array  # the largest plausible surprise
    first_jump: Array  # the same, right after a run's first readings
    usual: Array  # the reading at the operating point, in the user's units
    is_stable: bool  # the plant; any other model drifts off by itself
    keeps_still: bool  # it is stable, or has integrators that do not feed one another
    may_be_biased: bool  # the filter has fewer loads than sensors
    patience: int  # samples by which the plant may answer later than its model
    checks_frozen: bool
    unit: Array  # of each reading: its standard deviation
    trusted_moves: Array  # (sensors, m): the last move from before each came under suspicion
    states: NDArray[Any]  # SENSORs


@inline
def is_implausible(
    sensors: Sensors, i: int, reading: float, surprise: float, spread: float, unit: float
) -> bool:
    if reading < sensors.lowest[i] or reading > sensors.highest[i]:
        return True
    state = sensors.states[i]
    is_starting = state.varied == 0 and state.count <= _CALM_SAMPLES
    has_leapt = is_starting and abs(reading - state.last) > sensors.first_jump[i] * unit
    jump = sensors.first_jump[i] if has_leapt else sensors.jump[i]
    return bool(state.trusted and abs(surprise) > max(jump, _WILD * spread))


@inline
def _is_proven(sensors: Sensors, i: int, unit: float) -> bool:
    """Whether the readings so far are more than what a sensor gives while it starts up."""
    state = sensors.states[i]
    is_usual = abs(state.last - sensors.usual[i]) <= sensors.jump[i] * unit
    return bool(state.varied > 1 or (is_usual and state.count >= _LONGEST_START))


@inline
def refutes_the_start(sensors: Sensors, i: int, reading: float, unit: float) -> bool:
    """Of an implausible reading: whether it is rather the ones before it that were wrong."""
    state, usual = sensors.states[i], sensors.usual[i]
    if _is_proven(sensors, i, unit) or not sensors.lowest[i] <= reading <= sensors.highest[i]:
        return False
    state.refusals += 1.0 if reading != state.refused else 0.0
    state.refused = reading
    return bool(abs(reading - usual) < abs(state.last - usual) or state.refusals >= _CALM_SAMPLES)


@inline
def note(
    sensors: Sensors, i: int, reading: float, surprise: float, spread: float, unit: float
) -> bool:
    """Keep the books on a plausible reading. Returns whether any evidence against it starts afresh:
    it is new, or its run is explained."""
    state = sensors.states[i]
    news = abs(surprise - state.surprise) if state.run else abs(surprise)
    state.refusals = 0.0
    _note_surprise(sensors, i, surprise, spread)
    if reading == state.last and state.trusted:
        _note_repeat(sensors, i, news)
        return bool(state.verdict != FROZEN and _is_explained(sensors, i, surprise))
    _note_change(sensors, i, reading, surprise, unit)
    return True


@inline
def _is_explained(sensors: Sensors, i: int, surprise: float) -> bool:
    """Whether a run so far says nothing against its sensor."""
    state = sensors.states[i]
    # A filter with too few loads is for ever surprised by a wrong model, and by about as much.
    if sensors.may_be_biased and abs(surprise) <= _GROWTH * state.jolt + state.finest:
        state.strikes = 0.0
        return True
    has_come_round = surprise * state.wound < 0 and abs(state.wound) < _STRIKE
    is_ahead = sensors.is_stable and state.overdue > 0  # any other model drifts ahead by itself
    return bool(has_come_round and not is_ahead and state.run > _LONGEST_STOP)


@inline
def _note_surprise(sensors: Sensors, i: int, surprise: float, spread: float) -> None:
    state = sensors.states[i]
    is_calm = abs(surprise) < _CALM * spread
    state.calm = state.calm + 1 if is_calm else 0.0
    if is_calm:
        state.accepted = abs(surprise)
    # The spread can shrink under a steady surprise, as of a wrong model at rest. That is no news.
    is_large = abs(surprise) > _STRIKE * max(spread, state.accepted / _CALM)
    state.strikes = state.strikes + 1 if is_large else 0.0
    if state.trusted:
        # Noise comes twice in a row, which a kick does not, and changes, which a load does not.
        size = 2 * min(min(abs(surprise), abs(state.surprise)), abs(surprise - state.surprise))
        state.count = min(state.count + 1, 64.0)
        size = size if state.count < 8 else min(size, 4 * state.jitter + 0.01)
        state.jitter += (size - state.jitter) / state.count
    state.surprise = surprise if state.trusted else 0.0


@inline
def _note_repeat(sensors: Sensors, i: int, news: float) -> None:
    state = sensors.states[i]
    state.run += 1
    if state.calm >= _CALM_SAMPLES:
        state.armed = 1.0
    if state.run == 1 and state.fresh > 2 and not state.may_stop:
        state.stopped = 1.0 if _are_on_no_grid(state.change, state.earlier) else 0.0
    if news < _STILL:
        state.stopped = 0.0
    if state.stopped and state.run > _LONGEST_STOP and state.verdict != FROZEN:
        state.stopped, state.may_stop = 0.0, 1.0


@inline
def _note_change(sensors: Sensors, i: int, reading: float, surprise: float, unit: float) -> None:
    state = sensors.states[i]
    change = reading - state.last
    # Rounding zigzags too, and so does a signal that copies a noisy input, but by no surprise.
    size = abs(change) / unit
    reverses = change * state.change < 0 and size > _STILL and abs(surprise) > max(0.1 * size, 1e-3)
    state.zigzag += ((1.0 if reverses else 0.0) - state.zigzag) / 16
    if state.trusted and not 0 < state.finest < size:
        state.finest = size
    state.varied += state.trusted
    state.fresh = 1.0 if state.run else state.fresh + 1
    if state.stopped and state.verdict != FROZEN:
        state.may_stop = 1.0
    elif state.fresh >= _FORGOTTEN:
        state.may_stop = 0.0
    state.last, state.change, state.earlier = reading, change, state.change
    state.run, state.stopped, state.strikes, state.ignoring = 0.0, 0.0, 0.0, 0.0
    state.pushed, state.trusted = 0.0, 1.0
    state.armed = 1.0 if state.calm >= _CALM_SAMPLES else 0.0
    state.jolt, state.onset = max(abs(state.onset), state.jolt / 2), surprise
    for other in range(len(sensors.states) if abs(surprise) > _WILD else 0):
        if other != i:  # a kick throws the estimate of them all
            sensors.states[other].jolt = max(sensors.states[other].jolt, abs(surprise))


@inline
def _are_on_no_grid(one: float, other: float) -> bool:
    """By Euclid's algorithm."""
    larger, smaller = max(abs(one), abs(other)), min(abs(one), abs(other))
    finest, nothing = _GRID * larger, _ON_GRID * larger
    if smaller < 10 * finest:
        return False
    while smaller > finest:
        rest = larger - smaller * np.floor(larger / smaller + 0.5)
        larger, smaller = smaller, abs(rest)
    return bool(smaller > nothing)
