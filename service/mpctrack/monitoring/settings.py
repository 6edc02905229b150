"""What a loop's sensors and limits are judged by. It is worked out once for each design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.filter import FilterModel
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.robust import DisturbanceBound, disturbance_bound
from mpctrack.model.sensors import Measurement
from mpctrack.model.system import System
from mpctrack.monitoring.sensors import SENSOR, Sensors

# The largest plausible jump of a reading: in widths of its limits, or else in what the inputs can
# do to it, but at least so many standard deviations.
_WIDTHS, _EFFECTS, _LEAST_JUMP = 1.5, 10.0, 50.0
_FIRST_EFFECTS = 0.2


class WatchedLimits(NamedTuple):
    """Those that involve a state or an output, without their margins. See `Review`."""

    names: list[str]
    on_belief: Array
    on_inputs: Array
    on_doubt: Array
    noise: Array
    lower: Array
    upper: Array
    span: Array


class Watching(NamedTuple):
    """What a loop's `Monitor` is made from."""

    config: Config
    system: System
    limits: WatchedLimits
    bound: DisturbanceBound | None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in measurements(self.config))


def watching(config: Config, system: System) -> Watching:
    return Watching(config, system, _limits(config, system), disturbance_bound(config, system))


def measurements(config: Config) -> tuple[Measurement, ...]:
    """Also of a config that was made by hand, and describes none."""
    return config.alarms.measurements or tuple(map(Measurement, config.plant.states))


def sensor_checks(config: Config, system: System, model: FilterModel) -> Sensors:
    plant, alarms, count = config.plant, config.alarms, len(model.C)
    sizes = Sizes(plant, input_sizes(plant, config.limits), ~config.tuning.pinned)
    jump = np.maximum(_jumps(config, sizes) / model.y_unit, _LEAST_JUMP)
    first_jump = jump
    if config.tuning.nonlinear and config.sensors and config.sensors.reads == "outputs":
        # An extended filter may never recover from a wrong start.
        first_jump = np.clip(_FIRST_EFFECTS * sizes.y / model.y_unit, _LEAST_JUMP, jump)
    unchecked = np.full(count, np.inf)
    is_checked = "sensor_implausible" not in alarms.ignore
    patience = int(config.plant.model.depths.max()) + config.tuning.delay
    # A nonlinear loop's matrices change at each sample, and hold only near its estimate.
    is_linear = bool(config.sensors) and not config.tuning.nonlinear
    radius = float(abs(np.linalg.eigvals(plant.A)).max())
    return Sensors(
        lowest=alarms.sensor_min if is_checked and alarms.sensor_min is not None else -unchecked,
        highest=alarms.sensor_max if is_checked and alarms.sensor_max is not None else unchecked,
        jump=jump if is_checked else unchecked,
        first_jump=first_jump if is_checked else unchecked,
        usual=np.array(model.y_op),
        is_stable=is_linear and radius < 1 - 1e-9,
        keeps_still=is_linear and radius < 1 + 1e-9 and not sizes.runs_away,
        may_be_biased=config.sensors is not None and len(config.sensors.disturbances) < count,
        patience=patience,
        checks_frozen="sensor_frozen" not in alarms.ignore,
        unit=np.array(model.y_unit),
        trusted_moves=np.zeros((count, system.m)),
        states=np.zeros(count, SENSOR),
    )


def _jumps(config: Config, sizes: Sizes) -> Array:
    """In the user's units. Infinite for a reading whose size nothing tells, and for a state that is
    measured exactly, which may be set to anything."""
    plant, limits, sensors = config.plant, config.limits, config.sensors
    C = np.eye(len(plant.states)) if sensors is None else sensors.C
    widths = np.full(len(C), np.inf)
    if plant.states:
        parts = np.multiply(abs(C), limits.x_max - limits.x_min, np.zeros(C.shape), where=C != 0)
        widths = parts.sum(axis=1)
    if sensors is None or sensors.reads != "outputs":
        return np.where(bool(sensors and sensors.reads == "rows"), _WIDTHS * widths, np.inf)
    widths = np.minimum(widths, limits.y_max - limits.y_min)
    is_ranged = np.isfinite(limits.u_max - limits.u_min).all()
    return np.where(
        np.isfinite(widths), _WIDTHS * widths, _EFFECTS * sizes.y if is_ranged else np.inf
    )


def _limits(config: Config, system: System) -> WatchedLimits:
    plant, limits, sensors = config.plant, config.limits, config.sensors
    (n, p), signals = (len(plant.states), len(plant.outputs)), len(plant.signals)
    rows = np.vstack([np.eye(signals), np.pad(np.hstack([limits.E, limits.F]), ((0, 0), (0, p)))])
    lower, upper = map(np.append, limits.bounds, (limits.lower, limits.upper))
    spans = np.append(
        system.limits.span[system.augmented.shown], system.limits.span[len(system.unit) :]
    )
    on = plant.split(rows)
    on_belief = np.hstack([on["x"], on["y"]])
    kept = on_belief.any(axis=1) & (np.isfinite(lower) | np.isfinite(upper))
    noise, on_doubt = np.zeros(len(rows)), abs(on["x"])
    if sensors and sensors.reads == "outputs":  # their estimate is at least as good as a reading
        noise = on["y"] @ sensors.measurement_std
    elif n:
        on_doubt = on_doubt + on["y"] @ abs(plant.model.C)
    names = [*plant.signals, *(f"coupled row {i + 1}" for i in range(len(limits.E)))]
    columns = (on_belief, on["u"], on_doubt, noise, lower, upper, spans)
    return WatchedLimits(
        [name for name, is_kept in zip(names, kept, strict=True) if is_kept],
        *(np.ascontiguousarray(column[kept]) for column in columns),
    )
