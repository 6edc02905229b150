"""The readings of one output, and what a structure says they should be."""

import math
from functools import lru_cache

import numpy as np

from mpctrack.identify.log import Log
from mpctrack.identify.structure import Block, Start, Structure
from mpctrack.model.arrays import Array

_MOST = 4000  # more readings are averaged in groups, and the model's response with them
_DITHER = 1e-3  # of the output's standard deviation: finer detail is not worth a parameter


class Observations:
    def __init__(self, log: Log, output: int) -> None:
        self.log, self.readings = log, log.y[output]
        known = np.flatnonzero(np.isfinite(self.readings))
        self.mean = float(self.readings[known].mean())
        last = np.maximum(np.searchsorted(known, range(log.count), "right") - 1, 0)
        self.filled = self.readings[known[last]] - self.mean  # each is held until the next
        self.group = math.ceil(len(known) / _MOST)
        self.count = len(known) // self.group
        self._known = known[: self.count * self.group]
        self.samples = self._known[:: self.group]  # where each observation begins
        # The noise filter steps over a gap as if it were not there, so a jump there tells little.
        gaps = np.diff(self.samples, prepend=self.samples[0])
        self.weights = 1 / np.maximum(np.convolve(gaps, [1, 1])[:-1] / np.median(gaps) - 2, 1)
        self.floor = _DITHER * (float(self.filled.std()) or abs(self.mean) or 1.0)
        # The seed is one that a simulated log is unlikely to share.
        dither = np.random.default_rng(list(b"dither")).normal(0, self.floor, self.count)
        self.y = self.of(self.filled) + dither
        self._observed = lru_cache(64)(lambda *key: self.of(self._signals(*key)))

    def of(self, signals: Array) -> Array:
        """What would be observed of signals that have a value at every sample."""
        if len(self._known) < signals.shape[-1]:
            signals = signals.take(self._known, axis=-1)
        if self.group == 1:
            return signals
        groups = signals.reshape(*signals.shape[:-1], self.count, self.group)
        return np.asarray(groups @ np.full(self.group, 1 / self.group))

    def regressors(self, block: Block, structure: Structure) -> Array:
        """As `signals`, but as observed."""
        return self._observed(block, structure.start, structure.same_row)

    def signals(self, block: Block, structure: Structure) -> Array:
        """A row for each coefficient of the numerators, and then for the unknown past."""
        return self._signals(block, structure.start, structure.same_row)

    def drive(self, source: int, start: Start, same_row: bool) -> Array:
        """A source's change since before the log, over the sample after each reading."""
        u = self.log.u[source] - self.log.before(start == "off")[source]
        return np.append(u[1:], u[-1]) if same_row else u

    def _signals(self, block: Block, start: Start, same_row: bool) -> Array:
        log, moving = self.log, start == "moving"
        rows = [block.response(b, self.drive(b.source, start, same_row)) for b in block.branches]
        if moving and block.integrators:  # the input that would hold it still is unknown
            rows.append(block.response(block.branches[0], np.ones(log.count))[:1])
        if starts := (0,) * (moving or block.growth > 0) + log.restarts:
            rows.append(block.transients(log.count, starts))
        return np.vstack(rows)
