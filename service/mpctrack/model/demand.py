"""What a reference needs of a loop's programs. References with one demand share one design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Mask
from mpctrack.model.config import Config
from mpctrack.model.reference import ReferenceRequest
from mpctrack.model.schedule import Schedule
from mpctrack.model.system import System

_LEAST_LOOK_AHEAD = 96  # samples
_DAY = 86400.0  # seconds


class Demand(NamedTuple):
    """Signals are counted as the plant's."""

    idle: tuple[int, ...] = ()  # whose weights are off, since they have no value
    zoned: tuple[int, ...] = ()  # that have a zone which is a soft constraint
    # Of a schedule, whose values are such zones too:
    priced: tuple[int, ...] = ()
    look_ahead: int = 0  # samples


def demand_of(config: Config, system: System, request: ReferenceRequest) -> Demand:
    """A plant that cannot be left alone is brought to rest by its weights, also inside a zone."""
    if request.schedule is not None:
        named, priced = _places(request.given[0]), _places(request.schedule.priced)
        return Demand((), named, priced, _look_ahead(config, request.schedule))
    idle, zoned = idle_signals(config, request.given[0]), request.zoned & False
    tuning = config.tuning
    # The equality would put a signal on its target within the horizon, weight or no weight.
    if (
        request.zoned.any()
        and tuning.on_request.any()
        and tuning.terminal == "lqr"
        and not tuning.nonlinear
    ):
        is_input = np.isin(config.plant.signals, config.plant.inputs)
        zoned = request.zoned & config.tuning.on_request & ~is_input & system.settles_alone
        signals = np.array(config.plant.signals)
        idle |= np.isin(signals, signals[zoned]) & config.tuning.on_request
    return Demand(_places(idle), _places(zoned))


def _places(mask: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())


def _look_ahead(config: Config, schedule: Schedule) -> int:
    """A period, or else a day of a path. Paths of like length get the same, and so one design."""
    rows = len(schedule.ends)
    if not schedule.repeats:
        rows = min(1 << (rows - 1).bit_length(), round(_DAY / config.plant.dt))
    return max(rows, _LEAST_LOOK_AHEAD)


def idle_signals(config: Config, named: Mask) -> Mask:
    """Those of `controller.on_request` that the reference leaves alone.

    None are, if the reference names a state or an output that has no weight, or names inputs
    alone: the other weights are then all that takes the plant there.
    """
    plant, tuning = config.plant, config.tuning
    none, signals = np.zeros(len(named), bool), np.array(plant.signals)
    if not tuning.on_request.any():
        return none
    weights = np.concatenate([np.diag(W) for W in (tuning.Q, tuning.R, tuning.Qy)])
    asked = set(signals[named]) - set(plant.inputs)
    if not asked or not asked <= set(signals[weights > 0]):
        return none
    return np.asarray(tuning.on_request & ~np.isin(signals, signals[named]))
