"""Judges each reading: missing, implausible, frozen or good. docs/alarms.md gives the reasons.

A *surprise* is a reading less what the model expected, in the sensor's standard deviations. A *run*
is a row of readings that are equal to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.jit.algebra import dot
from mpctrack.model.arrays import Array

GOOD, MISSING, IMPLAUSIBLE, FROZEN = range(4)

# In standard deviations of the surprise.
_CALM, _STRIKE, _WILD = 2.5, 5.0, 10.0
# A load has been wound up, to explain why the inputs do nothing: by so many of its own standard
# deviations, and so many of the sensor's.
_WOUND, _UNSEEN = 12.0, 12.0
_CALM_SAMPLES, _STRIKES = 3, 3
# The latest moves should have shown by so many of the sensor's standard deviations. All else in
# the model may add or take away this share of that.
_IGNORED, _UNDONE = 5.0, 0.4
_GROSSLY_IGNORED = 25.0
# A sensor that has zigzagged for long without one repeat is noisy, and does not stand still.
_NOISY_SAMPLES, _NOISY_ZIGZAG, _NOISY_RUN = 32, 0.35, 7
# A sensor that had never repeated stops dead, while the model goes on by so much in each sample.
_STOPPED_RUN, _STOPPED_PACE = 2, 2.0

SENSOR = np.dtype(
    [
        (name, np.float64)
        for name in (
            "verdict",
            "trusted",  # 1 once a reading has been used, until the filter loses track
            "gaps",  # readings missing in a row
            "last",
            "change",  # the last one that was not zero
            "run",  # repeats of `last`
            "fresh",  # readings in a row that were no repeat, before this run
            "zigzag",  # the recent share of changes that reversed the one before
            "calm",  # surprises in a row that were small
            "armed",  # 1 if the model agreed with this run at some time, so that it is no kick
            "accepted",  # the size of the last surprise that was small
            "strikes",  # large surprises in a row
            "wound",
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
    # For each sensor: what a change of each input does to it, by the age of that change.
    responses: Array  # (sensors, ages * inputs)
    patience: int  # samples by which the plant may answer later than its model
    checks_frozen: bool
    states: NDArray[Any]  # SENSORs
    changes: Array  # of the inputs, newest first, like a row of `responses`


@inline
def is_implausible(
    sensors: Sensors, i: int, reading: float, surprise: float, spread: float
) -> bool:
    if reading < sensors.lowest[i] or reading > sensors.highest[i]:
        return True
    return bool(sensors.states[i].trusted and abs(surprise) > max(sensors.jump[i], _WILD * spread))


@inline
def note(
    sensors: Sensors, i: int, reading: float, surprise: float, spread: float, unit: float
) -> bool:
    """Keep the books on a plausible reading. Returns whether any evidence against it starts afresh:
    it is new, or the model has come round to it."""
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
    change = reading - state.last
    if change == 0 and state.trusted:
        state.run += 1
        if state.calm >= _CALM_SAMPLES:
            state.armed = 1.0
        return bool(state.verdict != FROZEN and surprise * state.wound < 0)
    # A signal that copies a noisy input zigzags too, but by no surprise.
    reverses = change * state.change < 0 and abs(surprise) > max(0.1 * abs(change) / unit, 1e-3)
    state.zigzag += ((1.0 if reverses else 0.0) - state.zigzag) / 16
    if state.trusted and not 0 < state.finest < abs(change) / unit:
        state.finest = abs(change) / unit
    state.fresh = 1.0 if state.run else state.fresh + 1
    state.last, state.change, state.run, state.trusted = reading, change, 0.0, 1.0
    state.armed = 1.0 if state.calm >= _CALM_SAMPLES else 0.0
    state.strikes = 0.0
    return True


@inline
def is_frozen(sensors: Sensors, i: int, unseen: float, inputs: int) -> bool:
    """After `note`. `unseen` is the reading less what the model alone would make it by now."""
    state = sensors.states[i]
    if not (state.run and sensors.checks_frozen):
        return False
    was_noisy = state.fresh >= _NOISY_SAMPLES and state.zigzag > _NOISY_ZIGZAG
    if state.verdict == FROZEN or (was_noisy and state.run >= _NOISY_RUN):
        return True
    if state.armed and state.strikes >= _STRIKES + sensors.patience:
        return True
    is_first_run = state.fresh > 1 and state.fresh + state.run > state.count
    if state.armed and is_first_run and state.run >= _STOPPED_RUN + 2 * sensors.patience:
        step = max(1.0, state.finest)  # a coarse sensor hides so much
        if abs(unseen) > step * max(_IGNORED, _STOPPED_PACE * state.run):
            return True
    if state.run <= _CALM_SAMPLES + sensors.patience:
        return False
    recent = min(int(state.run) * inputs, len(sensors.changes))
    ignored = dot(sensors.responses[i], sensors.changes, recent)
    if not state.armed:  # the model is astray, so only a gross neglect of the moves tells
        return abs(ignored) > _GROSSLY_IGNORED and -unseen / ignored > 1 - _UNDONE
    if abs(unseen) > _IGNORED and abs(unseen + ignored) < _UNDONE * abs(ignored):
        return True
    is_wound = abs(state.wound) > _WOUND and abs(unseen) > _UNSEEN
    return bool(is_wound and state.run > 2 * sensors.patience + 2)
