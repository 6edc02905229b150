"""A nonlinear loop's optimiser: from the estimate and the reference to a plan."""

from time import perf_counter

import numpy as np

from mpctrack.control.nonlinear import horizon
from mpctrack.control.nonlinear.progress import Gap, Progress, gap
from mpctrack.estimation.ekf.estimator import Ekf
from mpctrack.formulations.nonlinear.layout import solution_in
from mpctrack.formulations.nonlinear.limits import steady_limits, trajectory_limits
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.monitoring.review import ON_THE_WAY
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.search import BEST, NOTHING, SOUND
from mpctrack.solvers.sqp.solver import Sqp, wobble
from mpctrack.targets.nonlinear.equilibrium import SteadyStates
from mpctrack.targets.nonlinear.generator import Guide
from mpctrack.targets.nonlinear.set_point import Ports, SetPoint

_OPTIMAL, _RELAXED, _FALLBACK = Status  # looking up an enum's member is slow
_STATUSES = _FALLBACK, _RELAXED, _RELAXED, _OPTIMAL  # by what the search has come to

_ENOUGH = 1e-4  # spans: a plan that is this near to the best costs the same over a run
_PATIENCE = 10  # iterations
_SHARE_OF_TIME = 0.85  # the rest is for the answer to get home
_SECOND_TRY = 15  # iterations, once there is a plan to fall back on
_ARRIVED = 1e-3  # spans


class _Search:
    """One of the two problems, between a loop's point and its solver."""

    def __init__(self, model: Model, sqp: Sqp, point: Array) -> None:
        system, tuning = model.system, model.system.tuning
        self.sqp, self._here, self._n = sqp, point[: len(system.unit)], system.n
        if model.config.document.get("controller", {}).get("defaults") != "0.2":
            sqp.settings["tolerance"], sqp.settings["patience"] = _ENOUGH, _PATIENCE
        if tuning.max_iterations is not None:
            sqp.settings["iterations"], sqp.settings["is_capped"] = tuning.max_iterations, True
        # A plant that would run on under its last input gets the operating point's instead.
        held = np.append(np.ones(system.n), np.full(system.m, model.config.plant.stabilisable))
        scratch = np.zeros((2, system.n))
        box = boxed(
            horizon.Horizon(sqp.problem, held, scratch, self._here, *solution_in(system, point))
        )
        self.shift, self.publish = bind(horizon.shift, box), bind(horizon.publish, box)

    def start_from(self, guess: Array) -> Sqp:
        """A row of signals, or one for each step."""
        sqp, n = self.sqp, self._n
        sqp.forget()
        sqp.iterate[: -1 if not sqp.problem.freedoms else None] = guess
        sqp.iterate[0, :n], sqp.problem.previous[n:] = self._here[:n], self._here[n:]
        return sqp


class Nmpc:
    """It steers to a steady state or follows a trajectory, as its `Guide` says at each sample.
    That guide writes into the `ports`."""

    def __init__(self, model: Model, point: Array, estimator: Ekf, shortfall: Array) -> None:
        system, givens, N = model.system, estimator.givens, model.system.tuning.N
        self._here, self._undefined = point[: len(system.unit)], estimator.compiled.undefined
        following = Sqp(model, givens, trajectory_limits(system, N), 0)
        self._search = self._following = self._steering = _Search(model, following, point)
        target = np.zeros(len(system.unit))
        if model.config.plant.stabilisable:
            sqp = Sqp(model, givens, steady_limits(system, N), system.m)
            self._steering = _Search(model, sqp, point)
        self._progress = Progress(system, self._steering.sqp, target)
        self.ports = Ports(
            self._here,
            givens,
            target,
            SteadyStates(model, givens),
            self._steering.sqp,
            following,
            self._progress.begin,
            estimator.compiled.goal,
            shortfall,
        )
        self._stall = None if model.config.plant.stabilisable else _Stall(model, following)
        self._last = NOTHING

    def aim(self, guide: Guide) -> None:
        self._guide = guide
        if self._stall is not None:
            self._stall.begin()

    def forget(self) -> None:
        self._last = NOTHING
        self._guide.forget()
        self.aim(self._guide)

    def solve(self, stop: float) -> Status:
        """Fill in the point's solution, unless the answer is `fallback`."""
        now = perf_counter()
        until = now + _SHARE_OF_TIME * (stop - now)
        set_point = self._guide.update(now + (until - now) / 3)
        search = self._following if set_point is None else self._steering
        if search is not self._search:
            self._hand_over(search)
        rank, last = NOTHING, self._last
        if last != NOTHING:
            search.shift()
            if self._stall is not None:
                self._stall.escape()
            rank = search.sqp.solve(until)
            search.publish()
        # Where the plant can stall, another guess would lead to the saddle point, as to a solution.
        if rank < SOUND or (rank == SOUND != last and self._stall is None):
            rank = self._start_afresh(rank, until)
        if rank == BEST and set_point is not None:
            self._watch_progress(set_point)
        elif rank == NOTHING and search.sqp.progress["is_undefined"]:
            self._undefined[0] = ON_THE_WAY
        self._last = rank
        return _STATUSES[rank] if perf_counter() <= stop else _FALLBACK

    def _hand_over(self, search: _Search) -> None:
        """The last plan is the guess for the other problem."""
        old, new, self._search = self._search.sqp, search.sqp, search
        new.forget()
        new.iterate[:-1] = old.iterate[:-1]
        if search is self._steering:
            new.iterate[-1] = old.iterate[-2]

    def _watch_progress(self, set_point: SetPoint) -> None:
        is_blocked = self._progress.is_blocked()
        if is_blocked or set_point.is_blocked:
            set_point.report(is_blocked)

    def _start_afresh(self, rank: int, stop: float) -> int:
        """Other guesses may do better than one that has led to this rank: that the plant stays
        where it is, and that it is already where it should be. The more likely comes first."""
        search, sqp = self._search, self._search.sqp
        if rank != NOTHING and (sqp.settings["is_capped"] or not sqp.has_time(4, stop)):
            return rank
        best, problem, stay = sqp.iterate.copy(), sqp.problem, self._here * sqp.problem.free
        there = self.ports.target if problem.freedoms else problem.trajectory + sqp.iterate[-1]
        guesses, enough = [stay, there], BEST
        if self._stall is not None:  # the motion that is asked for, but from where the plant is
            there[:, : problem.n] += (stay - there[0])[: problem.n]
            guesses, enough = [there, stay], SOUND
        elif not sqp.settings["is_capped"]:
            guesses.sort(key=lambda guess: search.start_from(guess).expand(stop))
        for guess in guesses:
            if rank == SOUND:
                now = perf_counter()
                found = search.start_from(guess).solve_within(_SECOND_TRY, now + (stop - now) / 2)
            else:
                found = search.start_from(guess).solve(stop)
            if found > rank:
                rank, best = found, sqp.iterate.copy()
                search.publish()
            if rank >= enough or not sqp.has_time(2, stop):
                break
        sqp.iterate[:] = best
        return rank


class _Stall:
    """A wheeled robot that stands beside its goal is at a saddle point: to first order, no move
    brings it nearer. So the guess is perturbed, now and then, while the plan covers less ground
    than it leaves."""

    def __init__(self, model: Model, sqp: Sqp) -> None:
        problem, weights = sqp.problem, model.system.offset.diagonal()[: model.system.n]
        scales = np.sqrt(weights / (weights * model.system.state_span**2).max())
        self._left = bind(gap, boxed(Gap(sqp.iterate[-2], problem.trajectory[-1], scales)))
        self._covered = bind(gap, boxed(Gap(sqp.iterate[-2], sqp.iterate[0], scales)))
        self._wobble, self._iterate, self._pause = wobble(problem), sqp.iterate, problem.N // 2
        self.begin()

    def begin(self) -> None:
        self._waiting = 0  # samples

    def escape(self) -> None:
        self._waiting -= 1
        if self._waiting < 0 and self._left() > max(self._covered(), _ARRIVED):
            self._iterate[1:-1] += self._wobble[1:]
            self._waiting = self._pause
