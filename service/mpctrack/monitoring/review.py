"""After each move: which alarms are on. docs/alarms.md says what each means.

An alarm comes on once its cause is beyond doubt, and goes off once that has been absent for long.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import copy, dot, fill
from mpctrack.model.arrays import Array, Indices
from mpctrack.monitoring import performance
from mpctrack.monitoring.performance import TOLERANCE, Performance
from mpctrack.monitoring.sensors import FROZEN, IMPLAUSIBLE, Sensors

_LINGERS = 15.0  # samples
# A limit is broken once its excess over the allowance, summed over samples in a row, reaches the
# total. Both are in spans, plus so many times the noise.
_ALLOWANCE, _ALLOWANCE_IN_NOISE = 0.002, 3.0
_TOTAL, _TOTAL_IN_NOISE = 0.1, 10.0
_SHORT_SAMPLES = 15.0
_FALLBACKS, _FORGIVEN = 3.0, 0.1  # the second with each step that is solved

DEFINED, ON_THE_WAY = -1, -2  # for `undefined`


class Observed(NamedTuple):
    """Views of a running loop, in the user's units."""

    sensors: Sensors
    belief: Array  # the estimated states, outputs and disturbances
    state_std: Array  # the standard deviation of each state
    acting: Array  # the input from this sample on
    held: Array  # the value of each input that is not the controller's to move, or NaN
    measured: Array  # the measured disturbances
    # (2, signals): the least and the most that is asked of each signal now, as far as it can be
    # reached with no disturbance. They are equal for a value, and infinite where nothing is asked.
    goal: Array
    # One entry: the place, among the states and outputs, of an equation that has no value at the
    # estimate. Or else DEFINED, or ON_THE_WAY if one fails further along the horizon.
    undefined: Indices


class Review(NamedTuple):
    """The alarms are, in order: three for each sensor, one for each limit, one for each of the
    user's signals that may fall short, one for each bound on the disturbance, two for each
    state and output, one for the fallbacks, and those of the equations."""

    observed: Observed
    sensors: Sensors
    performance: Performance
    missing_after: Array  # samples, for each sensor
    reads_state: bool  # whether the sensors read the states themselves
    # A row for each limit, over the states and outputs, and over the inputs:
    on_belief: Array
    on_inputs: Array
    on_state_std: Array  # its noise is this row times that of the states, plus `noise`
    noise: Array
    lower: Array
    upper: Array
    span: Array
    shortfall: Array  # from outside: for each signal, by how much the disturbances keep it away
    tolerated: Array  # the span of each
    pushes: Array  # under [robust]: rows over the sensors' innovations, each at most one in size
    causes: Array  # from outside, one entry: 1 if this step fell back
    u_safe: Array  # empty where a bad sensor makes the loop hold its inputs
    safe: Array  # the inputs while a sensor is bad, and else NaN
    enabled: NDArray[np.bool_]
    evidence: Array  # for each alarm
    timers: Array  # for each alarm: the samples for which it stays on


@entry
def review(box: Box[Review]) -> bool:
    return evaluate(box.value)


@inline
def evaluate(review: Review) -> bool:
    """Returns whether any alarm went on or off."""
    states, evidence, changed = review.sensors.states, review.evidence, False
    for i in range(len(states)):
        verdict, is_missing = states[i].verdict, states[i].gaps >= review.missing_after[i]
        if verdict or review.timers[3 * i] + review.timers[3 * i + 1] + review.timers[3 * i + 2]:
            is_read = states[i].gaps == 0
            changed |= _set(review, 3 * i, is_missing)
            changed |= _set(review, 3 * i + 1, is_read and verdict == IMPLAUSIBLE)
            changed |= _set(review, 3 * i + 2, is_read and verdict == FROZEN)
    first = 3 * len(states)
    undefined = review.observed.undefined[0]
    for i in range(len(review.lower)):  # a state with no equations is no evidence about a limit
        is_broken = undefined == DEFINED and _is_broken(review, i, first + i)
        changed |= _set(review, first + i, is_broken)
    first += len(review.lower)
    for i in range(len(review.shortfall)):
        evidence[first + i] = evidence[first + i] + 1 if _falls_short(review, i) else 0.0
        changed |= _set(review, first + i, evidence[first + i] >= _SHORT_SAMPLES)
    first += len(review.shortfall)
    for i in range(len(review.pushes)):
        push = 0.0
        for j in range(len(states)):
            push += review.pushes[i, j] * states[j].innovation
        changed |= _set(review, first + i, abs(push) > 1)
    first += len(review.pushes)
    changed |= _watch_errors(review, first)
    first += 2 * len(review.performance.signal)
    recent = evidence[first] + (1.0 if review.causes[0] else -_FORGIVEN)
    evidence[first] = min(max(recent, 0.0), _FALLBACKS)
    is_due = review.causes[0] > 0 and evidence[first] >= _FALLBACKS - 0.5
    changed |= _set(review, first, is_due)
    review.causes[0] = 0.0
    for i in range(first + 1, len(review.timers)):  # these do not linger
        is_on = review.enabled[i] and undefined == (i - first - 2 if i > first + 1 else ON_THE_WAY)
        changed |= is_on != (review.timers[i] > 0)
        review.timers[i] = 1.0 if is_on else 0.0
    return changed


@entry
def react(box: Box[Review]) -> bool:
    return reacts(box.value)


@inline
def reacts(review: Review) -> bool:
    """For `on_bad_sensor` other than "coast", before the move: whether a sensor is bad, or its
    alarm still on. If so, each NaN in `held` becomes the input that the loop is to hold."""
    sensors, held, safe = review.sensors, review.observed.held, review.safe
    for alarm in range(3 * len(sensors.states)):
        state, which = sensors.states[alarm // 3], alarm % 3
        has_cause = state.gaps >= review.missing_after[alarm // 3]
        if which:
            has_cause = state.verdict == (IMPLAUSIBLE if which == 1 else FROZEN)
        if review.timers[alarm] > 0 or (has_cause and review.enabled[alarm]):
            if len(review.u_safe):
                copy(review.u_safe, safe)
            elif math.isnan(safe[0]):
                copy(sensors.trusted_moves[alarm // 3], safe)
            for i in range(len(held)):
                held[i] = safe[i] if math.isnan(held[i]) else held[i]
            return True
    fill(safe, math.nan)
    return False


@inline
def _set(review: Review, alarm: int, has_cause: bool) -> bool:
    """Returns whether it went on or off."""
    before = review.timers[alarm]
    if has_cause and review.enabled[alarm]:
        review.timers[alarm] = _LINGERS
        return bool(before == 0)
    if before:
        review.timers[alarm] = before - 1
    return bool(before == 1)


@inline
def _falls_short(review: Review, signal: int) -> bool:
    return bool(abs(review.shortfall[signal]) > TOLERANCE * review.tolerated[signal])


@inline
def _watch_errors(review: Review, first: int) -> bool:
    """Returns whether an alarm went on or off."""
    watch, observed, is_open, changed = review.performance, review.observed, True, False
    for j in range(len(observed.held)):
        is_open &= not math.isnan(observed.held[j])
    performance.note_causes(watch, observed.goal, observed.measured)
    for i in range(len(watch.signal)):
        signal, is_cycling, is_off = watch.signal[i], False, False
        low, high = observed.goal[0, signal], observed.goal[1, signal]
        value = performance.value_of(watch, i, review.sensors, observed.belief[i])
        if is_open or (math.isinf(low) and math.isinf(high)) or not math.isfinite(value):
            performance.forget(watch, i)
        else:
            error = (value - min(max(value, low), high)) / watch.span[i]
            floor = performance.floor_of(watch, i, review.sensors)
            is_cycling = performance.oscillates(watch, i, review.sensors, error, floor)
            if len(review.shortfall) and _falls_short(review, signal):
                error = 0.0  # this target cannot be reached, which has an alarm of its own
            is_off = performance.is_off_target(watch, i, review.sensors, error, floor)
        changed |= _set(review, first + 2 * i, is_cycling)
        changed |= _set(review, first + 2 * i + 1, is_off and not is_cycling)
    return changed


@inline
def _is_broken(review: Review, i: int, alarm: int) -> bool:
    observed = review.observed
    value, blur = dot(review.on_inputs[i], observed.acting, len(observed.acting)), 0.0
    for j in range(review.on_belief.shape[1]):
        share = review.on_belief[i, j]
        if share != 0:
            seen = performance.value_of(review.performance, j, review.sensors, observed.belief[j])
            value += share * seen
            if seen != observed.belief[j]:
                blur += abs(share) * performance.blur_of(review.performance, j, review.sensors)
    excess = max(value - review.upper[i], review.lower[i] - value)
    if not excess > 0:
        review.evidence[alarm] = 0.0
        return False
    noise = review.noise[i] + dot(
        review.on_state_std[i], observed.state_std, len(observed.state_std)
    )
    for j in range(len(review.sensors.states) if review.reads_state else 0):
        noise += review.on_state_std[i, j] * review.sensors.states[j].noise
    noise = max(noise, blur)
    beyond = excess - _ALLOWANCE * review.span[i] - _ALLOWANCE_IN_NOISE * noise
    total = _TOTAL * review.span[i] + _TOTAL_IN_NOISE * noise
    review.evidence[alarm] = min(max(review.evidence[alarm] + beyond, 0.0), total)
    return bool(review.evidence[alarm] >= total and math.isfinite(total))
