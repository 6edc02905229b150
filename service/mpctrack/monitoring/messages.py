"""Puts an alarm into words: what was found, and what to change."""

import numpy as np

from mpctrack.faults import dotted
from mpctrack.model.sensors import Measurement
from mpctrack.monitoring.review import Review
from mpctrack.monitoring.settings import Watching, measurements

_REACTIONS = {
    "coast": "the loop goes on by its model",
    "hold": "the inputs are held as they were before",
    "safe": "the inputs go to their safe values",
}
_WRAPS, _PERIOD = {"wraps": "is an angle that wraps"}, {"period": "reports less often than dt"}
_TURNS = 2 * np.pi, 360
_EQUATIONS = "check the sensors and the equations"
_FIXED = {
    "target_unreachable": "{} cannot reach its target inside the limits under the present "
    "disturbance",
    "disturbance_exceeded": "{} was pushed by more than robust.w_max allows, so limits may be "
    "broken",
    "fallback": "steps keep falling back, so the plant runs with no feedback; shorten N or "
    "lengthen the deadline",
}


def message(watching: Watching, review: Review, code: str, signal: str | None) -> str:
    """Its figures are those of the present sample."""
    if code.startswith("sensor_"):
        return _of_sensor(watching, review, code, str(signal))
    if code in ("oscillation", "off_target"):
        return _of_error(watching, review, code, str(signal))
    if code == "limit_broken":
        limits, i = watching.limits, watching.limits.names.index(str(signal))
        return f"{signal} is outside its limits, {limits.lower[i]:g} to {limits.upper[i]:g}"
    if code == "equation_undefined" and signal:
        return (
            f"the equation of {signal} overflows or leaves its domain at this state; {_EQUATIONS}"
        )
    if code == "equation_undefined":
        return f"an equation overflows or leaves its domain within the horizon; {_EQUATIONS}"
    return _FIXED[code].format(signal)


def _of_sensor(watching: Watching, review: Review, code: str, name: str) -> str:
    config, i = watching.config, watching.names.index(name)
    described, state = measurements(config)[i], review.sensors.states[i]
    is_furthest = not state["lowest"] < state["last"] < state["highest"]
    is_ranged = np.isfinite([review.sensors.least[i], review.sensors.most[i]]).any()
    if code == "sensor_missing":
        finding = f"has had no reading for {review.missing_after[i]:.0f} samples or more"
        habits = _PERIOD
    elif code == "sensor_implausible":
        finding = "reads a value that it cannot have"
        habits = {"range": "is only pegged"} if is_ranged else _WRAPS
    else:
        finding = "stands still though it should move: its sensor is stuck, or an actuator is"
        habits = {"range": f"cannot read beyond {state['last']:g}"} if is_furthest else {}
        habits |= {
            "period": "holds its value between readings",
            "resolution": "reads in steps",
            "dead_band": "reports only large changes",
        }
    reaction = _REACTIONS[config.alarms.on_bad_sensor]
    if config.sensors is None and config.alarms.on_bad_sensor == "coast":
        reaction = "with no [estimator], the loop goes on using it"
    return f"{name} {finding}; {reaction}{_hints(described, habits)}"


def _hints(described: Measurement, habits: dict[str, str]) -> str:
    """Of keys whose absence may be the cause, with the habit that each describes."""
    hints = [
        f"{dotted('sensors', described.name, key)} if it {habit}"
        for key, habit in habits.items()
        if getattr(described, key) == getattr(Measurement, key)
    ]
    return f". Give {', or '.join(hints)}" if hints else ""


def _of_error(watching: Watching, review: Review, code: str, name: str) -> str:
    config, watch = watching.config, review.performance
    plant = config.plant
    places = [i for i, each in enumerate(plant.states + plant.outputs) if each == name]
    unit = f" {plant.units[name]}" if name in plant.units else ""
    if code == "oscillation":
        evidence = watch.cycles["evidence"]
        j = max((2 * i + j for i in places for j in (0, 1)), key=evidence.__getitem__)
        period, size = watch.cycles["period"][j], watch.cycles["size"][j] * watch.span[j // 2]
        hints, sensor = "", watch.sensor[j // 2]
        if sensor >= 0:
            is_a_turn = np.isclose(size, _TURNS, rtol=0.2).any()
            is_slow = review.sensors.states["quickest"][sensor] > 1
            habits = (_WRAPS if is_a_turn else {}) | (_PERIOD if is_slow else {})
            hints = _hints(measurements(config)[sensor], habits)
        return (
            f"{name} cycles with a period of {_short(period * plant.dt)} s, by "
            f"{_short(size)}{unit} from peak to peak. If that stops in manual, the plant is "
            "stronger or later than its model, or an actuator sticks: correct the model, widen "
            f"[uncertainty] or raise controller.settling_time{hints}"
        )
    i = max(places, key=watch.offsets["windows"].__getitem__)
    offset = watch.offsets["mean"][i] * watch.span[i]
    remedy = "check the actuator and the sensor, or raise estimator.disturbance_std"
    if not (config.sensors and config.sensors.disturbances):
        remedy = "the loop estimates no disturbance, so give estimator.Bd, or correct the model"
    return (
        f"{name} has stayed {_short(abs(offset))}{unit} {'above' if offset > 0 else 'below'} its "
        f"target for {_short(watch.offsets['windows'][i] * watch.window * plant.dt)} s; {remedy}"
    )


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
