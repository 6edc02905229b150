"""Sensors with the habits that a config's [sensors] tables describe."""

import math
from dataclasses import dataclass


@dataclass
class Transmitter:
    """Turns the value at each sample into a reading. It holds one until the next is reported."""

    range: tuple[float, float] = (-math.inf, math.inf)
    resolution: float = 0.0
    period: float = 0.0  # seconds
    dead_band: float = 0.0
    wraps: float = 0.0  # it reads from minus to plus half of this

    def __post_init__(self) -> None:
        self._reported, self._cycle = math.nan, -1

    def read(self, time: float, value: float) -> float:
        cycle = math.floor(time / self.period + 1e-9) if self.period else self._cycle + 1
        if cycle == self._cycle or not math.isfinite(value):
            return self._reported if math.isfinite(value) else value
        self._cycle = cycle
        if self.wraps:
            value = math.remainder(value, self.wraps)
        if self.resolution:
            value = round(value / self.resolution) * self.resolution
        value = min(max(value, self.range[0]), self.range[1])
        if value in self.range or not abs(value - self._reported) <= self.dead_band:
            self._reported = value
        return self._reported
