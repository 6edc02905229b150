"""Makes the linear estimator an extended Kalman filter, from either side of it.

Before a sample, the estimate moves into `nominal`, and the filter is given the equations' Jacobian.
It then estimates only the difference from that, with all its checks of the sensors. Afterwards the
two are added up again. Between samples, the filter's mean is the whole estimate.
"""

import math

from mpctrack.estimation.ekf.measurement import fit_sensors
from mpctrack.estimation.ekf.state import (
    Estimation,
    advance,
    first_undefined,
    run,
    set_disturbances,
    set_estimate,
    set_sources,
)
from mpctrack.estimation.state import RUNNING
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.algebra import copy, dot, fill
from mpctrack.jit.native import call
from mpctrack.model.frame import load
from mpctrack.monitoring.review import DEFINED

# A slope so many times as steep as the one beside it, and as a span per span, holds only at one
# point, such as that of a root at zero.
_STEEPEST = 2.0


@entry
def linearise(box: Box[Estimation]) -> bool:
    """Before the observer advances. Returns False if the equations gave the state no value."""
    return _linearise(box.value)


@entry
def conclude(box: Box[Estimation]) -> int:
    """After it has observed: write the belief, and the state at which the next move acts."""
    return _conclude(box.value)


@inline
def _linearise(work: Estimation) -> bool:
    observer, filter_, n = work.observer, work.observer.kalman, len(work.x)
    is_running, is_known = observer.phase[0].begins == RUNNING, True
    for i in range(len(work.before)):
        copy(filter_.covariance[i], work.before[i])
    if is_running:
        copy(filter_.mean, work.nominal)
        set_sources(work, -1)
        if len(filter_.covariance):
            _probe(work)
        set_estimate(work, filter_.mean)
        is_known = advance(work, work.sensed)
        for i in range(n if is_known else 0):
            work.nominal[i] = (work.results[i] - observer.state_op[i]) / filter_.unit[i]
        _set_motion(work, is_known)
    else:
        fill(work.nominal, 0.0)
        copy(observer.frame.issued[0], work.sources[: len(work.dead_times)])
    fill(filter_.mean, 0.0)
    if work.is_curved:
        fit_sensors(work, is_running)
    else:
        for i in range(len(observer.reading)):
            expected = dot(filter_.C[i], work.nominal, len(work.nominal))
            observer.reading_op[i] = work.sensor_op[i] + observer.reading_unit[i] * expected
    return is_known


@inline
def _probe(work: Estimation) -> None:
    filter_ = work.observer.kalman
    for j in range(len(work.about)):
        work.about[j] = filter_.mean[j] + math.sqrt(max(filter_.covariance[j, j], 0.0))
    set_estimate(work, work.about)
    if advance(work, work.sensed):
        copy(work.results[work.sensed.values :], work.probed)
    else:
        fill(work.probed, math.nan)


@inline
def _set_motion(work: Estimation, is_known: bool) -> None:
    """Write the Jacobian, and add its change over one standard deviation to the process noise.
    A filter with next to no noise would otherwise for ever trust what it learnt while its
    Jacobian was wrong."""
    filter_, sensed = work.observer.kalman, work.sensed
    for j in range(len(filter_.covariance)):
        fill(filter_.from_state[j], 0.0)
        filter_.from_state[j, j], filter_.process[j] = 1.0, work.process[j]
    for place in range(len(sensed.rows) if is_known else 0):
        i, j = sensed.rows[place], sensed.columns[place]
        if i < sensed.states:
            slope = work.results[sensed.values + place]
            scale, probed = filter_.unit[j] / filter_.unit[i], work.probed[place]
            if probed == probed:
                usual = work.spans[i] / work.spans[j] if j < sensed.states else 1 / scale
                most = _STEEPEST * max(min(abs(slope), abs(probed)), usual)
                slope, probed = min(max(slope, -most), most), min(max(probed, -most), most)
                filter_.process[i] += ((probed - slope) * scale) ** 2 * filter_.covariance[j, j]
            filter_.from_state[j, i] = slope * scale


@inline
def _conclude(work: Estimation) -> int:
    observer, mean, plain = work.observer, work.observer.kalman.mean, work.plain
    belief, state = observer.belief, observer.frame.state[: plain.values]
    if observer.phase[0].is_refuted:
        fill(work.nominal, 0.0)
    for j in range(len(mean)):
        mean[j] += work.nominal[j]
    set_estimate(work, mean)
    set_disturbances(work, 0, 0)
    of_outputs = run(work, plain, 0)
    copy(work.results, belief[: plain.values])
    copy(work.sources[len(observer.source_op) :], belief[plain.values :])
    call(plain.rates, plain.registers, 1)
    of_states = first_undefined(plain, len(work.x))
    if of_states != DEFINED or of_outputs != DEFINED:
        return of_outputs if of_states == DEFINED else of_states

    copy(belief, state)
    for k in range(len(observer.frame.issued) - 1):
        set_sources(work, k)
        if not advance(work, plain):
            return first_undefined(plain, plain.values)
        copy(work.results, work.x)
        copy(work.results, state)
    load(observer.frame)
    return int(DEFINED)
