"""Tells a sensor that is stuck from a healthy one that repeats itself.

Sizes are in the sensor's standard deviations. `unseen` is the reading less what the model alone
would have made it by now, had the sensor been left out since its run began. `ignored` is
what the inputs' changes since then should have done to it.
"""

from mpctrack.jit import inline
from mpctrack.monitoring.sensors import FROZEN, Sensors

_STRIKES, _RECENT = 3, 8  # samples
# Motion that is not seen is slight, clear or gross. A sensor may hide so many of its finest steps.
_SLIGHT, _CLEAR, _GROSS, _HIDDEN_STEPS = 5.0, 12.0, 25.0, 3.0
_JOLTS = 5.0  # a load that arrives with one jolt may, as it is learnt, explain so many
_KNOWN_STEP = 16  # readings, after which the finest change is likely the sensor's step
_UNDONE = 0.4  # the share of the moves' effect that all else in the model may take away
_WOUND = 12.0  # of a load's own standard deviations
# A sensor that has zigzagged for long without one repeat is noisy, and does not stand still.
_NOISY_SAMPLES, _NOISY_ZIGZAG, _NOISY_RUN = 32, 0.35, 7
_OFF_GRID_RUN = 5
_PEAK = 4.0  # jitters between two noisy readings
# A sensor that had never repeated stops dead, while the model goes on by so much in each sample.
_STOPPED_RUN, _STOPPED_PACE = 2, 2.0


@inline
def is_frozen(sensors: Sensors, i: int, unseen: float, ignored: float) -> bool:
    """After `note`."""
    state = sensors.states[i]
    state.overdue = state.overdue + 1 if state.run and abs(unseen - state.onset) > _SLIGHT else 0.0
    if not (state.run and sensors.checks_frozen):
        return False
    return bool(
        state.verdict == FROZEN
        or _has_lost_its_noise(sensors, i, unseen)
        or _has_stopped_on_its_way(sensors, i, unseen)
        or _ignores_the_moves(sensors, i, unseen, ignored)
        or _winds_up_a_load(sensors, i, unseen)
    )


@inline
def _has_lost_its_noise(sensors: Sensors, i: int, unseen: float) -> bool:
    state = sensors.states[i]
    was_noisy = state.fresh >= _NOISY_SAMPLES and state.zigzag > _NOISY_ZIGZAG
    is_hiding = max(abs(unseen), _PEAK * state.jitter) > _HIDDEN_STEPS * state.finest
    has_stopped = bool(state.stopped and is_hiding and state.run >= _OFF_GRID_RUN)
    return bool(has_stopped or (was_noisy and state.run >= _NOISY_RUN))


@inline
def _has_stopped_on_its_way(sensors: Sensors, i: int, unseen: float) -> bool:
    state, wait = sensors.states[i], 2 * sensors.patience + _STOPPED_RUN
    gross = max(_GROSS, _JOLTS * state.jolt)
    if not sensors.is_stable:  # an integrator's model creeps off under the slightest wrong load
        gross = max(gross, _STOPPED_PACE * state.run)
    is_gross = sensors.keeps_still and abs(unseen - state.onset) > gross
    if is_gross and state.run > wait + 2 and state.overdue > sensors.patience + _STRIKES:
        return True
    if not state.armed:
        return False
    is_first_run = state.fresh > 1 and state.fresh + state.run > state.count
    least = max(1.0, state.finest) * max(_SLIGHT, _STOPPED_PACE * state.run)
    is_fast = state.strikes >= _STRIKES + sensors.patience
    is_due = state.run >= wait and state.overdue > sensors.patience
    return bool(is_fast or (is_first_run and is_due and abs(unseen) > least))


@inline
def _ignores_the_moves(sensors: Sensors, i: int, unseen: float, ignored: float) -> bool:
    state = sensors.states[i]
    state.pushed = state.pushed + 1 if abs(ignored) > 1 else 0.0
    least = _SLIGHT
    if state.pushed > _RECENT + sensors.patience:  # a drifting load has had time to undo them
        least = _CLEAR
    elif state.count >= _KNOWN_STEP:
        least = min(max(least, _HIDDEN_STEPS * state.finest), _CLEAR)
    if not state.armed and max(state.jolt, abs(state.onset)) > _CLEAR:
        least = _GROSS  # the model is astray, so only gross neglect tells
    if not sensors.is_stable:
        least = _GROSS  # an integrator stands still for a while wherever it turns round
    is_ignoring = min(abs(unseen), abs(ignored)) > least and -unseen / ignored > 1 - _UNDONE
    state.ignoring = state.ignoring + 1 if is_ignoring else 0.0
    is_due = min(state.run, state.pushed + 1) > _STRIKES + sensors.patience
    return bool(is_due and state.ignoring > sensors.patience)


@inline
def _winds_up_a_load(sensors: Sensors, i: int, unseen: float) -> bool:
    """The filter explains by a load why the inputs do nothing."""
    state = sensors.states[i]
    is_long = state.run > 2 * sensors.patience + 2 and state.overdue > sensors.patience + _STRIKES
    return bool(state.armed and is_long and abs(state.wound) > _WOUND and abs(unseen) > _CLEAR)
