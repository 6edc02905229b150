"""How a simulated run differs from what the loop's config expects."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant

Events = Mapping[int, Array]  # by sample


@dataclass(frozen=True, eq=False)
class Scenario:
    """By default: the loop's own model, exact measurements, and nothing that disturbs it.

    Vectors are in the order of the loop's config. Signals of the true plant are found by name.
    """

    plant: Plant | None = None
    delay: int | None = None  # samples before a move acts
    noise: Array | float = 0.0  # standard deviation of each measurement
    bias: Array | float = 0.0
    seed: int = 0
    kicks: Events = field(default_factory=dict)  # jumps of the true plant's own states
    # From each of these samples on:
    loads: Events = field(default_factory=dict)  # added to the inputs, and then to the outputs
    measured: Events = field(default_factory=dict)  # the measured disturbances
    forecast: int = 0  # samples of those that the loop is told ahead

    @property
    def events(self) -> list[int]:
        """The samples at which something happens."""
        return sorted({*self.kicks, *self.loads, *self.measured})

    def measured_from(self, k: int, now: Array) -> Array:
        """Rows for sample k and the forecast, given the value at k."""
        rows = np.tile(now, (self.forecast + 1, 1))
        for later in sorted(self.measured):
            if later > k:
                rows[later - k :] = self.measured[later]
        return rows


def sensor_names(config: Config) -> tuple[str, ...]:
    """Of what the plant sends each sample."""
    return config.sensors.names if config.sensors else config.plant.states
