"""What the observer works on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.estimation.forecast import Forecast
from mpctrack.estimation.kalman import Kalman
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.frame import Frame
from mpctrack.monitoring.sensors import Sensors

# How a step begins.
RUNNING, STARTING, JOINING = range(3)

PHASE = np.dtype([("begins", np.int64), ("is_refuted", np.int64)])


class Observer(NamedTuple):
    """Values are in the user's units. They are deviations, unless they come from or go outside.

    Where the state is measured exactly, the filter has no covariance. It then only predicts the
    next reading, to judge it by.
    """

    kalman: Kalman
    sensors: Sensors
    frame: Frame
    phase: NDArray[Any]  # one PHASE
    # From outside:
    reading: Array
    outlook: Forecast
    forecast: Array  # its window
    goal: Array  # see `Observed`, as for the next
    undefined: Indices
    # To outside:
    belief: Array  # the user's states, the outputs and the estimated disturbances
    state_std: Array  # the standard deviation of each of the user's states
    # The sensors:
    reading_op: Array
    reading_unit: Array
    reading_reach: Array  # a deviation beyond this is absurd
    corrections: Array  # a row for each: what its run has added to the estimate
    run_from_state: Array  # A and C for those rows: as at the operating point, and not transposed
    run_C: Array
    turns: Array  # a row for each, if any wraps: what a whole turn adds to the estimate, or zeros
    # The plant's past. Sources are the inputs and the measured disturbances.
    source_op: Array
    source_reach: Array
    history: Array  # a row of sources for each age
    taps: Indices  # where each entry of the window is in the history
    window: Array
    # The augmented model. A matrix named `from_*` is transposed.
    outputs: Array  # rows over the filter's state, in its units
    feedthrough: Array  # rows over the window
    from_state: Array  # these four only with a delay
    from_move: Array
    from_disturbance: Array
    from_change: Array
    state_op: Array
    disturbance_unit: Array
    state: Array
    following: Array  # scratch, like `state`
    disturbance: Array  # scratch: estimated and measured
