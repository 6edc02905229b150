"""The readings of one output, as the fit uses them."""

import math

import numpy as np

from mpctrack.identify.log import Log
from mpctrack.identify.noise import Noise
from mpctrack.identify.regression import Regression
from mpctrack.model.arrays import Array

_MOST = 4000  # more readings are averaged in blocks, and the model's response with them
_FLOOR = 1e-3  # of the output's spread: finer detail is not worth a parameter


class Observations:
    def __init__(self, log: Log, output: int) -> None:
        self.log, self.readings = log, log.y[output]
        self._known = np.flatnonzero(np.isfinite(self.readings))
        self.block = math.ceil(len(self._known) / _MOST)
        self.count = len(self._known) // self.block
        self._known = self._known[: self.count * self.block]
        self.mean = float(np.nanmean(self.readings))
        self.y = self.of(self.readings - self.mean)
        self.floor = _FLOOR * (float(self.y.std()) or abs(self.mean) or 1.0)
        self.white = Noise(self.count)
        self.level = np.ones((1, log.count))
        # Half as much again as Schwarz's criterion asks, since many forms are tried.
        self.price = 1.5 * math.log(self.count)

    def of(self, rows: Array) -> Array:
        """What would be observed of these signals."""
        if len(self._known) < rows.shape[-1]:
            rows = rows.take(self._known, axis=-1)
        if self.block == 1:
            return rows
        blocks = rows.reshape(*rows.shape[:-1], self.count, self.block)
        return np.asarray(blocks @ np.full(self.block, 1 / self.block))

    def regression(self, noise: Noise, *fixed: Array) -> Regression:
        """The output's level is always free."""
        return Regression(
            noise.whiten(self.y),
            lambda rows: noise.whiten(self.of(rows)),
            np.vstack([self.level, *fixed]),
        )

    def fit(self, simulated: Array) -> float:
        """100 (1 - |error| / |y - mean|)."""
        spread = np.nansum((self.readings - self.mean) ** 2)
        error = np.nansum((self.readings - simulated) ** 2)
        return 100 * (1 - math.sqrt(error / spread)) if spread else 0.0
