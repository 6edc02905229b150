"""What a reference needs of a loop's programs. References with one demand share one design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Mask
from mpctrack.model.config import Config
from mpctrack.model.reference import Wish
from mpctrack.model.system import System


class Demand(NamedTuple):
    """Signals are counted as the plant's."""

    idle: tuple[int, ...] = ()  # whose weights are off, since they have no value
    zoned: tuple[int, ...] = ()  # those of them that have a zone, which is a soft constraint


def demand_of(config: Config, system: System, wish: Wish) -> Demand:
    """A plant that cannot be left alone is brought to rest by its weights, also inside a zone."""
    idle, zoned = idle_signals(config, wish.given[0]), wish.zoned & False
    if wish.zoned.any() and config.tuning.on_request.any() and not config.tuning.nonlinear:
        is_input = np.isin(config.plant.signals, config.plant.inputs)
        zoned = wish.zoned & config.tuning.on_request & ~is_input & system.settles_alone
        signals = np.array(config.plant.signals)
        idle |= np.isin(signals, signals[zoned]) & config.tuning.on_request
    return Demand(*(tuple(np.flatnonzero(mask).tolist()) for mask in (idle, zoned)))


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
