"""The response of one output to one input: (b0 + b1 s) exp(-dead_time s) / den(s)."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from mpctrack.identify.log import Log
from mpctrack.identify.responses import forced, free
from mpctrack.model.arrays import Array

# Before the log, the plant rested with the first row's inputs, rested with them at zero, or moved.
Start = Literal["rest", "off", "moving"]

SHORTEST_LAG = 0.1  # samples
LONGEST_LAG = 20  # lengths of the log
LONGEST_DEAD_TIME = 0.4  # lengths of the log
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 50
_APART = 1e-3  # equal poles are parted by so much, to give them partial fractions


@dataclass(frozen=True)
class Channel:
    """den(s) is s^integrators (T^2 s^2 + 2 damping T s + 1) (lag s + 1), or some of that."""

    log: Log
    input: int
    start: Start
    lag: float | None = None
    pair: tuple[float, float] | None = None  # T and damping
    dead_time: float | None = None
    integrators: int = 0
    has_lead: bool = False
    oscillates: bool = False
    leak: float = 0.0  # per sample: makes an integrator a slow lag, to test whether it is one

    @property
    def shape(self) -> Array:
        times = [*(self.pair or ()), *([self.lag] if self.lag else [])]
        return np.array([*map(math.log, times), *[self.dead_time] * (self.dead_time is not None)])

    def ranges(self) -> Array:
        count = self.log.count
        time = math.log(SHORTEST_LAG), math.log(LONGEST_LAG * count), 1.0
        rows = []
        if self.pair and self.oscillates:
            sharpness = min(1.0, 3 * self.pair[1])
            rows.append((-math.log(math.pi), math.log(count / 8), sharpness))  # a cycle must show
            rows.append((math.log(_LEAST_DAMPING), 0, 1))
        elif self.pair:
            rows += [time, (0, math.log(_MOST_DAMPING), 1)]
        if self.lag:
            rows.append(time)
        if self.dead_time is not None:
            quickest = min([count / 30, *(1 / abs(pole) for pole in self.poles if pole)])
            rows.append((0, LONGEST_DEAD_TIME * count, 1 + (self.dead_time + quickest) / 4))
        return np.reshape(rows, (-1, 3))

    def reshaped(self, shape: Array) -> Self:
        values = shape.tolist()
        dead_time = None if self.dead_time is None else max(values.pop(), 0.0)
        lag = self.lag and math.exp(values.pop())
        pair = self.pair and (math.exp(values[0]), math.exp(values[1]))
        return replace(self, lag=lag, pair=pair, dead_time=dead_time)

    @cached_property
    def poles(self) -> list[complex]:
        """Without the integrators'."""
        poles: list[complex] = []
        if self.pair:
            T, damping = self.pair
            root = cmath.sqrt(damping**2 - 1)
            root = root if abs(root) > _APART else _APART
            poles += [-1 / (T * (damping + root)), -(damping + root) / T]
        if self.lag:
            pole = -1 / self.lag
            while any(abs(other / pole - 1) < _APART / 10 for other in poles):
                pole *= 1 + _APART / 4
            poles.append(pole)
        return poles

    @property
    def size(self) -> int:
        """How many numbers are fitted. A form that is not plain counts as one more."""
        return len(self.shape) + len(self.regressors()) + (not self.is_plain)

    @property
    def is_plain(self) -> bool:
        """At most two lags or integrators."""
        order = len(self.poles) + self.integrators
        return order <= 2 and not (self.has_lead or self.oscillates)

    @property
    def inherits(self) -> bool:
        """Whether an unknown earlier input shows: on its way, or as an integrator's balance."""
        return self.start == "moving" and (self.dead_time is not None or self.integrators > 0)

    def response(self, u: Array) -> Array:
        """A row for each coefficient of the numerator."""
        responses = np.array([forced(p, u, self.dead_time or 0) for p in self._fractions[0]])
        return np.asarray((self._fractions[1][: 1 + self.has_lead] @ responses).real)

    def regressors(self) -> Array:
        """The numerator's, an earlier input's, and those of any unknown state."""
        return self._regressors

    @cached_property
    def _regressors(self) -> Array:
        log, moving = self.log, self.start == "moving"
        rows = [self.response(log.u[self.input] - inputs_before(log, self.start)[self.input])]
        if self.inherits:
            rows.append(self.response(np.ones(log.count))[:1])
        if starts := (0,) * moving + log.restarts:
            poles, residues = self._fractions
            decays = np.array([free(pole, starts, log.count).ravel() for pole in poles])
            rows.append((residues @ decays).real.reshape(-1, log.count))
        return np.vstack(rows)

    @cached_property
    def _fractions(self) -> tuple[list[complex], Array]:
        """All the poles, and in row j the residues of s^j / den(s)."""
        origin = [-self.leak + 0j, -self.leak - _APART / self.log.count]
        poles = [*self.poles, *origin[: self.integrators]]
        scale = math.prod(-pole for pole in self.poles)
        first = [
            scale / math.prod(pole - other for j, other in enumerate(poles) if j != i)
            for i, pole in enumerate(poles)
        ]
        powers = [[r * p**j for r, p in zip(first, poles, strict=True)] for j in range(len(poles))]
        return poles, np.array(powers)


def inputs_before(log: Log, start: Start) -> Array:
    """An input that never moves in the log is taken never to have moved."""
    return np.where(log.moved & (start == "off"), 0, log.u[:, 0])
