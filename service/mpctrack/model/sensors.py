"""What a loop measures, and how it judges that. r measurements and q disturbances."""

import math
from dataclasses import dataclass
from typing import Literal

from mpctrack.model.arrays import Array

Reaction = Literal["coast", "hold", "safe"]
AlarmCode = Literal[
    "sensor_missing",
    "sensor_implausible",
    "sensor_frozen",
    "limit_broken",
    "target_unreachable",
    "disturbance_exceeded",
    "fallback",
    "oscillation",
    "off_target",
    "equation_undefined",
    # These are raised by the daemon.
    "plant_silent",
    "sample_rate",
    "two_senders",
    "disk",
]


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the estimator reads: y - y_op = C (x - x_op) + Cd d, and Bd d adds to x(k+1).

    Here x is the state of the plant's model. A standard deviation that is None follows the spans.
    """

    # "outputs": y is the plant's outputs, with their feedthrough. "rows": it is any rows of x.
    # "state": it is x itself, with no noise, and only d is estimated.
    reads: Literal["outputs", "rows", "state"]
    names: tuple[str, ...]  # (r,)
    C: Array  # (r, x)
    y_op: Array
    measurement_std: Array
    process_std: Array | None  # (x,), per sample
    initial_std: Array | None  # (x,)
    Bd: Array  # (x, q), discrete
    Cd: Array  # (r, q)
    disturbance_std: Array | None  # (q,), the drift of d per sample
    disturbances: tuple[str, ...]  # (q,), their names


@dataclass(frozen=True)
class Measurement:
    """One entry of what the plant sends, as `[sensors]` describes it. Zero stands for not given."""

    name: str  # in the config, the alarms, HTTP, the history and the bridge
    range: tuple[float, float] = (-math.inf, math.inf)
    resolution: float = 0.0
    period: float = 0.0  # seconds
    dead_band: float = 0.0
    wraps: float = 0.0


@dataclass(frozen=True, eq=False)
class AlarmSettings:
    """The `[alarms]` and `[sensors]` tables."""

    measurements: tuple[Measurement, ...] = ()  # (r,), or one for each state if x is sent
    on_bad_sensor: Reaction = "coast"
    u_safe: Array | None = None
    sensor_min: Array | None = None  # (r,)
    sensor_max: Array | None = None
    missing_after: int = 5  # samples
    ignore: frozenset[str] = frozenset()
