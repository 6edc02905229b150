"""What a reference needs of a loop's programs. References with one demand share one design."""

from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Mask
from mpctrack.model.config import Config


class Demand(NamedTuple):
    """Signals are counted as the plant's."""

    idle: tuple[int, ...] = ()  # not asked for, so that their weights are off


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
