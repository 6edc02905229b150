"""Lets each reading correct the estimate, unless the evidence is against its sensor."""

import math

from mpctrack.estimation import kalman
from mpctrack.estimation.kalman import Kalman
from mpctrack.estimation.state import Observer
from mpctrack.jit import inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot, fill
from mpctrack.model.sizes import FARTHEST
from mpctrack.monitoring import sensors
from mpctrack.monitoring.frozen import is_frozen
from mpctrack.monitoring.sensors import FROZEN, GOOD, IMPLAUSIBLE, MISSING

_JITTERS = 4.0  # as many make the spread of a sensor whose noise nobody has stated
# In a run's first readings, an estimated load is real only beyond so many standard deviations.
_EARLY, _PROVEN = 32, 3.0
_MOVED = 1e-3 / FARTHEST  # of an input's reach: less is only the solver settling


@inline
def take(observer: Observer, i: int) -> None:
    """Judge reading i, and correct the estimate by it if it is good."""
    filter_, checks, reading = observer.kalman, observer.sensors, observer.reading[i]
    state, unit, is_exact = checks.states[i], observer.reading_unit[i], len(filter_.covariance) == 0
    if math.isnan(reading):
        state.gaps += 1
        if state.verdict == GOOD:
            state.verdict = MISSING
        return
    state.gaps = 0.0
    measured = (reading - observer.reading_op[i]) / unit
    if is_exact:
        surprise, spread = (
            measured - filter_.mean[i],
            max(1.0, _JITTERS * state.jitter, state.finest),
        )
        filter_.mean[i] = measured
    else:
        surprise = measured - kalman.expected(filter_, i, observer.window)
        spread = kalman.weigh(filter_, i)
    if sensors.is_implausible(checks, i, reading, surprise, spread, unit):
        state.verdict = IMPLAUSIBLE
        if not is_exact and sensors.refutes_the_start(checks, i, reading, unit):
            observer.phase[0].is_refuted = 1
        return
    if sensors.note(checks, i, reading, surprise, spread, unit):
        state.wound = 0.0
        copy(observer.frame.issued[-1], observer.trusted_moves[i])
        if not is_exact:
            fill(observer.corrections[i], 0.0)
            fill(observer.ignored[i], 0.0)
            state.load_variance = _load_variance(filter_)
    if is_exact:
        state.verdict = FROZEN if is_frozen(checks, i, 0.0, 0.0) else GOOD
    else:
        _correct_unless_frozen(observer, i, surprise, spread)


@inline
def _correct_unless_frozen(observer: Observer, i: int, surprise: float, spread: float) -> None:
    filter_, state, own = observer.kalman, observer.sensors.states[i], observer.corrections[i]
    size = len(own)
    unseen = dot(filter_.C[i], own, size) + surprise
    if is_frozen(observer.sensors, i, unseen, _ignored(observer, i)):
        # Take back what it has misled the filter by, unless the model alone has run away.
        if observer.sensors.keeps_still or abs(unseen) < observer.sensors.jump[i]:
            add_multiple(filter_.mean, -1.0, own)
        fill(own, 0.0)
        if state.verdict != FROZEN and state.count < _EARLY + min(state.run, _EARLY):
            _drop_doubtful_loads(filter_, state.load_variance)
        state.verdict = FROZEN
        return
    state.verdict = GOOD
    if state.stopped:  # it is most likely frozen, and even one more reading would mislead
        return
    if _has_moved(observer, i):  # else the load winds nothing up, and may well be real
        state.wound += _pull(filter_) * surprise
    for other in range(len(observer.corrections)):
        theirs = observer.corrections[other]
        share = surprise if other == i else -dot(filter_.C[i], theirs, size)
        add_multiple(theirs, share, filter_.gain)
    kalman.correct(filter_, i, surprise)


@inline
def carry_evidence(observer: Observer) -> None:
    """Over the sample whose sources are in the window."""
    filter_, checks = observer.kalman, observer.sensors
    for i in range(len(observer.corrections)):
        kalman.carry(filter_, observer.corrections[i])
        if checks.keeps_still:
            _find_changes(observer, i)
            if checks.states[i].run:
                kalman.carry(filter_, observer.ignored[i])
            count = len(observer.changed)
            accumulate(observer.ignored[i], 1.0, observer.changed, filter_.from_window, count)


@inline
def _ignored(observer: Observer, i: int) -> float:
    filter_, own = observer.kalman, observer.ignored[i]
    if not (observer.sensors.keeps_still and observer.sensors.states[i].run):
        return 0.0
    _find_changes(observer, i)
    through = dot(filter_.D[i], observer.changed, len(observer.changed))
    return dot(filter_.C[i], own, len(own)) + through


@inline
def _find_changes(observer: Observer, i: int) -> None:
    """What the moves of sensor i's run have added to the window."""
    trusted, delay = observer.trusted_moves[i], len(observer.frame.issued) - 1
    for j in range(len(observer.changed)):
        age, source = observer.taps[j, 0], observer.taps[j, 1]
        observer.changed[j] = 0.0
        if source < len(trusted) and age + delay <= observer.sensors.states[i].run:
            before = trusted[source] - observer.source_op[source]
            observer.changed[j] = observer.window[j] - before


@inline
def _has_moved(observer: Observer, i: int) -> bool:
    """Whether an input has, since sensor i came under suspicion."""
    move, trusted = observer.frame.issued[-1], observer.trusted_moves[i]
    for j in range(len(move)):
        if abs(move[j] - trusted[j]) > _MOVED * observer.source_reach[j]:
            return True
    return False


@inline
def _pull(filter_: Kalman) -> float:
    """The most that a surprise of one moves a load by, in that load's standard deviations."""
    pull = 0.0
    for j in range(len(filter_.widest), len(filter_.mean)):
        if filter_.covariance[j, j] > 0:
            pull = max(pull, abs(filter_.gain[j]) / math.sqrt(filter_.covariance[j, j]))
    return pull


@inline
def _load_variance(filter_: Kalman) -> float:
    total = 0.0
    for j in range(len(filter_.widest), len(filter_.mean)):
        total += filter_.covariance[j, j]
    return total


@inline
def _drop_doubtful_loads(filter_: Kalman, before: float) -> None:
    """Nothing will correct a load that was only noise, and coasting would act on it for ever.
    Frozen readings have made the filter sure of it, so the variance from `before` them counts."""
    now = _load_variance(filter_)
    for j in range(len(filter_.widest), len(filter_.mean)):
        variance = filter_.covariance[j, j]
        if filter_.mean[j] ** 2 * now < _PROVEN**2 * variance * before:
            add_multiple(filter_.mean, -filter_.mean[j] / variance, filter_.covariance[j])


@inline
def innovation(observer: Observer, i: int, expected: float) -> float:
    """Reading i less `expected`, in the sensor's standard deviations and from `reading_op`.
    It is NaN if the reading is not likely to be used. This changes nothing."""
    measured = (observer.reading[i] - observer.reading_op[i]) / observer.reading_unit[i]
    if abs(measured) < FARTHEST and observer.sensors.states[i].verdict != FROZEN:
        return float(measured - expected)
    return math.nan
