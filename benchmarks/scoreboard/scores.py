"""The scores of a case over several loops."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.scoreboard.running import CHECKS, run

MATTERS = 0.5  # of the set-points' size: a fault matters once it has added so much to the error
LOOP_ALARMS = ["oscillation", "off_target"]
_OFF = {"ignore": CHECKS}


class Healthy(NamedTuple):
    samples: int
    alarms: int  # about sensors
    cost: float  # the worst of the loops' mean errors, over that with all checks off
    error: float  # the geometric mean of those errors, in sizes of the set-points


def healthy(make, loops, samples, described=False):
    alarms, errors = 0, []
    for seed, loop in enumerate(loops):
        if case := make(loop):
            tables = {"sensors": {loop.names[0]: case.habits}} if described else {}
            trace = run(case, samples, seed, **tables)
            alarms += len(trace.starts(CHECKS))
            errors.append((trace.cost, run(case, samples, seed, **tables, alarms=_OFF).cost))
    on, off = np.array(errors).T
    return Healthy(samples * len(on), alarms, (on / off).max(), np.exp(np.log(on).mean()))


class Faulty(NamedTuple):
    delays: np.ndarray  # samples from each fault to the first alarm; infinite if none came
    late: np.ndarray  # samples from when it mattered to that alarm; zero if the alarm came first
    harm: np.ndarray  # the most that it had added to the error by then, in sizes of the set-points
    cost: float  # the median of the mean error after it, over that with all checks off


def faulty(make, loops, described=False):
    """Each loop fails at a moment of its own, and then has two more set-points. It has no loads,
    since nothing can tell that a frozen sensor hides one."""
    rows = []
    for seed, loop in enumerate(loops):
        at = int(np.random.default_rng(seed).integers(loop.pace // 2, 3 * loop.pace))
        samples = at + 4 * loop.pace
        case, twin = (replace(make(loop, moment), load=0) for moment in (at, samples))
        tables = {"sensors": {loop.names[0]: case.habits}} if described else {}
        trace, off = run(case, samples, seed, **tables), run(case, samples, seed, alarms=_OFF)
        sound = run(twin, samples, seed, **tables)
        harm = abs(trace.errors - sound.errors)[at:]
        delay = next(
            (k - at for k in range(at, samples) if trace.codes[k] - sound.codes[k]), np.inf
        )
        before = harm[: int(min(delay, samples)) + 1]
        late = delay - np.argmax(before > MATTERS) if before.max() > MATTERS else 0
        cost = abs(trace.errors[at:]).mean() / abs(off.errors[at:]).mean()
        rows.append((delay + 1, late, before.max(), cost))
    delays, late, harm, costs = np.array(rows).T
    return Faulty(delays, late, harm, float(np.median(costs)))


def periods_to_alarm(make, loops, samples):
    """For each loop that ends in a cycle of over a fifth of the set-points' size: the periods from
    when that had half its size to the alarm."""
    found = []
    for seed, loop in enumerate(loops):
        trace = run(make(loop), samples, seed)
        late = trace.errors[samples // 2 :] - trace.errors[samples // 2 :].mean()
        spectrum = abs(np.fft.rfft(late, 8 * len(late)))
        period, size = 8 * len(late) / max(spectrum.argmax(), 1), np.ptp(late[len(late) // 2 :])
        if size > 0.2 and period < len(late) / 3:
            swings = np.ptp(sliding_window_view(trace.errors, math.ceil(period)), axis=1)
            began = np.flatnonzero(swings < size / 2).max(initial=-period / 2) + period / 2
            alarmed = trace.starts(["oscillation"]).min(initial=10 * samples)
            found.append(np.inf if alarmed > samples else max(alarmed - began, 0) / period)
    return np.array(found)


def false_cycles(make, loops, samples):
    """The samples that were run, and how often `oscillation` or `off_target` came on."""
    traces = [run(make(loop), samples, seed) for seed, loop in enumerate(loops) if make(loop)]
    return samples * len(traces), sum(len(trace.starts(LOOP_ALARMS)) for trace in traces)
