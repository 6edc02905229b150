"""Makes the observer of control/step an extended Kalman filter, from either side of it.

Before a sample, the estimate moves into `nominal`, and the filter is given the equations' slopes.
It then estimates only the difference from that, with all its checks of the sensors. Afterwards the
two are added up again. Between samples, the filter's mean is the whole estimate.
"""

import math

from mpctrack.estimation.ekf.measurement import fit_sensors
from mpctrack.estimation.ekf.state import (
    DEFINED,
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
from mpctrack.model.frame import load
from mpctrack.model.tape import evaluate

# A slope so many times as steep as the one beside it, and as a span per span, holds only at one
# point, such as that of a root at zero.
_STEEPEST = 2.0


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
        set_sources(work, -1)
        if len(filter_.covariance):
            _probe(work)
        set_estimate(work, filter_.mean)
        is_known = advance(work, work.filtered)
        for i in range(n if is_known else 0):
            reached = work.filtered.registers[i, 0]
            work.nominal[i] = (reached - observer.state_op[i]) / filter_.unit[i]
        _set_motion(work, is_known)
    else:
        fill(work.nominal, 0.0)
        copy(observer.frame.issued[0], work.sources[: len(work.late)])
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
    filter_, flow, tapes = work.observer.kalman, work.filtered, work.filtered.tapes
    for j in range(len(work.about)):
        work.about[j] = filter_.mean[j] + math.sqrt(max(filter_.covariance[j, j], 0.0))
    set_estimate(work, work.about)
    if advance(work, flow):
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
            scale, probed = filter_.unit[j] / filter_.unit[i], work.probed[place]
            if probed == probed:
                usual = work.spans[i] / work.spans[j] if j < tapes.states else 1 / scale
                most = _STEEPEST * max(min(abs(slope), abs(probed)), usual)
                slope, probed = min(max(slope, -most), most), min(max(probed, -most), most)
                filter_.process[i] += ((probed - slope) * scale) ** 2 * filter_.covariance[j, j]
            filter_.from_state[j, i] = slope * scale


@inline
def _conclude(work: Estimation) -> int:
    observer, mean, flow, tapes = (
        work.observer,
        work.observer.kalman.mean,
        work.plain,
        work.plain.tapes,
    )
    n, m, belief, results = len(work.x), len(work.late), observer.belief, flow.flat[tapes.results :]
    if observer.phase[0].is_refuted:
        fill(work.nominal, 0.0)
    for j in range(len(mean)):
        mean[j] += work.nominal[j]
    set_estimate(work, mean)
    set_disturbances(work, 0, 0)
    run(work, flow, 0)
    copy(results, belief[: tapes.values])
    copy(work.sources[m + observer.forecast.shape[1] :], belief[tapes.values :])
    evaluate(tapes.motion, flow.registers)
    fault = first_undefined(results, n)
    if fault == DEFINED:
        fault = first_undefined(belief, tapes.values)
    if fault != DEFINED:
        return fault

    copy(belief, observer.frame.state[: tapes.values])
    for k in range(len(observer.frame.issued) - 1):
        set_sources(work, k)
        if not advance(work, flow):
            return max(first_undefined(results, tapes.values), 0)
        copy(results, work.x)
        copy(results, observer.frame.state[: tapes.values])
    load(observer.frame)
    return DEFINED
