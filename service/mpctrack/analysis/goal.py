"""What a reference asks of a run. The summary, the plot and the CSV know references only by this,
and by the `asked` and `reachable` rows of a `Run`."""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.analysis.signals import column
from mpctrack.config import parse_reference
from mpctrack.control.design import Design
from mpctrack.model.arrays import Array, Indices
from mpctrack.targets.target import Target

_PERIODS, _LONGEST_PERIOD = 3, 1000
_AND_ITS_END = 1.1


class Goal(NamedTuple):
    watched: Indices  # the signals that it is about
    samples: int  # a shorter run would not show all of it
    shape: str
    # Of a reference that stands still: the watched signals as asked, and as they can be reached.
    values: tuple[Array, Array] | None


def goal(design: Design, target: Target) -> Goal:
    """It is about the outputs and states that the reference gives, or else about its inputs."""
    plant, asked = design.config.plant, target.asked
    request = parse_reference(target.reference, plant)
    given = request.given.any(axis=0)
    if not given.any():
        given = np.isin(plant.signals, list(target.reference["prices"]))
    names = [plant.signals[i] for i in np.flatnonzero(given)]
    names = [name for name in names if name not in plant.inputs] or names
    watched = np.array(sorted({column(plant, name) for name in names}), np.int64)
    period = min(2 * math.pi / abs(asked.w), _LONGEST_PERIOD) if asked.w else len(asked.table)
    values = asked.mean[watched], target.settled.mean[watched]
    is_still = asked.shape == "setpoint"
    samples = round(_PERIODS * period)
    if asked.shape == "path":
        samples = asked.start + round(
            (1 if request.schedule else _AND_ITS_END) * len(request.reference.table)
        )
    return Goal(watched, samples, asked.shape, values if is_still else None)
