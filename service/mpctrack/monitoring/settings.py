"""What a loop's sensors and limits are judged by. It is worked out once for each design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.filter import FilterModel
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.robust import DisturbanceBound, disturbance_bound
from mpctrack.model.sensors import Measurement
from mpctrack.model.system import System
from mpctrack.monitoring.performance import CYCLE, OFFSET, Performance
from mpctrack.monitoring.response import step_response
from mpctrack.monitoring.sensors import FRICTION, MEMORY, SENSOR, Sensors

# The largest plausible jump of a reading: in widths of its limits, or else in what the inputs can
# do to it, but at least so many standard deviations.
_WIDTHS, _EFFECTS, _LEAST_JUMP = 1.5, 10.0, 50.0
_FIRST_EFFECTS = 0.2
_SINGLE = 1e-6  # of a range: what single precision may take off its ends


class WatchedLimits(NamedTuple):
    """Those that involve a state or an output, without their margins. See `Review`."""

    names: list[str]
    on_belief: Array
    on_inputs: Array
    on_state_std: Array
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
    performance: Performance  # as it is before a run

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in measurements(self.config))


def watching(config: Config, system: System) -> Watching:
    bound = disturbance_bound(config, system)
    return Watching(config, system, _limits(config, system), bound, _performance(config, system))


def measurements(config: Config) -> tuple[Measurement, ...]:
    """Also of a config that was made by hand, and describes none."""
    return config.alarms.measurements or tuple(map(Measurement, config.plant.states))


def sensor_checks(config: Config, system: System, model: FilterModel) -> Sensors:
    plant, alarms, count, described = (
        config.plant,
        config.alarms,
        len(model.C),
        measurements(config),
    )
    resolution, dead_band, wraps, period, ends = (
        np.array([getattr(each, key) for each in described], float)
        for key in ("resolution", "dead_band", "wraps", "period", "range")
    )
    near_end = resolution / 2 + _SINGLE * np.nan_to_num(np.diff(ends)[:, 0], posinf=0.0)

    sizes = Sizes(plant, input_sizes(plant, config.limits), ~config.tuning.pinned)
    least_jump = _LEAST_JUMP * model.y_unit
    first_jump = jump = np.maximum(_jumps(config, sizes), least_jump)
    of_outputs = config.sensors is not None and config.sensors.reads == "outputs"
    if config.tuning.nonlinear and of_outputs:  # an EKF may never recover from a wrong start
        first_jump = np.clip(_FIRST_EFFECTS * sizes.y, least_jump, jump)
    unchecked, is_checked = np.full(count, np.inf), "sensor_implausible" not in alarms.ignore

    C = config.sensors.C if config.sensors else np.eye(count)
    D = plant.model.D if of_outputs else np.zeros((count, len(plant.model.D.T)))
    friction, friction_rate = (
        (table[:, :, : system.m] @ (FRICTION * 2 * sizes.u)).max(axis=0)
        for table in step_response(config, C, D)
    )
    signal, (low, high) = _signals(config), config.limits.bounds
    is_centred = (wraps > 0) & (signal >= 0) & np.isfinite(high - low)[signal]
    return Sensors(
        unit=np.array(model.y_unit),
        span=np.where(signal < 0, abs(C) @ sizes.x, _scales(config, sizes)[signal]),
        usual=np.where(
            is_centred, (np.nan_to_num(low) + np.nan_to_num(high))[signal] / 2, model.y_op
        ),
        signal=signal,
        bottom=ends[:, 0] + near_end,
        top=ends[:, 1] - near_end,
        period=np.maximum(np.round(period / plant.dt), 1.0),
        step=resolution + 2 * dead_band,
        wraps=wraps,
        keeps_pace=config.has_present_defaults,
        least=alarms.sensor_min if is_checked and alarms.sensor_min is not None else -unchecked,
        most=alarms.sensor_max if is_checked and alarms.sensor_max is not None else unchecked,
        jump=jump if is_checked else unchecked,
        first_jump=first_jump if is_checked else unchecked,
        checks_frozen="sensor_frozen" not in alarms.ignore,
        has_filter=config.sensors is not None,
        has_loads=config.sensors is not None and len(config.sensors.disturbances) >= count,
        patience=_dead_time(config),
        # A reading that the inputs do not move in the model may stand still for any reason.
        friction=np.where(friction > 0, friction, np.inf),
        friction_rate=np.where(friction > 0, friction_rate, np.inf),
        input_range=2 * sizes.u,
        trusted_moves=np.zeros((count, system.m)),
        states=np.zeros(count, SENSOR),
    )


def _signals(config: Config) -> Indices:
    """For each sensor, the place of the signal that it reads with no scale or offset, or -1."""
    plant, sensors = config.plant, config.sensors
    if sensors is None:
        return np.arange(len(plant.states))
    if sensors.reads == "outputs":
        return np.arange(len(plant.signals))[plant.columns["y"]].copy()
    state = abs(sensors.C).argmax(axis=1)
    is_plain = (np.eye(len(plant.states))[state] == sensors.C).all(axis=1) & ~sensors.Cd.any(axis=1)
    return np.where(is_plain & (sensors.y_op == plant.x_op[state]), state, -1)


def _scales(config: Config, sizes: Sizes) -> Array:
    """The size of each signal: what the inputs can do to it, or half its limits' width if that is
    less. Unlike its span in a `System`, this does not depend on the weights."""
    (low, high), n = config.limits.bounds, len(config.plant.states)
    effects = np.concatenate([sizes.x[:n], sizes.u, sizes.y])
    return np.where(high > low, np.minimum(effects, high / 2 - low / 2), effects)


def _dead_time(config: Config) -> int:
    return int(config.plant.model.depths.max()) + config.tuning.delay


def _performance(config: Config, system: System) -> Performance:
    plant, model, m = config.plant, config.plant.model, system.m
    sizes = Sizes(plant, input_sizes(plant, config.limits), ~config.tuning.pinned)
    n, spans = len(plant.states), _scales(config, sizes)
    signal = np.r_[:n, n + m : len(spans)]
    rows = np.vstack([np.eye(n, len(model.A)), model.C]), np.pad(model.D, ((n, 0), (0, 0)))
    response = step_response(config, *rows).values / spans[signal, None]

    # The window is the time in which every signal comes half way, or on an integrator by its size.
    moved = response[:, :, :m] @ sizes.u
    enough = np.minimum(moved.max(axis=0) / 2, np.inf if model.is_stable else 1.0)
    doublings = int((moved >= enough).argmax(axis=0).max())
    effects = response[: doublings + 2].max(axis=0)

    sensor_of = {plant.signals[j]: i for i, j in enumerate(_signals(config).tolist()) if j >= 0}
    return Performance(
        signal=signal,
        sensor=np.array([sensor_of.get(plant.signals[j], -1) for j in signal], np.int64),
        span=spans[signal],
        ripple=effects[:, :m] @ _level_gaps(config),
        window=max(2 * _dead_time(config) + 2**doublings, config.tuning.N, 2 * int(MEMORY)),
        weights=np.append(np.repeat(1 / spans, 2), effects[:, m:].max(axis=0)),
        causes=np.zeros(2 * len(spans) + len(plant.measured)),
        travel=np.zeros(2),
        cycles=np.zeros(2 * len(signal), CYCLE),
        offsets=np.zeros(len(signal), OFFSET),
    )


def _level_gaps(config: Config) -> Array:
    """For each input, the widest gap between its levels. Zero for one that has none."""
    levels = config.limits.levels or [np.zeros(0)] * len(config.plant.inputs)
    return np.array([np.diff(np.sort(each)).max(initial=0.0) for each in levels])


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
    noise, on_state_std = np.zeros(len(rows)), abs(on["x"])
    if sensors and sensors.reads == "outputs":  # their estimate is at least as good as a reading
        noise = on["y"] @ sensors.measurement_std
    elif n:
        on_state_std = on_state_std + on["y"] @ abs(plant.model.C)
    names = [*plant.signals, *(f"coupled row {i + 1}" for i in range(len(limits.E)))]
    columns = (on_belief, on["u"], on_state_std, noise, lower, upper, spans)
    return WatchedLimits(
        [name for name, is_kept in zip(names, kept, strict=True) if is_kept],
        *(np.ascontiguousarray(column[kept]) for column in columns),
    )
