"""Sets a `Problem` up, and runs the compiled search on it."""

from time import perf_counter

import numpy as np

from mpctrack.formulations.nonlinear.limits import Limits
from mpctrack.formulations.nonlinear.terminal import terminal_of, weigh
from mpctrack.jit import bind, boxed
from mpctrack.jit.simd import LANES, padded
from mpctrack.model.arrays import Array
from mpctrack.model.integrator import integrator_of
from mpctrack.model.system import System
from mpctrack.solvers.sqp import search
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.problem import (
    OFFSET,
    PROGRESS,
    SETTINGS,
    STAGE,
    Givens,
    Problem,
    Riccati,
    Shooting,
)
from mpctrack.solvers.sqp.subproblem import subproblem_of

EXACT = 2e-6  # spans: a tolerance under which the integration's own error is the larger
MOST_ITERATIONS = 80

_LEAST_WEIGHT = 1.0
_WOBBLES = 1e-3, 0.2  # spans, of a state and of an input


class Sqp:
    """Write the `iterate`, the givens and the other arrays of the `problem`, and then `solve`.

    With no `freedoms` it follows a trajectory. The givens say how long the horizon is.
    """

    def __init__(self, model: Model, givens: Givens, limits: Limits, freedoms: int) -> None:
        system = model.system
        N, n, m, wiring = len(givens.measured) - 1, system.n, system.m, model.wiring
        variables, shots = n + m + freedoms + 1, N + bool(freedoms)
        weights = np.array([*[system.stage] * 3, 0 * system.stage, system.offset])
        weights[OFFSET] *= bool(freedoms)
        self.problem = problem = Problem(
            N,
            n,
            m,
            freedoms,
            free=np.append(np.ones(n, bool), ~system.tuning.pinned),
            spans=np.append(system.state_span, system.input_span),
            previous=np.zeros(n + m),
            trajectory=np.zeros((N + 1, n + m)),
            reference=np.zeros(n + m),
            weights=weights,
            parts=np.array([0, 0, N, N, N + 1, N + 2]),
            limits=limits,
            terminal=terminal_of(system, limits, regulates=N > 0 and freedoms > 0),
            seconds=np.zeros(1),
            settings=np.array([(EXACT, MOST_ITERATIONS, MOST_ITERATIONS, False)], SETTINGS),
            progress=np.zeros(1, PROGRESS),
            iterate=np.zeros((N + 2, n + m)),
            step=padded(N + 2, variables),
            jacobians=padded(N + 1, n, variables),
            shooting=Shooting(
                wiring,
                givens,
                fine=integrator_of(model.differentiated),
                coarse=integrator_of(model.plain),
                reached=padded(-(-shots // LANES), model.plain.states, LANES),
                foreseen=np.zeros((N + 1, len(givens.estimates))),
                drift=np.zeros(n),
                weights=_defect_weights(system, N)[:shots],
            ),
            riccati=_riccati(N, n, m, freedoms),
            subproblem=subproblem_of(limits, freedoms + (N + 1) * m, variables),
        )
        problem.jacobians[:, np.arange(model.plain.values, n), wiring.copies] = 1.0
        self.iterate, self._seconds = problem.iterate, problem.seconds
        self.stage, self.offset = weights[STAGE], weights[OFFSET]
        self._weighed = system.stage
        self.settings, self.progress = problem.settings[0], problem.progress[0]
        box = boxed(problem)
        self._solve, self._expand = bind(search.solve, box), bind(search.expand, box)
        self.forget()

    def forget(self) -> None:
        self.problem.subproblem.hard.progress["active"] = 0
        self.progress["next_substeps"] = self.problem.shooting.wiring.fewest_substeps

    def solve(self, stop: float) -> int:
        """Returns what the search has come to, as search.py ranks it."""
        self._seconds[0] = stop - perf_counter()
        return self._solve()

    def solve_within(self, iterations: int, stop: float) -> int:
        usual, self.settings["iterations"] = self.settings["iterations"], iterations
        rank, self.settings["iterations"] = self.solve(stop), usual
        return rank

    def has_time(self, iterations: int, stop: float) -> bool:
        return bool(perf_counter() + iterations * self.progress["lap"] <= stop)

    def weigh(self, stage: Array) -> None:
        """With another stage cost, for the terminal regulator too."""
        if not np.array_equal(stage, self._weighed):
            self.stage[:] = self._weighed = stage
            weigh(self.problem.terminal, stage)

    def expand(self, stop: float) -> float:
        """Linearise at the iterate, and find the cost to go. Returns the size of the defects."""
        self._seconds[0] = stop - perf_counter()
        return self._expand()


def wobble(problem: Problem) -> Array:
    """(N + 1, signals): a slow swing of the free inputs, and a slight one of the states, each in
    a phase of its own. It takes a guess off a saddle point."""
    inputs = np.arange(len(problem.free)) - problem.n
    sizes = np.where(inputs < 0, *_WOBBLES) * problem.spans * problem.free
    phases = np.linspace(0, 2 * np.pi, problem.N + 1)[:, None] + np.pi / 2 * inputs + 1
    return np.asarray(sizes * np.sin(phases))


def _riccati(N: int, n: int, m: int, freedoms: int) -> Riccati:
    variables = n + m + freedoms + 1
    work = Riccati(
        steady=padded(n + m, variables),
        errors=np.zeros((N + 2, n + m)),
        **{key: padded(N + 2, variables) for key in ("gradients", "bends")},
        hessians=padded(OFFSET + 1, variables, variables),
        laws=padded(N + 2, max(m, freedoms), variables),
        roots=np.zeros(freedoms + (N + 1) * m),
        carried=padded(1, variables),
        **{key: padded(variables, variables) for key in ("hessian", "product")},
        moves=np.zeros(max(m, freedoms)),
        balance=padded(n + 1, n + m + 1),
        pivots=np.zeros(n + m, np.int64),
    )
    work.carried[0, n + m : variables] = 1.0
    return work


def _defect_weights(system: System, N: int) -> Array:
    """(N + 1, n): the root of what it costs to mend a unit of each defect, at the operating point.

    Times the root of twice the cost, it bounds the defect's multiplier while no limit is active.
    """
    n, moves = system.n, np.linalg.pinv(system.dynamics())[:, : system.n]
    if not N:  # the offset is then about the square of a distance in spans
        spans = np.append(system.state_span, system.input_span)
        lengths = np.linalg.norm(moves / spans[:, None], axis=0)
        return np.array([np.hypot(lengths, 1 / system.state_span)])
    P = N * system.stage[:n, :n] if system.regulator is None else system.regulator.P
    steady = system.offset + N * system.stage + np.pad(P, (0, system.m))
    costs = np.sum(moves * (steady @ moves), axis=0)
    return np.sqrt(np.vstack([np.tile(np.diag(P), (N, 1)), costs]) + _LEAST_WEIGHT)
