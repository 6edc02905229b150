"""What a reading tells the estimator, and the three tests of a sensor. See docs/sensors.md.

An *innovation* is a reading less what the model expected. A *run* is a row of readings that are
equal to the last bit. All values here are in the user's units.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.jit.algebra import copy
from mpctrack.model.arrays import Array, Indices

GOOD, MISSING, IMPLAUSIBLE, FROZEN = range(4)

MEMORY = 16.0  # samples: the time constant of every running mean
FRICTION = 0.2  # of an input's range: the most that friction or backlash may swallow
STEPS = 2.5  # a sensor's rounding may hide, or make up, so many of its steps
_FAR = 10.0  # standard deviations
_FEW = 3  # samples, or standard deviations
_SMOOTH, _NOISY = 1 / 3, 4.0  # the CUSUM of rough readings: what a smooth one takes off; threshold
_FALSE_ALARMS = 1e-7  # of the run-length test, for each reading
_LIKELIEST = 1.5  # the chance of a repeat in the middle of a step, over its mean chance
_LEAST_CHANCE = 0.16  # so that it takes nine repeats, since any sensor may stall for a moment
# In spans:
_ROUNDING = 1e-6  # a change that is no more is not noise
_SLIGHT = 0.1  # a motion that a healthy sensor may miss
_LEAP = 0.5  # a reading that falls this far in one sample has not run into the end of its range

SENSOR = np.dtype(
    [
        (name, np.float64)
        for name in (
            "verdict",
            "trusted",  # 1 once a reading has been used, until the filter loses track
            "count",  # readings so far
            "varied",  # changes so far
            "gaps",  # readings missing in a row
            "age",  # samples since the last fresh reading
            "last",
            "lowest",
            "highest",
            "is_no_peak",  # 1 if `last` was one of those two before, or has been used again since
            "change",  # from the reading before the last one
            "bend",  # the change of that: the second difference
            "finest",  # the smallest change so far; 0 before the first
            "finest_bend",  # likewise
            "quickest",  # the fewest samples between two changes; 0 before the first
            "innovation",  # the last one, or 0 if there was nothing to expect
            "noise",  # the running mean of the roughness, near the noise's standard deviation
            "roughness",  # the CUSUM of rough readings, as it stood before this run
            "repeating",  # likewise, the recent share of readings that were repeats
            "chance",  # that a healthy sensor would give this run
            "run",  # repeats of `last` among the readings that were due
            "still",  # samples since it first came
            "onset",  # the innovation with which it came
            "explained",  # the part of the motion missed since then that friction could explain
            "overdue",  # samples in a row for which more than that was missed
            "refused",  # the last reading that jumped
            "refusals",  # different ones in a row
            "aim",  # for a wrapped angle: the target for which its turn was chosen
        )
    ]
)


class Sensors(NamedTuple):
    """An entry for each sensor, unless it says otherwise."""

    unit: Array  # its standard deviation
    span: Array  # what the inputs can do to it, or half the width of its limits if that is less
    usual: Array  # its reading at the operating point
    signal: Indices  # the place among the plant's signals of the one that it reads, or -1
    # From `[sensors]`:
    bottom: Array  # a reading that is no more is at the end of the range
    top: Array
    period: Array  # whole samples, and at least one
    step: Array  # the width of the values that may give the same reading
    wraps: Array
    keeps_pace: bool  # whether the filter is to be as quick with few readings as with many
    # For the gate on the innovation:
    least: Array  # plausible readings
    most: Array
    jump: Array  # the largest plausible innovation
    first_jump: Array  # the same, right after a run's first readings
    # For the tests of a freeze:
    checks_frozen: bool
    has_filter: bool  # without one, the loop has nothing to use in place of a frozen reading
    has_loads: bool  # one for each sensor, so that a wrong model leaves no lasting innovation
    patience: int  # samples by which the plant may answer later than its model
    friction: Array  # the most that friction could keep the reading from moving
    friction_rate: Array  # and the most of that in one sample
    input_range: Array  # (m,)
    trusted_moves: Array  # (sensors, m): the last move before each one's run
    states: NDArray[Any]  # SENSORs


@inline
def shortest(sensors: Sensors, i: int, difference: float) -> float:
    """Of two readings. A wrapped angle goes the short way."""
    wraps = sensors.wraps[i]
    return float(difference - wraps * np.floor(difference / wraps + 0.5) if wraps else difference)


@inline
def step_of(sensors: Sensors, i: int) -> float:
    """The width of the values that may give the same reading, as described or as seen."""
    return float(max(sensors.step[i], sensors.states[i].finest, _ROUNDING * sensors.span[i]))


@inline
def is_pegged(sensors: Sensors, i: int, reading: float) -> bool:
    return bool(reading <= sensors.bottom[i] or reading >= sensors.top[i])


@inline
def is_repeat(sensors: Sensors, i: int, reading: float) -> bool:
    return bool(reading == sensors.states[i].last and sensors.states[i].trusted)


@inline
def is_held(sensors: Sensors, i: int, reading: float) -> bool:
    """Whether it is only the last reading again, since the next is not yet due."""
    return bool(is_repeat(sensors, i, reading) and sensors.states[i].age + 1 < sensors.period[i])


@inline
def news(sensors: Sensors, i: int, reading: float, innovation: float) -> float:
    """The innovation, or NaN if the estimator is not to use it. A reading that is pegged or
    repeated gives only an interval for the truth, and is no news if the model expects as much."""
    state, is_at_most, is_at_least = sensors.states[i], True, True
    if is_held(sensors, i, reading):
        return math.nan
    if is_pegged(sensors, i, reading):
        is_at_most, is_at_least = reading <= sensors.bottom[i], reading >= sensors.top[i]
    elif is_repeat(sensors, i, reading):
        is_suspect = state.verdict == FROZEN or state.chance * _chance(sensors, i) <= _LEAST_CHANCE
        if is_suspect and sensors.checks_frozen and sensors.has_filter:
            is_end = _may_be_an_end(sensors, i, innovation)
            is_at_most = is_end and reading <= state.lowest
            is_at_least = is_end and reading >= state.highest
        elif abs(innovation) < sensors.step[i] / 2:
            return math.nan
    return innovation if (is_at_least if innovation > 0 else is_at_most) else math.nan


@inline
def variance(sensors: Sensors, i: int) -> float:
    """What the filter is to take for the next reading's, in the sensor's own variance.

    A filter whose drift was chosen for its speed would be slowed down by a slow sensor. So each
    reading then counts once for every sample that it stands for, as it would if it were held.
    """
    state = sensors.states[i]
    samples = max(sensors.period[i], min(state.gaps + 1, state.quickest))
    return float(1 / samples if sensors.keeps_pace else 1.0)


@inline
def _may_be_an_end(sensors: Sensors, i: int, innovation: float) -> bool:
    """Whether a sensor that has stopped at its furthest reading may be at the end of a range that
    nobody has described. It has then come a long way, and not in one leap. A peak of the noise is
    no end, unless the sensor has given that very value before."""
    state = sensors.states[i]
    if math.isfinite(sensors.top[i]) or sensors.wraps[i]:
        return False
    if not state.varied:
        return bool(abs(state.last - sensors.usual[i]) > _FAR * sensors.unit[i])
    has_come_far = state.highest - state.lowest > _FAR * max(state.noise, step_of(sensors, i))
    has_leapt = min(abs(state.onset), abs(state.change)) > _LEAP * sensors.span[i]
    is_peak = abs(innovation) < _FEW * state.noise and not state.is_no_peak
    return bool(has_come_far and not has_leapt and not is_peak)


@inline
def is_implausible(
    sensors: Sensors, i: int, reading: float, innovation: float, deviation: float
) -> bool:
    """The gate: on the reading, and on its innovation, which has this standard deviation."""
    if reading < sensors.least[i] or reading > sensors.most[i]:
        return True
    state = sensors.states[i]
    is_starting = state.varied == 0 and state.count <= _FEW + 1
    has_leapt = (
        is_starting and abs(shortest(sensors, i, reading - state.last)) > sensors.first_jump[i]
    )
    jump = sensors.first_jump[i] if has_leapt else sensors.jump[i]
    return bool(state.trusted and abs(innovation) > max(jump, _FAR * deviation))


@inline
def refutes_the_start(sensors: Sensors, i: int, reading: float) -> bool:
    """Whether a reading that failed the gate shows that those before it were wrong, as a sensor's
    first ones may be while it starts up."""
    state, usual = sensors.states[i], sensors.usual[i]
    was_usual = abs(state.last - usual) <= sensors.jump[i]
    is_proven = state.varied > 1 or (was_usual and state.count >= MEMORY)
    if is_proven or not sensors.least[i] <= reading <= sensors.most[i]:
        return False
    state.refusals += 1.0 if reading != state.refused else 0.0
    state.refused = reading
    return bool(abs(reading - usual) < abs(state.last - usual) or state.refusals >= _FEW)


@inline
def note_change(sensors: Sensors, i: int, reading: float, innovation: float, move: Array) -> None:
    """Take in a plausible reading that begins a run."""
    state = sensors.states[i]
    if not state.count:
        state.lowest, state.highest = reading, reading
    if not state.trusted:
        innovation = 0.0
    elif reading != state.last:
        change = shortest(sensors, i, reading - state.last)
        if not 0 < state.finest < abs(change):
            state.finest = abs(change)
        if not 0 < state.quickest <= state.still:
            state.quickest = state.still + 1
        state.varied += 1
        _note_roughness(sensors, i, change, innovation)
    state.is_no_peak = 0.0 if reading != state.lowest and reading != state.highest else 1.0
    state.lowest, state.highest = min(state.lowest, reading), max(state.highest, reading)
    state.last, state.onset, state.trusted, state.verdict = reading, innovation, 1.0, GOOD
    state.run, state.still, state.chance = 0.0, 0.0, 1.0
    state.explained, state.overdue = 0.0, 0.0
    copy(move, sensors.trusted_moves[i])


@inline
def _note_roughness(sensors: Sensors, i: int, change: float, innovation: float) -> None:
    """Noise shows, even on a ramp, as second differences that alternate in sign. A reading is
    rough if they do so by more than rounding could cause, and the model did not foresee it.
    Page's CUSUM of such readings tells a noisy sensor from a smooth, a coarse or a slow one."""
    state, bend, size = sensors.states[i], change - sensors.states[i].change, 0.0
    if bend * state.bend < 0:
        size = min(abs(bend), abs(state.bend), 2 * abs(innovation))
    state.change, state.bend = change, bend
    state.noise += (size - state.noise) / min(state.varied, MEMORY)
    if _ROUNDING * sensors.span[i] < abs(bend) and not 0 < state.finest_bend < abs(bend):
        state.finest_bend = abs(bend)
    repeats, step = 0.0 if state.verdict == FROZEN else state.run, step_of(sensors, i)
    if not state.repeating and repeats:  # it may be a dead band, so the bends proved nothing
        state.roughness = min(state.roughness, _NOISY - 1)
    elif not state.repeating and state.finest_bend:  # they tell a grid's step sooner than changes
        step = max(min(step, state.finest_bend), sensors.step[i])
    # Between the two sizes, rounding may hide noise or mimic it.
    gained = 1.0 if size > STEPS * step else -_SMOOTH if size < step / 2 else 0.0
    state.roughness = min(max(state.roughness + gained - max(repeats + 1 - _FEW, 0.0), 0.0), MEMORY)
    state.repeating += (repeats - state.repeating * (repeats + 1)) / (4 * MEMORY + repeats)


@inline
def _chance(sensors: Sensors, i: int) -> float:
    """That a healthy sensor repeats its reading. One that shows no noise may do so for ever."""
    state = sensors.states[i]
    chance = min(max(_LIKELIEST * state.repeating, _LEAST_CHANCE), 1.0)
    return float(chance if state.roughness >= _NOISY else 1.0)


@inline
def note_repeat(sensors: Sensors, i: int, is_used: bool, unseen: float, move: Array) -> None:
    """Take in a plausible reading that goes on with a run, and test the sensor for a freeze."""
    state = sensors.states[i]
    state.still, state.is_no_peak = state.still + 1, 1.0 if is_used else state.is_no_peak
    if not state.age:  # it is not just held
        state.run += 1
        state.chance *= 1.0 if state.verdict == FROZEN else _chance(sensors, i)
    if state.verdict != FROZEN:
        is_frozen = _misses_motion(sensors, i, unseen, move) or has_lost_its_noise(sensors, i)
        state.verdict = FROZEN if is_frozen and sensors.checks_frozen else GOOD


@inline
def has_lost_its_noise(sensors: Sensors, i: int) -> bool:
    """The run-length test. It needs no model, and is evidence about the sensor itself."""
    return bool(sensors.states[i].chance < _FALSE_ALARMS)


@inline
def _misses_motion(sensors: Sensors, i: int, unseen: float, move: Array) -> bool:
    """The test of the missed motion. `unseen` is the reading less what the model would have made
    it by now, had the run been left out.

    Friction stops a plant as a load on its inputs would. So it explains a missed motion up to the
    size and the rate that the largest such load can cause. Only the rest is evidence.
    """
    state, most, rate = sensors.states[i], sensors.friction[i], sensors.friction_rate[i]
    missed = unseen - min(max(unseen, min(state.onset, 0.0)), max(state.onset, 0.0))
    explained = min(max(missed, state.explained - rate), state.explained + rate)
    state.explained = min(max(explained, -most), most)
    hidden = STEPS * step_of(sensors, i) + _SLIGHT * sensors.span[i]
    is_missed = abs(missed) - abs(state.explained) > hidden
    is_due = is_missed and (sensors.has_loads or _has_moved(sensors, i, move))
    state.overdue = state.overdue + 1 if is_due else 0.0
    return bool(state.overdue > sensors.patience + _FEW + max(state.quickest, sensors.period[i]))


@inline
def _has_moved(sensors: Sensors, i: int, move: Array) -> bool:
    """Whether an input has, by more than friction, during this run."""
    for j in range(len(move)):
        if abs(move[j] - sensors.trusted_moves[i, j]) > FRICTION * sensors.input_range[j]:
            return True
    return False
