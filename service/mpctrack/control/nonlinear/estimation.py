"""Makes the observer of control/step an extended Kalman filter, from either side of it.

Before a sample, the estimate moves into `nominal`, and the filter is given the equations' slopes.
It then estimates only the difference from that, with all its checks of the sensors. Afterwards the
two are added up again. Between samples, the filter's mean is the whole estimate.
"""

import math
from typing import NamedTuple

from mpctrack.control.nonlinear.flow import Flow, better_count, carry
from mpctrack.control.nonlinear.tape import evaluate
from mpctrack.control.step import kalman
from mpctrack.control.step.kalman import Kalman
from mpctrack.control.step.observer import RUNNING, Observer
from mpctrack.control.step.plan import load
from mpctrack.control.step.sensors import FROZEN
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import copy, dot, fill
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.sizes import FARTHEST

DEFINED = -1  # else the place of a state or an output whose equation has no value

_MOST_REFITS = 30
_SETTLED = 1e-2  # standard deviations of a sensor


class Estimation(NamedTuple):
    observer: Observer
    trial: Kalman  # shares the observer's matrices, with a belief of its own
    filtered: Flow
    plain: Flow
    coarse: Flow
    dt: float
    fewest_substeps: int
    spans: Array
    late: Indices
    is_curved: bool  # whether any sensor reads more than a state
    sensor_op: Array
    process: Array  # the filter's noise, as configured
    probed: Array  # the slopes one standard deviation from the estimate
    nominal: Array  # like the filter's mean
    about: Array  # where the sensors are linearised, from the nominal
    x: Array  # in the user's units, as are the next; at last, the state at which the move acts
    sources: Array  # (u, v, d, v at the end of the sample)


@entry
def predict(box: Box[Estimation]) -> bool:
    """Before the observer advances. Returns False if the equations could not carry the state."""
    return _predict(box.value)


@entry
def conclude(box: Box[Estimation]) -> int:
    """After it has observed: write the belief, and the state at which the next move acts."""
    return _conclude(box.value)


@inline
def _predict(work: Estimation) -> bool:
    observer, filter_, n = work.observer, work.observer.kalman, len(work.x)
    is_running, is_known = observer.phase[0].begins == RUNNING, True
    if is_running:
        copy(filter_.mean, work.nominal)
        _set_sources(work, -1)
        if len(filter_.covariance):
            _probe(work)
        _set_estimate(work, filter_.mean)
        is_known = _advance(work, work.filtered)
        for i in range(n if is_known else 0):
            reached = work.filtered.registers[i, 0]
            work.nominal[i] = (reached - observer.state_op[i]) / filter_.unit[i]
        _set_motion(work, is_known)
    else:
        fill(work.nominal, 0.0)
        copy(observer.frame.issued[0], work.sources[: len(work.late)])
    fill(filter_.mean, 0.0)
    if work.is_curved:
        _fit_sensors(work, is_running)
    else:
        for i in range(len(observer.reading)):
            expected = dot(filter_.C[i], work.nominal, len(work.nominal))
            observer.reading_op[i] = work.sensor_op[i] + observer.reading_unit[i] * expected
    return is_known


@inline
def _probe(work: Estimation) -> None:
    filter_, flow, tapes = work.observer.kalman, work.filtered, work.filtered.tapes
    for j in range(len(work.about)):
        work.about[j] = filter_.mean[j] + math.sqrt(max(filter_.covariance[j, j], 0.0))
    _set_estimate(work, work.about)
    if _advance(work, flow):
        copy(flow.flat[tapes.results + tapes.values :], work.probed)
    else:
        fill(work.probed, math.nan)


@inline
def _set_motion(work: Estimation, is_known: bool) -> None:
    """How far the slopes vary within the doubt counts as noise. Without that, a filter that has
    next to none would for ever trust what it learnt while its slopes were wrong."""
    filter_, tapes, registers = work.observer.kalman, work.filtered.tapes, work.filtered.registers
    for j in range(len(filter_.covariance)):
        fill(filter_.from_state[j], 0.0)
        filter_.from_state[j, j], filter_.process[j] = 1.0, work.process[j]
    for place in range(len(tapes.rows) if is_known else 0):
        i, j = tapes.rows[place], tapes.columns[place]
        if i < tapes.states:
            slope = registers[tapes.results + tapes.values + place, 0]
            scale = filter_.unit[j] / filter_.unit[i]
            filter_.from_state[j, i] = slope * scale
            gap = (work.probed[place] - slope) * scale
            if gap == gap:
                filter_.process[i] += gap * gap * filter_.covariance[j, j]


@inline
def _fit_sensors(work: Estimation, is_running: bool) -> None:
    """Linearise them where the correction will end, by trying it out. One pass from a wide prior
    could land far off, and be sure of it."""
    observer, trial, about, size = work.observer, work.trial, work.about, len(work.about)
    fill(about, 0.0)
    _read_sensors(work)
    last = math.inf
    for _ in range(_MOST_REFITS):
        fill(trial.mean, 0.0)
        for j in range(size):
            copy(
                (observer.kalman.covariance if is_running else trial.prior)[j], trial.covariance[j]
            )
        if is_running:
            kalman.predict(trial, observer.window)
        for i in range(len(observer.reading)):
            measured = (observer.reading[i] - observer.reading_op[i]) / observer.reading_unit[i]
            if abs(measured) < FARTHEST and observer.sensors.states[i].verdict != FROZEN:
                kalman.weigh(trial, i)
                kalman.correct(trial, i, measured - dot(trial.C[i], trial.mean, size))
        for j in range(size):
            trial.mean[j] -= about[j]
        length = 0.0
        for i in range(len(observer.reading)):
            length = max(length, abs(dot(trial.C[i], trial.mean, size)))
        if not length > _SETTLED:
            return
        last = min(last, _misfit(work) + 1)
        _move_sensors(work, last)


@inline
def _move_sensors(work: Estimation, allowed: float) -> None:
    """Move `about` by as much of the trial's mean as leaves the readings no worse explained."""
    share, moved = 1.0, 0.0
    for halving in range(_MOST_REFITS + 1):
        for j in range(len(work.about)):
            work.about[j] += (share - moved) * work.trial.mean[j]
        if _read_sensors(work) and _misfit(work) <= allowed:
            return
        share, moved = share / 2 if halving < _MOST_REFITS - 1 else 0.0, share


@inline
def _misfit(work: Estimation) -> float:
    """The distance of the readings from the sensors' values at `about`, in standard deviations."""
    observer, squares = work.observer, 0.0
    for i in range(len(observer.reading)):
        measured = (observer.reading[i] - observer.reading_op[i]) / observer.reading_unit[i]
        if abs(measured) < FARTHEST and observer.sensors.states[i].verdict != FROZEN:
            squares += (measured - dot(work.trial.C[i], work.about, len(work.about))) ** 2
    return math.sqrt(squares)


@inline
def _read_sensors(work: Estimation) -> bool:
    """Linearise them at `about`. Returns False, and leaves them, if they have no value there."""
    observer, flow, tapes = work.observer, work.filtered, work.filtered.tapes
    filter_, results = observer.kalman, flow.flat[tapes.results :]
    for j in range(len(work.about)):
        filter_.vector[j] = work.nominal[j] + work.about[j]
    _set_estimate(work, filter_.vector)
    _set_disturbances(work, 0, 0)
    _run(work, flow, 0)
    if _first_undefined(results, tapes.values + len(tapes.rows)) != DEFINED:
        return False
    for i in range(len(observer.reading)):
        fill(filter_.C[i], 0.0)
    for place in range(len(tapes.rows)):
        i, j = tapes.rows[place] - tapes.states, tapes.columns[place]
        if i >= 0:
            scale = filter_.unit[j] / observer.reading_unit[i]
            filter_.C[i, j] = scale * results[tapes.values + place]
    for i in range(len(observer.reading)):
        away = observer.reading_unit[i] * dot(filter_.C[i], work.about, len(work.about))
        observer.reading_op[i] = results[tapes.states + i] - away
    return True


@inline
def _conclude(work: Estimation) -> int:
    observer, mean, flow, tapes = (
        work.observer,
        work.observer.kalman.mean,
        work.plain,
        work.plain.tapes,
    )
    n, m, belief, results = len(work.x), len(work.late), observer.belief, flow.flat[tapes.results :]
    for j in range(len(mean)):
        mean[j] += work.nominal[j]
    _set_estimate(work, mean)
    _set_disturbances(work, 0, 0)
    _run(work, flow, 0)
    copy(results, belief[: tapes.values])
    copy(work.sources[m + observer.forecast.shape[1] :], belief[tapes.values :])
    evaluate(tapes.motion, flow.registers)
    fault = _first_undefined(results, n)
    if fault == DEFINED:
        fault = _first_undefined(belief, tapes.values)
    if fault != DEFINED:
        return fault

    copy(belief, observer.frame.state[: tapes.values])
    for k in range(len(observer.frame.issued) - 1):
        _set_sources(work, k)
        if not _advance(work, flow):
            return max(_first_undefined(results, tapes.values), 0)
        copy(results, work.x)
        copy(results, observer.frame.state[: tapes.values])
    load(observer.frame)
    return DEFINED


@inline
def _set_estimate(work: Estimation, mean: Array) -> None:
    """A state that is measured exactly is taken as it came, to the last bit."""
    observer, n, unit = work.observer, len(work.x), work.observer.kalman.unit
    first = len(work.late) + observer.forecast.shape[1]
    for i in range(n):
        is_exact = len(observer.kalman.covariance) == 0
        work.x[i] = observer.belief[i] if is_exact else observer.state_op[i] + unit[i] * mean[i]
    for i in range(len(mean) - n):
        work.sources[first + i] = unit[n + i] * mean[n + i]


@inline
def _set_sources(work: Estimation, k: int) -> None:
    """Those over sample k from now. Before the observer has advanced, the last one is -1."""
    observer, m = work.observer, len(work.late)
    for i in range(m):
        age = work.late[i] - max(k, 0)
        if age > 0:
            work.sources[i] = observer.source_op[i] + observer.history[age, i]
        else:
            work.sources[i] = observer.frame.issued[(k >= 0) - age, i]
    _set_disturbances(work, max(k, 0), k + 1)
    for i in range(m, len(observer.source_op) if k < 0 else 0):
        work.sources[i] = observer.source_op[i] + observer.history[0, i]


@inline
def _set_disturbances(work: Estimation, during: int, after: int) -> None:
    forecast, sources = work.observer.forecast, work.sources
    for i in range(forecast.shape[1]):
        sources[len(work.late) + i] = forecast[during, i]
        sources[len(sources) - forecast.shape[1] + i] = forecast[after, i]


@inline
def _advance(work: Estimation, flow: Flow) -> bool:
    """Carry x over a sample, accurately. Returns whether that gave values."""
    substeps = work.fewest_substeps
    while True:
        _run(work, work.coarse, substeps // 2)
        _run(work, flow, substeps)
        better = better_count(flow, work.coarse, work.spans, substeps, work.fewest_substeps)
        if better <= substeps:
            count = flow.tapes.values + len(flow.tapes.rows)
            return _first_undefined(flow.flat[flow.tapes.results :], count) == DEFINED
        substeps = better


@inline
def _run(work: Estimation, flow: Flow, substeps: int) -> None:
    copy(work.x, flow.flat[: len(work.x)])
    copy(work.sources, flow.flat[flow.tapes.moving : flow.tapes.results])
    carry(flow, work.dt, substeps)


@inline
def _first_undefined(values: Array, count: int) -> int:
    for i in range(count):
        if not abs(values[i]) < 1e100:
            return i
    return DEFINED
