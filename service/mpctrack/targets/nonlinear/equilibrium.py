"""Finds the equilibrium inside the limits that comes nearest to a set-point."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.status import Status
from mpctrack.model.system import System
from mpctrack.solvers.sqp.search import Sqp
from mpctrack.solvers.sqp.shooting import Givens, Model

_UNNAMED = 1e-8  # the weight of a signal that a set-point leaves open, against one that it names
_NO_PULL = 1e-10
_MET = 1e-5  # spans
_NEARER = 1e-3  # about in spans: of two rests that are about as near, the first stands
_MOST_SWEPT = 3  # signals
_NO_END = 100.0  # spans
_LONGEST_SEARCH = 20.0  # seconds


class Goal(NamedTuple):
    """A set-point over a `System`'s signals, in internal units."""

    asked: Array  # where it is not `given`: the value to stay near
    given: Mask

    def about(self, rest: Array) -> "Goal":
        return Goal(np.where(self.given, self.asked, rest), self.given)


def operating_point(system: System) -> Array:
    """With each pinned input at its value."""
    is_free = np.append(np.ones(system.n, bool), ~system.tuning.pinned)
    return np.asarray((system.augmented.origin - system.origin) / system.unit * is_free)


class Rests:
    """The signals that are named come first. The others count next to nothing."""

    def __init__(
        self, system: System, model: Model, measured: Array, loads: Array | None = None
    ) -> None:
        """It reads the disturbances, which are in the user's units, at each solve."""
        if loads is None:
            loads = np.zeros(len(system.disturbance_unit) - len(measured))
        givens = Givens(np.zeros(model.plain.states), measured.reshape(1, -1), loads)
        self._system, self._sqp = system, Sqp(system, model, givens)
        self._spans = np.append(system.state_span, system.input_span)
        # Spans alone mislead: that of an output with no limit may be far beyond what matters.
        self._moves = np.linalg.qr(system.steady_states() / self._spans[:, None])[0]
        self.rest: Array = self._sqp.iterate[-1]  # the guess, and then the answer
        self.asked = self._sqp.subproblem.reference

    def weigh(self, given: Mask) -> None:
        system, named = self._system, np.ix_(given, given)
        weight = system.offset[named]
        # A signal that is named counts, even if it has no weight.
        weight = weight / (weight.max(initial=0.0) or 1.0) + np.diag(np.diag(weight) == 0)
        offset, shown = self._sqp.subproblem.offset, system.augmented.shown
        offset.fill(0.0)
        moves = self._moves[given] * self._spans[given, None]
        pulls = np.linalg.eigvalsh(moves.T @ weight @ moves)
        least = pulls[pulls > _NO_PULL * pulls.max()].min() if pulls.max() > 0 else 1.0
        offset[shown, shown] = _UNNAMED / self._spans[shown] ** 2
        offset[named] = weight / least

    @property
    def keeps_limits(self) -> bool:
        return self._sqp.keeps_limits

    def improve(self, stop: float) -> Status:
        """From `rest`, to the nearest equilibrium that it leads to."""
        return self._sqp.solve(stop)

    def search(self, goal: Goal) -> Array | None:
        """From several guesses, since equations may have several. None if there is none."""
        best, least, stop = None, np.inf, perf_counter() + _LONGEST_SEARCH
        for guess in self._guesses(goal, stop):
            # The second and third pass take away the slight pull of the signals that are open.
            passes = (goal.about(self.rest) if i else goal for i in range(3))
            self.rest[:] = guess
            if all(self._descend(self.rest, each, stop) for each in passes):
                if self.meets(goal, self.rest):
                    return self.rest.copy()
                miss = (self.rest - goal.asked) * goal.given
                distance = float(miss @ self._sqp.subproblem.offset @ miss) ** 0.5
                if distance < least - _NEARER:
                    best, least = self.rest.copy(), distance
        return best

    def exist(self) -> bool:
        """Whether the plant can rest anywhere inside its limits."""
        start = operating_point(self._system)
        return self.search(Goal(start, np.zeros(len(start), bool))) is not None

    def range(self, signal: int) -> tuple[float, float]:
        """The least and the greatest value at rest that can be found, in the user's units."""
        system, ends = self._system, []
        start, given = operating_point(system), np.arange(len(system.unit)) == signal
        for sign in (-1, 1):
            goal = Goal(start + sign * _NO_END * self._spans * given, given)
            rest = self.search(goal)
            end = (
                np.nan
                if rest is None
                else sign * np.inf
                if self.meets(goal, rest)
                else rest[signal]
            )
            ends.append(float(system.origin[signal] + system.unit[signal] * end))
        return ends[0], ends[1]

    def meets(self, goal: Goal, rest: Array) -> bool:
        sizes = self._spans * np.maximum(np.linalg.norm(self._moves, axis=1), _MET)
        return bool(np.all(abs(rest - goal.asked)[goal.given] <= _MET * sizes[goal.given]))

    def _descend(self, guess: Array, goal: Goal, stop: float) -> bool:
        self.weigh(goal.given)
        self.asked[:], self.rest[:] = goal.asked, guess
        self._sqp.forget()
        return self.improve(stop) is not Status.FALLBACK and self.keeps_limits

    def _guesses(self, goal: Goal, stop: float) -> Iterator[Array]:
        system, count = self._system, len(goal.asked)
        start, limits = operating_point(system), system.limits
        scale = np.diag(limits.matrix)[:count]
        low, high = limits.lower[:count] / scale, limits.upper[:count] / scale
        is_free = np.append(np.ones(system.n, bool), ~system.tuning.pinned)
        yield start
        yield np.where(goal.given & is_free, np.clip(goal.asked, low, high), start)
        is_ranged = np.isfinite(high - low)
        width = high - low
        # Then the rests that have each limited signal near either end of its range.
        for i in np.flatnonzero(is_ranged)[:_MOST_SWEPT].tolist():
            for end in (low[i] + 0.05 * width[i], high[i] - 0.05 * width[i]):
                given = np.arange(count) == i
                if self._descend(start, Goal(np.where(given, end, start), given), stop):
                    yield self.rest.copy()
