"""The measurement update: each reading corrects the estimate by what it really tells."""

import math

import numpy as np

from mpctrack.estimation import kalman
from mpctrack.estimation.state import Observer
from mpctrack.jit import inline
from mpctrack.jit.algebra import add_multiple, copy, dot, fill
from mpctrack.model.sizes import FARTHEST
from mpctrack.monitoring import sensors
from mpctrack.monitoring.sensors import FROZEN, GOOD, IMPLAUSIBLE, MEMORY, MISSING

_ASTRAY = 0.75  # turns: more than half, so that an angle near the far side does not flip to and fro


@inline
def innovation(observer: Observer, i: int, expected: float) -> float:
    """Reading i less `expected`, in the sensor's standard deviations and from `reading_op`, as far
    as the estimator will use it. It is NaN if it will not. This changes nothing."""
    checks, reading, unit = observer.sensors, observer.reading[i], observer.reading_unit[i]
    whole = sensors.shortest(checks, i, reading - observer.reading_op[i] - unit * expected)
    return (
        sensors.news(checks, i, reading, whole) / unit if abs(whole) < FARTHEST * unit else math.nan
    )


@inline
def take(observer: Observer, i: int) -> None:
    """Judge reading i, and correct the estimate by it."""
    filter_, checks, reading = observer.kalman, observer.sensors, observer.reading[i]
    state, unit, move = checks.states[i], observer.reading_unit[i], observer.frame.issued[-1]
    if math.isnan(reading):
        state.gaps, state.age, state.still = state.gaps + 1, state.age + 1, state.still + 1
        state.verdict = MISSING if state.verdict == GOOD else state.verdict
        return
    expected = _expected(observer, i)
    whole = sensors.shortest(checks, i, reading - expected)
    if checks.wraps[i] and not state.count:
        whole = checks.usual[i] + sensors.shortest(checks, i, reading - checks.usual[i]) - expected
    used, is_held = sensors.news(checks, i, reading, whole), sensors.is_held(checks, i, reading)
    is_used, deviation = not math.isnan(used), 0.0
    if is_used and checks.has_filter:
        filter_.noise[i] = sensors.variance(checks, i)
        deviation = unit * kalman.find_gain(filter_, i)
    state.gaps, state.age = 0.0, state.age + 1 if is_held else 0.0
    if sensors.is_implausible(checks, i, reading, used, deviation):
        _refuse(observer, i)
        return

    if sensors.is_repeat(checks, i, reading) and not sensors.is_pegged(checks, i, reading):
        sensors.note_repeat(checks, i, is_used, whole + _own_part(observer, i), move)
    else:
        sensors.note_change(checks, i, reading, whole, move)
        fill(observer.corrections[i], 0.0)
    state.innovation = used if is_used and state.count else 0.0
    state.count += 1
    if not checks.has_filter:
        _set_state(observer, i, used if is_used else 0.0, used == reading - expected)
    elif is_used:
        _correct(observer, i, used / unit)
    elif state.verdict == FROZEN:
        _unwind(observer, i)


@inline
def _expected(observer: Observer, i: int) -> float:
    """In the user's units."""
    deviations = kalman.expected(observer.kalman, i, observer.window)
    return float(observer.reading_op[i] + observer.reading_unit[i] * deviations)


@inline
def _refuse(observer: Observer, i: int) -> None:
    checks, reading = observer.sensors, observer.reading[i]
    checks.states[i].verdict = IMPLAUSIBLE
    if not checks.has_filter:  # the loop has nothing else to go by
        observer.kalman.mean[i] = (reading - observer.reading_op[i]) / observer.reading_unit[i]
    elif sensors.refutes_the_start(checks, i, reading):
        observer.phase[0].is_refuted = 1


@inline
def _own_part(observer: Observer, i: int) -> float:
    """Propagate a run's corrections over a sample. Returns their part in the expected reading."""
    own, before, unit = observer.corrections[i], observer.kalman.vector, observer.reading_unit[i]
    if not observer.sensors.has_filter:  # the other states are measured, so none of them is off
        own[0] *= observer.run_from_state[i, i]
        return float(unit * own[0])
    size = len(observer.run_from_state)
    copy(own, before)
    for j in range(size):
        own[j] = dot(observer.run_from_state[j], before, size)
    return float(unit * dot(observer.run_C[i], own, size))


@inline
def _set_state(observer: Observer, i: int, innovation: float, is_plain: bool) -> None:
    """With no filter, the loop takes `reading` for the state. So unless that is plain, it is
    replaced: by the prediction if it is no news, or by the right turn of an angle."""
    mean, unit = observer.kalman.mean, observer.reading_unit[i]
    observer.corrections[i, 0] += innovation / unit
    mean[i] += innovation / unit
    if not is_plain:
        observer.reading[i] = observer.reading_op[i] + unit * mean[i]


@inline
def _correct(observer: Observer, i: int, innovation: float) -> None:
    """Also keep `corrections`. What another sensor's run has added, this one partly takes out."""
    filter_, states = observer.kalman, observer.sensors.states
    for other in range(len(states)):
        theirs = observer.corrections[other]
        if other == i and states[i].verdict != FROZEN:
            add_multiple(theirs, innovation, filter_.gain)
        elif other != i and states[other].still:
            add_multiple(theirs, -dot(filter_.C[i], theirs, len(theirs)), filter_.gain)
    kalman.correct(filter_, i, innovation)


@inline
def _unwind(observer: Observer, i: int) -> None:
    """Take back, little by little, what a frozen reading has added to the estimate. Unless the
    evidence is about the sensor itself, the plant may really be stuck where it reads. Then only the
    loads are taken back, and the state follows through the model."""
    filter_, own = observer.kalman, observer.corrections[i]
    first = 0 if sensors.has_lost_its_noise(observer.sensors, i) else len(filter_.widest)
    for j in range(first, len(own)):
        filter_.mean[j] -= own[j] / MEMORY
        own[j] -= own[j] / MEMORY


@inline
def choose_turn(observer: Observer, i: int) -> None:
    """Move the estimate of a wrapped angle by whole turns, to the one nearest its target."""
    filter_, checks = observer.kalman, observer.sensors
    state, signal, wraps = checks.states[i], checks.signal[i], checks.wraps[i]
    aim = observer.goal[0, signal] / 2 + observer.goal[1, signal] / 2
    has_turns = dot(filter_.C[i], observer.turns[i], len(filter_.mean)) != 0
    if not (wraps and has_turns and math.isfinite(aim)):
        return
    away = (_expected(observer, i) - aim) / wraps
    if aim != state.aim or state.count == 1 or abs(away) > _ASTRAY:
        turns = np.floor(away + 0.5)
        add_multiple(filter_.mean, -turns, observer.turns[i])
        observer.reading[i] -= turns * wraps
    state.aim = aim
