"""From a measurement, past moves and measured disturbances to the parameters of a step."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.control.step import kalman, sensors
from mpctrack.control.step.frozen import is_frozen
from mpctrack.control.step.kalman import Kalman
from mpctrack.control.step.plan import Frame, load
from mpctrack.control.step.sensors import FROZEN, GOOD, IMPLAUSIBLE, MISSING, Sensors
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot, fill
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.sizes import FARTHEST

# How a step begins.
RUNNING, STARTING, JOINING = range(3)

_JITTERS = 4.0  # as many make the spread of a sensor whose noise nobody has stated
# In a run's first readings, an estimated load is real only beyond so many standard deviations.
_EARLY, _PROVEN = 32, 3.0
_MOVED = 1e-3 / FARTHEST  # of an input's reach: less is only the solver settling

PHASE = np.dtype([("begins", np.int64)])


class Observer(NamedTuple):
    """Values are in the user's units. They are deviations, unless they come from or go outside.

    Where the state is measured exactly, the filter has no covariance. It then only predicts the
    next reading, to judge it by.
    """

    kalman: Kalman
    sensors: Sensors
    frame: Frame
    phase: NDArray[Any]  # one PHASE
    # From outside:
    reading: Array
    forecast: Array  # (delay + N + 1, measured disturbances), from this sample on
    # To outside:
    belief: Array  # the user's states, the outputs and the estimated disturbances
    doubt: Array  # the standard deviation of each of the user's states
    trusted_moves: Array  # (sensors, m): the last move from before each came under suspicion
    # The sensors:
    reading_op: Array
    reading_unit: Array
    reading_reach: Array  # a deviation beyond this is absurd
    corrections: Array  # a row for each: what it has added to the estimate while under suspicion
    # The plant's past. Sources are the inputs and the measured disturbances.
    source_op: Array
    source_reach: Array
    history: Array  # a row of sources for each age
    taps: Indices  # where each entry of the window is in the history
    window: Array
    # The augmented model. A matrix named `from_*` is transposed.
    outputs: Array  # rows over the filter's state, in its units
    feedthrough: Array  # rows over the window
    from_state: Array  # these four only with a delay
    from_move: Array
    from_disturbance: Array
    from_change: Array
    state_op: Array
    disturbance_unit: Array
    state: Array
    following: Array  # scratch, like `state`
    disturbance: Array  # scratch: estimated and measured


@entry
def observe(box: Box[Observer]) -> bool:
    """Take a sample, and put the parameters in the point. Returns whether they are usable."""
    return _observe(box.value)


@entry
def advance(box: Box[Observer]) -> None:
    """Let a sample pass with no measurement."""
    _advance(box.value)


@entry
def lose_track(box: Box[Observer]) -> None:
    _lose_track(box.value)


@inline
def _observe(observer: Observer) -> bool:
    phase = observer.phase[0]
    if phase.begins == RUNNING:
        _advance(observer)
    else:
        _start(observer)
        if phase.begins == JOINING:  # the plant is under way, so the prior says nothing of it
            _lose_track(observer)
        phase.begins = RUNNING
    _gather(observer)
    usable = True
    for i in range(len(observer.reading)):
        if abs(observer.reading[i] - observer.reading_op[i]) > observer.reading_reach[i]:
            observer.sensors.states[i].verdict = IMPLAUSIBLE
            usable = False
    if usable:
        for i in range(len(observer.reading)):
            _take(observer, i)
        kalman.symmetrise(observer.kalman)
    _believe(observer)
    _look_ahead(observer)
    return load(observer.frame) and usable


@inline
def _start(observer: Observer) -> None:
    """The plant has had these sources for ever."""
    history = observer.history
    _note_move(observer)
    _note_disturbances(observer)
    for age in range(1, len(history)):
        copy(history[0], history[age])
    _gather(observer)
    kalman.reset(observer.kalman, observer.window)


@inline
def _advance(observer: Observer) -> None:
    history, changes, m = observer.history, observer.sensors.changes, observer.frame.issued.shape[1]
    for i in range(len(changes) - 1, m - 1, -1):
        changes[i] = changes[i - m]
    for i in range(min(len(changes), m)):
        changes[i] = observer.frame.issued[0, i] - observer.source_op[i] - history[0, i]
    is_known = _note_move(observer)
    _gather(observer)
    if not is_known:
        _lose_track(observer)
    elif not kalman.predict(observer.kalman, observer.window):
        fill(observer.window, 0.0)
        kalman.reset(observer.kalman, observer.window)
        _distrust(observer)
    for i in range(len(observer.corrections)):
        kalman.carry(observer.kalman, observer.corrections[i])
    for age in range(len(history) - 1, 0, -1):
        copy(history[age - 1], history[age])
    _note_disturbances(observer)


@inline
def _lose_track(observer: Observer) -> None:
    kalman.lose_track(observer.kalman)
    _distrust(observer)


@inline
def _distrust(observer: Observer) -> None:
    """The model no longer knows what the sensors should read."""
    for i in range(len(observer.reading)):
        observer.sensors.states[i].trusted = 0.0


@inline
def _note_move(observer: Observer) -> bool:
    """The input of the last sample. Returns False, and takes none, for an absurd one."""
    acted, now, is_known = observer.frame.issued[0], observer.history[0], True
    for i in range(len(acted)):
        now[i] = acted[i] - observer.source_op[i]
        if not abs(now[i]) <= observer.source_reach[i]:
            now[i], is_known = 0.0, False
    return is_known


@inline
def _note_disturbances(observer: Observer) -> None:
    m = observer.frame.issued.shape[1]
    for i in range(observer.forecast.shape[1]):
        observer.history[0, m + i] = observer.forecast[0, i] - observer.source_op[m + i]


@inline
def _gather(observer: Observer) -> None:
    for i in range(len(observer.window)):
        observer.window[i] = observer.history[observer.taps[i, 0], observer.taps[i, 1]]


@inline
def _take(observer: Observer, i: int) -> None:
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
    if sensors.is_implausible(checks, i, reading, surprise, spread):
        state.verdict = IMPLAUSIBLE
        return
    if sensors.note(checks, i, reading, surprise, spread, unit):
        state.wound = 0.0
        copy(observer.frame.issued[-1], observer.trusted_moves[i])
        if not is_exact:
            fill(observer.corrections[i], 0.0)
            state.load_variance = _load_variance(filter_)
    if is_exact:
        state.verdict = FROZEN if is_frozen(checks, i, 0.0, 0) else GOOD
    else:
        _correct_unless_frozen(observer, i, surprise, spread)


@inline
def _correct_unless_frozen(observer: Observer, i: int, surprise: float, spread: float) -> None:
    filter_, state, own = observer.kalman, observer.sensors.states[i], observer.corrections[i]
    size = len(own)
    unseen = dot(filter_.C[i], own, size) + surprise
    if is_frozen(observer.sensors, i, unseen, observer.frame.issued.shape[1]):
        if abs(unseen) < observer.sensors.jump[i]:  # take back what it has misled the filter by
            add_multiple(filter_.mean, -1.0, own)
        fill(own, 0.0)
        if state.verdict != FROZEN and state.count < _EARLY:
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
def _believe(observer: Observer) -> None:
    """Put the augmented state together."""
    filter_, state, belief, window = (
        observer.kalman,
        observer.state,
        observer.belief,
        observer.window,
    )
    n, order, p = len(observer.doubt), len(filter_.widest), len(observer.outputs)
    sources = len(observer.source_op)
    if len(filter_.covariance):
        for i in range(order):
            state[i] = filter_.unit[i] * filter_.mean[i]
        for i in range(n):
            belief[i] = observer.state_op[i] + state[i]
            observer.doubt[i] = filter_.unit[i] * math.sqrt(max(filter_.covariance[i, i], 0.0))
    else:
        for i in range(n):
            belief[i], state[i] = observer.reading[i], observer.reading[i] - observer.state_op[i]
    for i in range(p):
        through = dot(observer.feedthrough[i], window, len(window))
        state[order + i] = dot(observer.outputs[i], filter_.mean, len(filter_.mean)) + through
        belief[n + i] = observer.state_op[order + i] + state[order + i]
    for i in range(len(window) - sources):
        state[order + p + i] = window[sources + i]
    for i in range(len(filter_.mean) - order):
        observer.disturbance[i] = filter_.unit[order + i] * filter_.mean[order + i]
        belief[n + p + i] = observer.disturbance[i]


@inline
def _look_ahead(observer: Observer) -> None:
    """Write the parameters of the sample at which the next move acts."""
    frame, state, following, v = (
        observer.frame,
        observer.state,
        observer.following,
        observer.forecast,
    )
    delay, m, count = len(frame.issued) - 1, frame.issued.shape[1], v.shape[1]
    d, unit = observer.disturbance, observer.disturbance_unit
    q = len(d) - count
    for k in range(delay):
        fill(following, 0.0)
        accumulate(following, 1.0, state, observer.from_state, len(state))
        for i in range(m):
            add_multiple(
                following, frame.issued[k + 1, i] - observer.source_op[i], observer.from_move[i]
            )
        for i in range(count):
            d[q + i] = v[k, i] - observer.source_op[m + i]
            add_multiple(following, v[k + 1, i] - v[k, i], observer.from_change[i])
        accumulate(following, 1.0, d, observer.from_disturbance, len(d))
        copy(following, state)
    for i in range(len(state)):
        frame.state[i] = observer.state_op[i] + state[i]

    first = len(state) + m  # the point goes on with the disturbances and their forecast
    for i in range(count):
        d[q + i] = v[-1, i] - observer.source_op[m + i]
        for k in range(len(v) - 1 - delay):
            frame.point[first + len(d) + k * count + i] = (v[delay + k, i] - v[-1, i]) / unit[q + i]
    for i in range(len(d)):
        frame.point[first + i] = d[i] / unit[i]
