"""A nonlinear loop's step: from the observer's belief and the set-point to a plan."""

from time import perf_counter

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.nonlinear import horizon
from mpctrack.control.nonlinear.progress import Progress
from mpctrack.estimation.ekf.estimator import ON_THE_WAY, Extended
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.solvers.sqp.search import Sqp
from mpctrack.solvers.sqp.shooting import Givens
from mpctrack.targets.nonlinear.equilibrium import Rests
from mpctrack.targets.nonlinear.target import RestTarget

_OPTIMAL, _RELAXED, _FALLBACK = Status  # looking up an enum's member is slow

# What a search has come to. A rough plan does not yet agree with the equations, but unlike the
# last sample's it answers to the present state.
_NOTHING, _ROUGH, _SOUND, _BEST = range(4)
_STATUSES = _FALLBACK, _RELAXED, _RELAXED, _OPTIMAL

_SHARE_OF_TIME = 0.85  # the rest is for the answer to get home
_SECOND_TRY = 15  # iterations, once there is a plan to fall back on
_FARTHEST_PULL = 3  # widest spans


class Tracker:
    """It takes the place of the cascade. The point's reference holds the set-point as asked."""

    def __init__(self, design: Design, point: Array, observer: Extended, shortfall: Array) -> None:
        assert design.dynamics is not None
        system, model, layout = design.system, design.dynamics.model, design.layout
        self._system, self._observer, self._shortfall = system, observer, shortfall
        forecast, loads = observer.compiled.forecast, observer.compiled.belief[model.plain.values :]
        self._sqp = sqp = Sqp(
            system, model, Givens(observer.x, forecast[system.tuning.delay :], loads)
        )
        self._rests = Rests(system, model, forecast[-1], loads)
        self._here, self._asked = point[: layout.previous.stop], point[layout.reference]
        self._conditions, self._known = (self._asked, forecast[-1], loads), [b""]
        end = len(point) - design.plan_rows * system.m
        box = boxed(
            horizon.Horizon(
                sqp.iterate,
                sqp.subproblem.previous,
                sqp.terminal.K,
                sqp.terminal.closed,
                miss=np.zeros((2, system.n)),
                here=self._here,
                solution=point[end - sqp.iterate.size : end].reshape(sqp.iterate.shape),
                plan=point[end:].reshape(-1, system.m),
            )
        )
        self._shift, self._publish = bind(horizon.shift, box), bind(horizon.publish, box)
        self._last = _NOTHING
        self._progress = Progress(system, sqp.subproblem.offset, sqp.subproblem.stage)

    def aim(self, target: RestTarget) -> None:
        system, self._target, given = self._system, target, target.goal.given
        self._rests.weigh(given)
        self._rests.rest[:], self._known = target.rest, [b""]
        self._is_whole = given[: len(self._observer.x)].all() and given[system.n :].all()
        self._watched = (system.unit * given * target.admissible)[system.augmented.shown]
        self._missed = np.zeros(len(self._watched))  # by the equilibrium that is aimed at
        self._progress.begin(given)

    def forget(self) -> None:
        self._last = _NOTHING
        self.aim(self._target)

    def solve(self, stop: float) -> Status:
        """Fill in the point's solution, unless the answer is `fallback`."""
        now, sqp = perf_counter(), self._sqp
        until = now + _SHARE_OF_TIME * (stop - now)
        conditions = [each.tobytes() for each in self._conditions]
        if conditions != self._known:
            self._known = conditions if self._find_reference(now + (until - now) / 3) else [b""]

        rank, last, sqp.is_undefined = _NOTHING, self._last, False
        if last != _NOTHING:
            self._shift()
            sqp.subproblem.has_shifted = True
            rank = self._rank(sqp.solve(until))
            self._publish()
        if rank != _BEST and not rank == last == _SOUND:
            rank = self._start_afresh(rank, until)
        if rank == _BEST:
            self._watch_progress()
        self._last = rank
        if rank == _NOTHING and sqp.is_undefined:
            self._observer.undefined = ON_THE_WAY
        return _STATUSES[rank] if perf_counter() <= stop else _FALLBACK

    def _watch_progress(self) -> None:
        plan, rest, shortfall = self._sqp.iterate, self._rests.rest, self._missed
        if self._progress.is_blocked(plan, rest):
            shortfall = shortfall + self._watched * (plan[0] - rest)[self._system.augmented.shown]
        if len(self._shortfall):
            self._shortfall[:] = shortfall

    def _rank(self, status: Status) -> int:
        if status is not _FALLBACK:
            return _BEST if status is _OPTIMAL else _SOUND
        return _ROUGH if self._sqp.has_improved and not self._sqp.is_undefined else _NOTHING

    def _start_afresh(self, rank: int, stop: float) -> int:
        """Other guesses may do better than one that has led to this rank: that the plant stays
        where it is, and that it is already where it should be. The more likely comes first."""
        sqp = self._sqp
        if rank != _NOTHING and perf_counter() + 4 * sqp.lap > stop:
            return rank
        best = sqp.iterate.copy()
        guesses = self._here * sqp.subproblem.free, self._rests.rest
        for guess in sorted(guesses, key=lambda guess: self._set(guess).misfit(stop)):
            now = perf_counter()
            if rank == _SOUND:
                found = self._rank(self._set(guess).solve(now + (stop - now) / 2, _SECOND_TRY))
            else:
                found = self._rank(self._set(guess).solve(stop))
            if found > rank:
                rank, best = found, sqp.iterate.copy()
                self._publish()
            if rank == _BEST or perf_counter() + 2 * sqp.lap > stop:
                break
        sqp.iterate[:] = best
        return rank

    def _set(self, guess: Array) -> Sqp:
        sqp, n = self._sqp, self._system.n
        sqp.forget()
        sqp.iterate[:], sqp.iterate[0, :n] = guess, self._here[:n]
        sqp.subproblem.previous[:] = self._here[n:]
        return sqp

    def _find_reference(self, stop: float) -> bool:
        """The equilibrium that is nearest to the set-point under the present disturbances."""
        rests, asked, goal = self._rests, self._asked, self._target.goal
        rests.asked[:], last = asked, rests.rest.copy()
        status = rests.improve(stop)
        if status is _FALLBACK:
            rests.rest[:] = last
        if self._known[0] != asked.tobytes():  # it is on a ramp
            self._progress.begin(goal.given)
        away, reference = rests.rest - asked, self._sqp.subproblem.reference
        reference[:] = rests.rest
        # The pull of a distant reference would outweigh the penalties on the limits.
        if self._is_whole and abs(away).max() < _FARTHEST_PULL * self._system.widest_span:
            reference[goal.given] = asked[goal.given]
        if len(self._shortfall) and status is not _FALLBACK:
            missed = self._watched * away[self._system.augmented.shown]
            self._missed = missed if rests.keeps_limits else np.where(self._watched, np.inf, 0)
            self._shortfall[:] = self._missed
        return status is not _FALLBACK
