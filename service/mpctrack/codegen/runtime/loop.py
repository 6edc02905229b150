"""A step: estimate, solve, or else play the plan. See control/loop.py, plan.py and alarms.py."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.codegen.runtime import cascade, cycle, setpoint
from mpctrack.codegen.runtime.cascade import FALLBACK, Cascade
from mpctrack.control import moves
from mpctrack.estimation import state as observed
from mpctrack.estimation import update
from mpctrack.jit import Box
from mpctrack.jit.algebra import copy, fill
from mpctrack.model.arrays import Array, Indices
from mpctrack.monitoring import alarms, review
from mpctrack.monitoring.sensors import FROZEN, IMPLAUSIBLE

CLOCK = np.dtype(
    [
        ("tail", np.float64),  # the phase of the tail at the sample after the plan's last
        ("has_news", np.bool_),  # whether the forecast already starts at the next sample
    ]
)


class Loop(NamedTuple):
    observer: Box[observed.Observer]
    frame: Box[moves.Frame]
    review: Box[review.Review]
    cascade: Cascade
    clock: NDArray[Any]  # one CLOCK
    first_tail: float
    reacts: bool  # to a bad sensor
    u_safe: Array | None  # None holds the inputs as they were
    # For each alarm:
    bits: Indices
    signals: Indices


def step(loop: Loop, measurement: Array, u: Array) -> int:
    frame, clock, follower = loop.frame.value, loop.clock[0], loop.cascade.follower
    loop.cascade.stated.budget[0].used = 0
    _move_forecast_on(loop)
    copy(measurement, loop.observer.value.reading)
    is_usable = update.observe(loop.observer)
    status = FALLBACK
    if loop.reacts and _holds_inputs(loop):
        cycle.hold(follower.cycle, frame.held, frame.tail)
        moves.issue(loop.frame)
    else:
        if is_usable:
            setpoint.write(follower)
            status = cascade.solve(loop.cascade)
        if status == FALLBACK:
            loop.review.value.causes[alarms.FALLBACK] = 1.0
            _play(loop)
        else:
            moves.adopt(loop.frame)
            clock.tail = loop.first_tail
    review.review(loop.review)
    if follower.motion is not None:
        follower.aim[0].phase = cycle.later(follower.cycle, follower.aim[0].phase)
    copy(frame.plan[0], u)
    return status


def expect(loop: Loop, v: Array, rows: int) -> bool:
    """Take rows of measured disturbances, from the next sample on, unless one is absurd."""
    watcher = loop.observer.value
    forecast, m = watcher.forecast, watcher.frame.issued.shape[1]
    for k in range(min(rows, len(forecast))):
        for i in range(forecast.shape[1]):
            if not abs(v[k, i] - watcher.source_op[m + i]) <= watcher.source_reach[m + i]:
                return False
    for k in range(len(forecast)):
        copy(v[min(k, rows - 1)], forecast[k])
    loop.clock[0].has_news = True
    return True


def correct(loop: Loop, u: Array, which: int) -> bool:
    """Replace one of the issued moves, if `u` is finite. Before the first step, replace all."""
    watcher, issued = loop.observer.value, loop.frame.value.issued
    for i in range(len(u)):
        if not math.isfinite(u[i]):
            return False
    copy(u, issued[which])
    if watcher.phase[0].begins != observed.RUNNING:
        for k in range(len(issued)):
            copy(u, issued[k])
        for i in range(len(watcher.trusted_moves)):
            copy(u, watcher.trusted_moves[i])
    return True


def cap(loop: Loop, most: int) -> None:
    loop.cascade.stated.budget[0].most = max(most, 0)


def iterations(loop: Loop) -> int:
    return int(loop.cascade.stated.budget[0].used)


def alarms_of(loop: Loop, signal: int) -> int:
    """A negative signal stands for all."""
    bits = 0
    for i in range(len(loop.bits)):
        if loop.review.value.timers[i] and (signal < 0 or loop.signals[i] == signal):
            bits |= loop.bits[i]
    return bits


def believed(loop: Loop, first: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = loop.observer.value.belief[first + i]


def planned(loop: Loop, out: Array) -> None:
    for k in range(len(out)):
        copy(loop.frame.value.plan[k], out[k])


def _move_forecast_on(loop: Loop) -> None:
    forecast, clock = loop.observer.value.forecast, loop.clock[0]
    if forecast.size:
        for k in range(0 if clock.has_news else len(forecast) - 1):
            copy(forecast[k + 1], forecast[k])
        clock.has_news = False


def _play(loop: Loop) -> None:
    frame, clock, motion = loop.frame.value, loop.clock[0], loop.cascade.follower.cycle
    for k in range(len(frame.plan) - 1):
        copy(frame.plan[k + 1], frame.plan[k])
    cycle.sample(motion, frame.tail, clock.tail, frame.plan[-1])
    clock.tail = cycle.later(motion, clock.tail)
    moves.issue(loop.frame)


def _holds_inputs(loop: Loop) -> bool:
    """From when a sensor is found bad until its alarm is off."""
    findings, held = loop.review.value, loop.frame.value.held
    for alarm in range(3 * len(findings.sensors.states)):
        state, which = findings.sensors.states[alarm // 3], alarm % 3
        has_cause = state.gaps >= findings.missing_after
        if which:
            has_cause = state.verdict == (IMPLAUSIBLE if which == 1 else FROZEN)
        if findings.timers[alarm] > 0 or (has_cause and findings.enabled[alarm]):
            if loop.u_safe is not None:
                copy(loop.u_safe, held)
            elif math.isnan(held[0]):
                copy(loop.observer.value.trusted_moves[alarm // 3], held)
            return True
    fill(held, math.nan)
    return False
