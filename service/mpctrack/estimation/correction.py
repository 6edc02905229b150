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
    state, unit = checks.states[i], observer.reading_unit[i]
    if math.isnan(reading):
        state.gaps, state.age, state.still = state.gaps + 1, state.age + 1, state.still + 1
        state.verdict = MISSING if state.verdict == GOOD else state.verdict
        return
    expected = observer.reading_op[i] + unit * kalman.expected(filter_, i, observer.window)
    whole = sensors.shortest(checks, i, reading - expected)
    if checks.wraps[i] and not state.count:
        whole = checks.usual[i] + sensors.shortest(checks, i, reading - checks.usual[i]) - expected
    used, is_held = sensors.news(checks, i, reading, whole), sensors.is_held(checks, i, reading)
    filter_.noise[i] = sensors.variance(checks, i)
    state.gaps, state.age = 0.0, state.age + 1 if is_held else 0.0
    deviation = 0.0 if math.isnan(used) else unit * kalman.weigh(filter_, i)
    if sensors.is_implausible(checks, i, reading, used, deviation):
        state.verdict = IMPLAUSIBLE
        if not checks.has_filter:
            filter_.mean[i] = (reading - observer.reading_op[i]) / unit
        elif sensors.refutes_the_start(checks, i, reading):
            observer.phase[0].is_refuted = 1
        return

    if sensors.is_repeat(checks, i, reading) and not sensors.is_pegged(checks, i, reading):
        _judge_run(observer, i, whole, is_held)
    else:
        sensors.note_change(checks, i, reading, whole)
        copy(observer.frame.issued[-1], checks.trusted_moves[i])
        fill(observer.corrections[i], 0.0)
    state.innovation, state.count = used if state.count and used == used else 0.0, state.count + 1
    if not math.isnan(used):
        _correct(observer, i, used / unit)
    elif state.verdict == FROZEN:
        _unwind(observer, i)
    if not checks.has_filter and used != reading - expected:  # the loop takes this for the state
        observer.reading[i] = observer.reading_op[i] + unit * filter_.mean[i]


@inline
def _judge_run(observer: Observer, i: int, innovation: float, is_held: bool) -> None:
    checks, own, before = observer.sensors, observer.corrections[i], observer.kalman.vector
    state, size = checks.states[i], len(observer.run_from_state)
    state.run, state.still = state.run + (0.0 if is_held else 1.0), state.still + 1
    copy(own, before)
    for j in range(size):
        own[j] = dot(observer.run_from_state[j], before, size)
    if state.verdict != FROZEN:
        unseen = innovation + checks.unit[i] * dot(observer.run_C[i], own, size)
        is_frozen = checks.checks_frozen and sensors.is_frozen(
            checks, i, unseen, is_held, observer.frame.issued[-1]
        )
        state.verdict = FROZEN if is_frozen else GOOD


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
    if not (
        wraps and math.isfinite(aim) and dot(filter_.C[i], observer.turns[i], len(filter_.mean))
    ):
        return
    angle = observer.reading_op[i] + checks.unit[i] * kalman.expected(filter_, i, observer.window)
    away = (angle - aim) / wraps
    if aim != state.aim or state.count == 1 or abs(away) > _ASTRAY:
        turns = np.floor(away + 0.5)
        add_multiple(filter_.mean, -turns, observer.turns[i])
        observer.reading[i] -= turns * wraps
    state.aim = aim
