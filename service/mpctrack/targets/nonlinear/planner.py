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
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.solvers.sqp.model import Model, model_of
from mpctrack.solvers.sqp.problem import EARLY, STAGE
from mpctrack.solvers.sqp.search import SOUND
from mpctrack.solvers.sqp.solver import Sqp, wobble
from mpctrack.targets.nearest_path import LEAST_SWING, SHARE_OF_SWING

_KEPT, _SHORTEST_OVERLAP = 20, 100  # samples of a window
_ITERATIONS, _LONGEST_SEARCH = 40, 5.0  # for a window; the second in seconds
# The range of a signal with no limit, in spans. Far more would let a plan swing a pendulum round.
_UNLIMITED = 3.0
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
        self.settles = named | config.plant.stabilisable  # once the named signals stay put
        self._named, self._usual, self._bounds = named, usual, (lower, upper)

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
        sqp.problem.terminal.P[:, : system.n] = stage[: system.n, : system.n]

    def march(
        self, start: Array, asked: Callable[[Indices], Array], lead: int = 0
    ) -> Iterator[Array]:
        """Stretch after stretch of the plan, for ever. `asked` gives the rows for sample indices.

        The plan leaves `start` so many samples before zero, with nothing asked of it until then.
        """
        sqp, problem, system, first = self._sqp, self._sqp.problem, self._system, -lead
        N, n, shown, nudge = problem.N, system.n, system.augmented.shown, wobble(problem)
        plan, x = sqp.iterate[:-1], problem.shooting.givens.first
        sqp.forget()
        plan[:] = inward(system, start[None])
        problem.previous[n:] = plan[0, n:]
        plan[1:] += nudge[1:]
        # The motion comes into the first window bit by bit, as it does into the later ones.
        reaches = [*range(lead + _KEPT, N, _KEPT), N]
        while True:
            problem.parts[STAGE] = max(-first, 0)
            x[:] = (system.origin + system.unit * plan[0])[: len(x)]
            for reach in reaches:
                rows = asked(np.maximum(first + np.minimum(np.arange(N + 1), reach), 0))
                rows = np.where(self._named, np.clip(rows, *self._bounds), self._usual)
                problem.trajectory[:] = inward(system, rows)
                self._solve(first)
            if first + _KEPT > 0:
                yield (system.origin + system.unit * plan[max(-first, 0) : _KEPT])[:, shown]
            first, reaches, sqp.progress["shift"] = first + _KEPT, [N], _KEPT
            problem.previous[n:], plan[N, n:] = plan[_KEPT - 1, n:], plan[N - 1, n:]
            plan[:-_KEPT] = plan[_KEPT:].copy()
            plan[-_KEPT:] = plan[N] + nudge[-_KEPT:]

    def _solve(self, first: int) -> None:
        """Find the nearest plan, or at least one that the equations allow."""
        sqp, guess = self._sqp, self._sqp.iterate.copy()
        for is_simulated in (False, True):
            rank = sqp.solve(perf_counter() + _LONGEST_SEARCH)
            if rank == SOUND:  # rid it of its last defects
                asked, sqp.problem.trajectory[:] = sqp.problem.trajectory.copy(), sqp.iterate[:-1]
                rank = sqp.solve(perf_counter() + _LONGEST_SEARCH)
                sqp.problem.trajectory[:] = asked
            if rank >= SOUND:
                return
            sqp.iterate[:] = guess
            if not (is_simulated or self._simulate()):
                raise InputError(
                    "kind: no motion of the plant was found that follows this reference up to "
                    f"sample {max(first, 0) + sqp.problem.N}; ask for a gentler one, or limit the "
                    "states to where the equations hold",
                    "kind",
                )
            guess = sqp.iterate.copy()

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
