"""The motion of the true equations, inside the limits, that is nearest to one that is asked for.

It is found as a controller with a long horizon would find it: window after window, each starting
from the last one's plan. So its time grows linearly with the motion's length, and it stays on one
branch, as a robot that keeps driving forwards does. Tables are in the user's signals and units.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from mpctrack.errors import InputError
from mpctrack.formulations.nonlinear.limits import trajectory_limits
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.plant import Plant
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.solvers.sqp.model import Model, model_of
from mpctrack.solvers.sqp.problem import EARLY, LATE, STAGE
from mpctrack.solvers.sqp.search import SOUND
from mpctrack.solvers.sqp.solver import Sqp, wobble
from mpctrack.targets.nearest_path import LEAST_SWING, SHARE_OF_SWING
from mpctrack.targets.nonlinear.equilibrium import SteadyStates

_KEPT, _SHORTEST_OVERLAP, _BRAKING = 20, 100, 40  # samples of a window
_ITERATIONS, _PATIENCE = 40, 10  # for a window
_LONGEST_SEARCH = 2.0  # seconds
# The range of a signal with no limit, in spans. Far more would let a plan swing a pendulum round.
_UNLIMITED = 3.0
_SLACK = 500.0  # a factor on the error that counts as one, where what is asked counts less
_NUDGE = 0.01  # of a wobble: more would choose a branch at random
_NO_DEFECT = 1e-4  # spans


class Planner:
    """For motions like the `sample`, a table of which only the `named` columns count. The other
    signals are drawn slightly to `usual`."""

    def __init__(self, model: Model, sample: Array, named: Mask, usual: Array) -> None:
        config, own, shown = model.config, model.system, model.system.augmented.shown
        tuning, (lower, upper) = config.tuning, config.limits.bounds
        self.span = span = own.limits.span[shown]
        swings = np.maximum(np.ptp(np.clip(sample, lower, upper), axis=0), LEAST_SWING * span)
        roots = np.sqrt(np.diag(own.offset))
        roots = np.where(roots > 0, roots, roots.max())[shown] / own.unit[shown]
        self.error = SHARE_OF_SWING * (roots * swings)[named].max() / roots  # that counts as one
        unlimited = _UNLIMITED * np.maximum(span, swings) if config.plant.stabilisable else np.inf
        ranges = np.where(np.isfinite(upper - lower), span, unlimited)
        self._named, self._usual, self._bounds = named, usual, (lower, upper)

        stops = SteadyStates(model) if config.plant.stabilisable else None
        if stops is not None:
            stops.weigh(own.spread(placing(config.plant, named)))
        self._own = own

        # The changes of the inputs count too, so the planner's state holds the last ones.
        self.overlap = max(_SHORTEST_OVERLAP, tuning.N) + 2 * int(own.augmented.model.depths.max())
        N, inputs = _KEPT + self.overlap, config.plant.columns["u"]
        on_changes = np.diag(1 / np.maximum(span, swings)[inputs] ** 2)
        config = replace(config, tuning=replace(tuning, N=N, Rdu=on_changes, terminal="lqr"))
        system = scale(config)

        def weight(errors: Array) -> Array:
            changes = system.augmented.changes()
            stated = (
                np.diag(system.augmented.spread(1 / errors**2)) + changes.T @ on_changes @ changes
            )
            return np.asarray(stated * np.outer(system.unit, system.unit))

        stage = weight(np.where(named, self.error, ranges))
        self._system = system = replace(system, stage=stage, offset=stage)
        model = model_of(config, system)
        self._sqp = sqp = Sqp(
            model, model.nominal(N), trajectory_limits(system, N, interior=True), 0
        )
        sqp.settings["iterations"], sqp.problem.weights[EARLY] = _ITERATIONS, weight(ranges)
        sqp.settings["patience"] = _PATIENCE
        # Each window ends with a gentle stop, or the plant could be let fall just after it.
        self._stops, n = stops, system.n
        if stops is not None and system.regulator is not None:
            sqp.problem.terminal.P[:, :n] = system.regulator.P
        sqp.problem.weights[LATE] = weight(np.where(named, _SLACK * self.error, ranges))

    def march(
        self, start: Array, asked: Callable[[Indices], Array], lead: int = 0, end: float = np.inf
    ) -> Iterator[Array]:
        """Stretch after stretch of the plan, for ever. `asked` gives the rows for sample indices.

        The plan leaves `start` so many samples before zero, with nothing asked of it until then.
        From sample `end` on, what is asked counts far less.
        """
        sqp, problem, system, first = self._sqp, self._sqp.problem, self._system, -lead
        N, n, shown, nudge = problem.N, system.n, system.augmented.shown, _NUDGE * wobble(problem)
        plan, x = sqp.iterate[:-1], problem.shooting.givens.first
        sqp.forget()
        plan[:] = inward(system, start[None])
        if self._stops is not None:
            self._stops.found[:] = inward(self._own, start[None])
        problem.previous[n:] = plan[0, n:]
        plan[1:] += nudge[1:]
        # The motion comes into the first window bit by bit, as it does into the later ones.
        reaches = [*range(lead + _KEPT, N, _KEPT), N]
        reaches = reaches if end == np.inf else [N]  # a plant that is under way cannot wait for it
        while True:
            problem.parts[STAGE], problem.parts[LATE] = np.clip([-first, end - first], 0, N)
            x[:] = (system.origin + system.unit * plan[0])[: len(x)]
            for reach in reaches:
                steps, share = np.divmod(self._slowed(reach), 1.0)
                before, after = (
                    asked(np.maximum(first + steps.astype(int) + i, 0)) for i in (0, 1)
                )
                rows = before + share[:, None] * (after - before)
                rows = np.where(self._named, np.clip(rows, *self._bounds), self._usual)
                problem.trajectory[:] = inward(system, rows)
                problem.trajectory[N] = inward(system, self._stop_at(rows[N])[None])
                self._solve(first)
            if first + _KEPT > 0:
                yield (system.origin + system.unit * plan[max(-first, 0) : _KEPT])[:, shown]
            first, reaches, sqp.progress["shift"] = first + _KEPT, [N], _KEPT
            problem.previous[n:], plan[N, n:] = plan[_KEPT - 1, n:], plan[N - 1, n:]
            plan[:-_KEPT] = plan[_KEPT:].copy()
            plan[-_KEPT:] = plan[N] + nudge[-_KEPT:]

    def _stop_at(self, row: Array) -> Array:
        """The steady state for it, if there is one near the last."""
        stops, system = self._stops, self._own
        if stops is not None:
            stops.asked[:], last = inward(system, row[None]), stops.found.copy()
            if not stops.improve(np.inf):
                stops.found[:] = last
            row = (system.origin + system.unit * stops.found)[system.augmented.shown]
        return row

    def _slowed(self, reach: int) -> Array:
        """For each step of a window, the time in the motion. It comes to a stop by this step."""
        steps = np.minimum(np.arange(self._sqp.problem.N + 1.0), reach)
        braking = 0 if self._stops is None else min(_BRAKING, reach)
        return np.asarray(steps - np.maximum(steps - reach + braking, 0) ** 2 / max(2 * braking, 1))

    def _solve(self, first: int) -> None:
        """Find the nearest plan, or at least one that the equations allow."""
        sqp, problem, guess = self._sqp, self._sqp.problem, self._sqp.iterate.copy()
        rank = sqp.solve(perf_counter() + _LONGEST_SEARCH)
        if rank >= SOUND and sqp.progress["largest_defect"] > _NO_DEFECT:  # rid it of those
            asked, problem.trajectory[:] = problem.trajectory.copy(), sqp.iterate[:-1]
            rank, problem.trajectory[:] = sqp.solve(perf_counter() + _LONGEST_SEARCH), asked
        if rank >= SOUND:
            return
        # The search has strayed, as across a pole of the equations. Its inputs may still be good.
        inputs, plans = sqp.iterate[:, problem.n :].copy(), []
        for moves in (inputs, guess[:, problem.n :]):
            sqp.iterate[:], sqp.iterate[:, problem.n :] = guess, moves
            plans += [sqp.iterate.copy()] if self._simulate() else []
        if not plans:
            raise InputError(
                "kind: no motion of the plant was found that follows this reference up to sample "
                f"{max(first, 0) + problem.N}; ask for a gentler one, or limit the states to where "
                "the equations hold",
                "kind",
            )
        errors = np.array(plans)[:, :-1] - problem.trajectory
        sqp.iterate[:] = plans[int(np.sum(errors @ sqp.stage * errors, axis=(1, 2)).argmin())]

    def _simulate(self) -> bool:
        """Make the iterate's states follow from its inputs. Returns whether they have values."""
        sqp, n = self._sqp, self._system.n
        sqp.forget()
        for _ in range(sqp.problem.N + 1):
            if not sqp.expand(perf_counter() + _LONGEST_SEARCH) < np.inf:
                return False
            defects = sqp.problem.jacobians[:-1, :, len(sqp.problem.free)]
            # Slight ones stay, or an unstable plant would leave even the good part of the plan.
            (broken,) = np.nonzero((abs(defects) > _NO_DEFECT * sqp.problem.spans[:n]).any(axis=1))
            if not len(broken):
                break
            sqp.iterate[broken[0] + 1, :n] += defects[broken[0]]
        return True


def placing(plant: Plant, named: Mask) -> Mask:
    """The named signals that say where the plant is at a moment. Inputs only say how it moves."""
    others = named & ~np.isin(plant.signals, plant.inputs)
    return others if others.any() else named


def inward(system: System, table: Array) -> Array:
    """From consecutive rows of the user's signals to all of the system's. The inputs before the
    first row were as in it."""
    augmented, window, count = (
        system.augmented,
        system.augmented.model,
        len(system.augmented.model.depths),
    )
    rows = np.tile(system.origin, (len(table), 1))
    rows[:, augmented.shown] = table
    for place, source, age in zip(
        range(augmented.past.start, system.n),
        window.sources[count:],
        window.ages[count:],
        strict=True,
    ):
        if source < system.m:
            rows[:, place] = rows[np.maximum(np.arange(len(rows)) - age, 0), system.n + source]
    is_free = np.append(np.ones(system.n, bool), ~system.tuning.pinned)
    return np.asarray((rows - system.origin) / system.unit * is_free)
