"""Finds the steady state of the equations inside the limits that comes nearest to a set-point."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.nonlinear.limits import steady_limits
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.problem import Givens
from mpctrack.solvers.sqp.search import SOUND
from mpctrack.solvers.sqp.solver import Sqp

_UNNAMED = 1e-8  # the weight of a signal that a set-point leaves open, against one that it names
_NO_PULL = 1e-10
_MET = 1e-5  # spans
_NEARER = 1e-3  # about in spans: of two steady states that are about as near, the first stands
_MOST_SWEPT = 3  # signals
_NO_END = 100.0  # spans
_LONGEST_SEARCH = 20.0  # seconds


class Goal(NamedTuple):
    """A set-point over a `System`'s signals, in internal units."""

    asked: Array  # where it is not `given`: the value to stay near
    given: Mask

    def about(self, steady: Array) -> "Goal":
        return Goal(np.where(self.given, self.asked, steady), self.given)


def operating_point(system: System) -> Array:
    """With each pinned input at its value."""
    is_free = np.append(np.ones(system.n, bool), ~system.tuning.pinned)
    return np.asarray((system.augmented.origin - system.origin) / system.unit * is_free)


class SteadyStates:
    """The signals that are named come first. The others count next to nothing.

    It reads the `givens` at each solve. With no `limits`, not even the inputs have any.
    """

    def __init__(self, model: Model, givens: Givens | None = None, *, limits: bool = True) -> None:
        givens, system = givens or model.nominal(0), model.system
        givens = givens._replace(measured=givens.measured[-1:])
        tables, wiring = steady_limits(system, 0), model.wiring
        if not limits:
            tables.lower[:], tables.upper[:] = -np.inf, np.inf
            far = np.full(len(wiring.lowest), np.inf)
            model = model._replace(wiring=wiring._replace(lowest=-far, highest=far))
        # Where the inputs cannot stabilise the plant, more steady states may be open to it.
        freedoms = system.m if model.config.plant.stabilisable else len(system.unit)
        self._system, self._sqp = system, Sqp(model, givens, tables, freedoms)
        self._spans = self._sqp.problem.spans
        # Spans alone mislead: that of an output with no limit may be far beyond what matters.
        basis = system.steady_states() if freedoms == system.m else np.diag(self._spans)
        self._moves = np.linalg.qr(basis / self._spans[:, None])[0]
        self.found: Array = self._sqp.iterate[-1]  # the guess, and then the answer
        self.asked, self.drift = self._sqp.problem.reference, self._sqp.problem.shooting.drift

    def weigh(self, given: Mask) -> None:
        system, named = self._system, np.ix_(given, given)
        weight = system.offset[named]
        # A signal that is named counts, even if it has no weight.
        weight = weight / (weight.max(initial=0.0) or 1.0) + np.diag(np.diag(weight) == 0)
        offset, shown = self._sqp.offset, system.augmented.shown
        offset.fill(0.0)
        moves = self._moves[given] * self._spans[given, None]
        pulls = np.linalg.eigvalsh(moves.T @ weight @ moves)
        least = pulls[pulls > _NO_PULL * pulls.max()].min() if pulls.any() else 1.0
        offset[shown, shown] = _UNNAMED / self._spans[shown] ** 2
        offset[named] = weight / least

    @property
    def keeps_limits(self) -> bool:
        return bool(self._sqp.progress["keeps_limits"])

    def improve(self, stop: float) -> bool:
        """From `found`, to the nearest steady state that it leads to. Returns whether there is one,
        inside the limits or not."""
        return self._sqp.solve(stop) >= SOUND

    def tangent(self, stop: float) -> tuple[Array, Array] | None:
        """The steady states of the linearisation at `found`: one of them, and a row for each
        direction. None if the equations have no value there."""
        if not self._sqp.expand(stop) < np.inf:
            return None
        problem, size = self._sqp.problem, len(self.found)
        *directions, shift = problem.riccati.steady[:, size : size + problem.freedoms + 1].T
        return self.found + shift, np.array([each for each in directions if each.any()])

    def holds_at(self, signals: Array) -> bool:
        """Whether they are a steady state."""
        self.found[:] = signals
        return self._sqp.expand(np.inf) < _MET

    def search(self, goal: Goal) -> Array | None:
        """From several guesses, since equations may have several. None if there is none."""
        best, least, stop = None, np.inf, perf_counter() + _LONGEST_SEARCH
        for guess in self._guesses(goal, stop):
            # The second and third pass take away the slight pull of the signals that are open.
            passes = (goal.about(self.found) if i else goal for i in range(3))
            self.found[:] = guess
            if all(self._descend(self.found, each, stop) for each in passes):
                if self.meets(goal, self.found):
                    return self.found.copy()
                miss = (self.found - goal.asked) * goal.given
                distance = float(miss @ self._sqp.offset @ miss) ** 0.5
                if distance < least - _NEARER:
                    best, least = self.found.copy(), distance
        return best

    def exist(self) -> bool:
        """Whether the plant has any steady state inside its limits."""
        start = operating_point(self._system)
        return self.search(Goal(start, np.zeros(len(start), bool))) is not None

    def range(self, signal: int) -> tuple[float, float]:
        """The least and the greatest steady value that can be found, in the user's units."""
        system, ends = self._system, []
        start, given = operating_point(system), np.arange(len(system.unit)) == signal
        for sign in (-1, 1):
            goal = Goal(start + sign * _NO_END * self._spans * given, given)
            steady = self.search(goal)
            end = (
                np.nan
                if steady is None
                else sign * np.inf
                if self.meets(goal, steady)
                else steady[signal]
            )
            ends.append(float(system.origin[signal] + system.unit[signal] * end))
        return ends[0], ends[1]

    def meets(self, goal: Goal, steady: Array) -> bool:
        sizes = self._spans * np.maximum(np.linalg.norm(self._moves, axis=1), _MET)
        return bool(np.all(abs(steady - goal.asked)[goal.given] <= _MET * sizes[goal.given]))

    def _descend(self, guess: Array, goal: Goal, stop: float) -> bool:
        self.weigh(goal.given)
        self.asked[:], self.found[:] = goal.asked, guess
        self._sqp.forget()
        return self.improve(stop) and self.keeps_limits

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
        # Then the steady states that have each limited signal near either end of its range.
        for i in np.flatnonzero(is_ranged)[:_MOST_SWEPT].tolist():
            for end in (low[i] + 0.05 * width[i], high[i] - 0.05 * width[i]):
                given = np.arange(count) == i
                if self._descend(start, Goal(np.where(given, end, start), given), stop):
                    yield self.found.copy()
