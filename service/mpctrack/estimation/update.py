"""From a measurement, past moves and measured disturbances to the parameters of a step."""

import math

from mpctrack.estimation import kalman
from mpctrack.estimation.correction import choose_turn, take
from mpctrack.estimation.state import JOINING, RUNNING, Observer
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot, fill
from mpctrack.model.frame import load
from mpctrack.monitoring.sensors import IMPLAUSIBLE


@entry
def observe(box: Box[Observer]) -> bool:
    return estimate(box.value)


@entry
def advance(box: Box[Observer]) -> None:
    """Let a sample pass with no measurement."""
    _advance(box.value)


@entry
def lose_track(box: Box[Observer]) -> None:
    _lose_track(box.value)


@inline
def estimate(observer: Observer) -> bool:
    """Take a sample, and put the parameters in the point. Returns whether they are usable."""
    phase = observer.phase[0]
    if phase.begins == RUNNING:
        _advance(observer)
    else:
        _start(observer)
        if phase.begins == JOINING:  # the plant is under way, so the prior says nothing of it
            _lose_track(observer)
        phase.begins = RUNNING
    _gather(observer)
    usable, phase.is_refuted = True, 0
    for i in range(len(observer.reading)):
        if abs(observer.reading[i] - observer.reading_op[i]) > observer.reading_reach[i]:
            observer.sensors.states[i].verdict = IMPLAUSIBLE
            usable = False
    if usable:
        for i in range(len(observer.reading)):
            take(observer, i)
        kalman.symmetrise(observer.kalman)
        for i in range(len(observer.turns)):
            choose_turn(observer, i)
    if phase.is_refuted:
        _start_over(observer)
    _write_estimate(observer)
    _look_ahead(observer)
    return load(observer.frame) and usable


@inline
def _start(observer: Observer) -> None:
    """Begin a run, as if the plant had always had its present inputs and measured disturbances."""
    history = observer.history
    _note_move(observer)
    _note_disturbances(observer)
    for age in range(1, len(history)):
        copy(history[0], history[age])
    _gather(observer)
    kalman.reset(observer.kalman, observer.window)


@inline
def _advance(observer: Observer) -> None:
    history = observer.history
    is_known = _note_move(observer)
    _gather(observer)
    if not is_known:
        _lose_track(observer)
    elif not kalman.predict(observer.kalman, observer.window):
        fill(observer.window, 0.0)
        kalman.reset(observer.kalman, observer.window)
        _distrust(observer)
    for age in range(len(history) - 1, 0, -1):
        copy(history[age - 1], history[age])
    _note_disturbances(observer)


@inline
def _start_over(observer: Observer) -> None:
    """Restart the filter, which has learnt all that it knows from readings that were wrong."""
    fill(observer.window, 0.0)
    kalman.reset(observer.kalman, observer.window)
    _gather(observer)
    for i in range(len(observer.corrections)):
        fill(observer.corrections[i], 0.0)
        observer.sensors.states[i].count = 0.0
    _lose_track(observer)


@inline
def _lose_track(observer: Observer) -> None:
    kalman.lose_track(observer.kalman)
    _distrust(observer)


@inline
def _distrust(observer: Observer) -> None:
    """Open the gate for the next readings, since the model no longer knows what to expect."""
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
def _write_estimate(observer: Observer) -> None:
    """Put the augmented state together."""
    filter_, state, belief, window = (
        observer.kalman,
        observer.state,
        observer.belief,
        observer.window,
    )
    n, order, p = len(observer.state_std), len(filter_.widest), len(observer.outputs)
    # The filter may have more states than these loads: the parameters of an EKF.
    sources, q = len(observer.source_op), observer.outputs.shape[1] - order
    if len(filter_.covariance):
        for i in range(order):
            state[i] = filter_.unit[i] * filter_.mean[i]
        for i in range(n):
            belief[i] = observer.state_op[i] + state[i]
            observer.state_std[i] = filter_.unit[i] * math.sqrt(max(filter_.covariance[i, i], 0.0))
    else:
        for i in range(n):
            belief[i], state[i] = observer.reading[i], observer.reading[i] - observer.state_op[i]
    for i in range(p):
        through = dot(observer.feedthrough[i], window, len(window))
        state[order + i] = dot(observer.outputs[i], filter_.mean, order + q) + through
        belief[n + i] = observer.state_op[order + i] + state[order + i]
    for i in range(len(window) - sources):
        state[order + p + i] = window[sources + i]
    for i in range(q):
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
