"""Scores the loops that two bandwidths give: that of the weights, and that of the filter."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.tuning import Tuning
from mpctrack.tuning.criterion import Criterion
from mpctrack.tuning.uncertainty import is_filtered

# A bandwidth is 2^(rung / 4) radians per sample.
RUNGS = range(-56, 5)
Rungs = tuple[int, ...]  # of a filter: one for all disturbances, or one for each
_ROUNDS, _APART = 3, 4  # rungs: a disturbance that the criterion does not try must still be learnt
_CLEARLY = 0.3  # a difference of costs
_RELUCTANCE = 0.05  # a cost for each radian per sample, which settles near ties for the calmer loop


def bandwidth(rung: float) -> float:
    return float(2 ** (rung / 4))


class Search:
    """`tuning` and `drift` give the weights and the filter of a rung."""

    def __init__(
        self,
        criterion: Criterion,
        tuning: Callable[[float], Tuning],
        drift: Callable[[Rungs], Array | None],
    ) -> None:
        self.criterion = criterion
        self._reluctance = _RELUCTANCE if is_filtered(criterion.config) else _RELUCTANCE / 10
        self.law = cache(lambda i: criterion.law(tuning(i)))
        self.estimate = cache(lambda j: criterion.estimate(drift(j)))
        self.score = cache(lambda i, j: criterion.score(self.law(i), self.estimate(j)))

    def covers(self, i: float, j: Rungs) -> bool:
        return bool(self.score(i, j) < np.inf)

    def settling_time(self, i: float) -> float:
        return self.criterion.settling(self.law(i)) * self.criterion.config.plant.dt

    def best(self, weights: range, filters: range) -> tuple[int, int]:
        """The cost may have several minima along the weights, so it scans them by octaves from the
        boldest down, until they are clearly too slow, and then refines the best."""
        weights, filters = self._judgeable(weights), self._judgeable(filters)
        found: dict[int, int] = {}

        @cache
        def cost(i: int) -> float:
            near = min(found, key=lambda other: abs(other - i), default=None)
            start = filters[-min(13, len(filters))] if near is None else found[near]
            # Where the loop does not cover the uncertainty, a slower filter is the likeliest to.
            tries = (*range(start, filters[0], -8), filters[0], filters[-1])
            if (j := next((j for j in tries if self.covers(i, (j,))), None)) is None:
                return np.inf
            found[i] = _descend(lambda j: self._cost(i, (j,)), j, filters, (3, 1))
            return self._cost(i, (found[i],))

        best = weights[-1]
        for i in weights[::-4]:
            best = min(best, i, key=cost)
            if cost(i) > cost(best) + _CLEARLY and i < best - 4:
                break
        best = _descend(cost, best, weights, (2, 1))
        return best, found.get(best, filters[0])

    def refined(
        self, i: int, j: int, weights: range, filters: range, count: int
    ) -> tuple[int, Rungs]:
        """With a rung for each of `count` disturbances, so that no channel holds another back."""
        point, ranges = (
            [i, *[j] * count],
            [weights, *[range(max(j - _APART, filters[0]), filters.stop)] * count],
        )

        def cost(k: int, rung: int) -> float:
            moved = [*point[:k], rung, *point[k + 1 :]]
            return self._cost(moved[0], tuple(moved[1:]))

        for k in [*range(count, -1, -1)] * _ROUNDS:
            point[k] = _descend(partial(cost, k), point[k], self._judgeable(ranges[k]), (3, 1))
        return point[0], tuple(point[1:])

    def slowed(self, i: float, j: Rungs) -> Rungs:
        """The best of this filter and of slower ones, for weights that it was not chosen with."""
        tries = [tuple(each - less for each in j) for less in range(0, 24, 2)]
        return min(tries, key=lambda other: self.score(i, other))

    def slowest_within(self, seconds: float) -> float:
        """The lowest rung of the weights that settles so soon, or else the highest."""
        return bisected(lambda i: self.settling_time(i) <= seconds, RUNGS[0] - 16, RUNGS[-1] + 12)[
            1
        ]

    def _judgeable(self, rungs: range) -> range:
        return range(
            int(np.clip(4 * np.log2(self.criterion.slowest), rungs[0], rungs[-1])), rungs.stop
        )

    def _cost(self, i: float, j: Rungs) -> float:
        return float(self.score(i, j) + self._reluctance * (bandwidth(i) + bandwidth(max(j))))


def bisected(is_past: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Two rungs close to either side of an edge."""
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low, high


def _descend(
    cost: Callable[[int], float], start: int, rungs: range, strides: tuple[int, ...]
) -> int:
    """A local minimum, by a pattern search with shrinking strides."""
    least = (cost := cache(cost))(start)
    for stride in strides:
        for way in (-stride, stride):
            while start + way in rungs and cost(start + way) < least:
                start, least = start + way, cost(start + way)
    return start
