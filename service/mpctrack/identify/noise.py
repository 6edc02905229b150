"""What the inputs leave unexplained, as an ARMA process.

Drift and slow loads make neighbouring errors alike, so a log holds less evidence than its length
suggests, and feedback carries those errors into the inputs. Whitening puts both right.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter

from mpctrack.model.arrays import Array

_STRONGEST = 4  # the inverse tanh of a partial correlation


@dataclass(frozen=True)
class Noise:
    """Two lag-lead sections for drift, and two autoregressive terms for ripple. Or else white.

    A section's lead is never longer than its lag. It would otherwise claim that slow errors
    cancel, which is true of any residual and would make every gain look certain.
    """

    # For each section, log(lag) and log(lag / lead). Then the two partial correlations.
    values: tuple[float, ...] = ()

    @classmethod
    def typical(cls, count: int) -> Self:
        """A first guess: one slow section and one quick one."""
        return cls((math.log(count), 2, 1, 1, 0, 0))

    def shape(self, count: int) -> Iterator[tuple[float, tuple[float, float, float]]]:
        longest = math.log(count) + 2
        ranges = [(0, longest, 1), (0, longest + 2, 1)] * 2 + [(-_STRONGEST, _STRONGEST, 1)] * 2
        return zip(self.values, ranges, strict=False)

    def reshaped(self, values: Iterator[float]) -> Self:
        return type(self)(tuple(next(values) for _ in self.values))

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        slow, slow_depth, quick, quick_depth, *ripple = self.values
        a, b, c, d = (
            math.exp(-math.exp(-time))
            for time in (slow, quick, slow - slow_depth, quick - quick_depth)
        )
        first, second = map(math.tanh, ripple)
        poles = np.convolve([1, -a - b, a * b], [1, -first * (1 - second), -second])
        return poles, np.array([1, -c - d, c * d])

    def whiten(self, errors: Array) -> Array:
        """The innovations: the part of each error that the earlier ones do not predict."""
        return np.asarray(lfilter(*self._filter, errors)) if self.values else errors

    def colour(self, innovations: Array) -> Array:
        return np.asarray(lfilter(*self._filter[::-1], innovations)) if self.values else innovations
