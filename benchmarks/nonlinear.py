"""A nonlinear step beside acados', at the same horizon, weights and limits.

python -m benchmarks.nonlinear [PASSES [HORIZON ...]]

Each closes its own loop, called from Python, and gets a new set-point before the last is reached.
A step counts at its quickest over the passes, in the thread's CPU time.
"""

import math
import sys
from time import thread_time
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import linalg
from scipy.stats import gmean

from benchmarks.acados_peer import Acados
from benchmarks.report import table, verdict
from mpctrack import Controller, load
from mpctrack.model.symbolic import Evaluator, stated
from tests.support.equations import CART_POLE, QUADROTOR, REACTOR, varied


class Case(NamedTuple):
    source: Any
    references: list[dict[str, float]]
    leg: int  # samples for each


_ACCURATE = 2e-6  # spans in a sample
_WAY = (1, 0, 1, 0), (-1, 1, 0.5, 0.5), (0, -1, 2, 0), (1.5, 0.5, 1, -0.5)
CASES = {
    "reactor": Case(REACTOR, [{"T": T} for T in (355, 370, 385, 360, 340)], 20),
    "cart-pole": Case(CART_POLE, [{"p": p} for p in (1, -1, 0.5, 2, 0)], 30),
    "ball": Case(
        "ball-nonlinear", [{"p1": p, "p2": -p / 2} for p in (0.2, -0.1, 0.25, 0, -0.2)], 20
    ),
    "quadrotor": Case(
        QUADROTOR, [dict(zip(("x", "y", "z", "yaw"), at, strict=True)) for at in _WAY], 30
    ),
}


class Ours:
    def __init__(self, document, **keys):
        self._config = load(varied(document, controller=keys))

    def reset(self):
        self._controller = Controller(self._config)

    def aim(self, reference, *_):
        self._controller.set_reference({"x": reference})
        self._controller._loop.deadline = math.inf

    def step(self, x):
        return self._controller.step(x).u


class Course:
    """A case's set-points, on its plant."""

    def __init__(self, case, config):
        plant, tuning, finder = config.plant, config.tuning, Controller(config)
        (n, m), self._case, self._config = plant.B.shape, case, config
        x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
        rates = stated(plant.equations, casadi.vertcat(x, u, plant.v_op))[0]
        self._rates = casadi.Function("f", [x, u], [rates])
        self._advance = casadi.simpleRK(self._rates, 64).expand()
        self._spans = finder._loop.design.system.limits.span[:n]
        self._goals = []
        for reference in case.references:
            goal = finder.set_reference({"x": reference}).reachable
            jacobian = Evaluator(plant.equations).jacobian(np.r_[goal.x, goal.u, plant.v_op])
            step = linalg.expm(np.pad(jacobian[:n, : n + m], ((0, m), (0, 0))) * plant.dt)
            P = linalg.solve_discrete_are(step[:n, :n], step[:n, n:], tuning.Q, tuning.R)
            self._goals.append((reference, goal.x, goal.u, (P + P.T) / 2))

    def substeps(self, contender):
        """The fewest of RK4 that are as accurate as ours, on nine in ten of the run's samples."""
        self.run(contender)
        sampled = (
            *(np.transpose(each) for each in zip(*self._visited, strict=True)),
            self._config.plant.dt,
        )
        for count in range(1, 64):
            errors = (
                casadi.simpleRK(self._rates, count)(*sampled) - self._advance(*sampled)
            ).full()
            if np.quantile((abs(errors) / self._spans[:, None]).max(axis=0), 0.9) < _ACCURATE:
                break
        return count

    def run(self, contender):
        """The seconds of each step, and the cost of the run."""
        plant, tuning = self._config.plant, self._config.tuning
        x, seconds, cost = np.array(plant.x_op), [], 0.0
        contender.reset()
        self._visited = []
        for goal in self._goals:
            contender.aim(*goal)
            for _ in range(self._case.leg):
                start = thread_time()
                u = contender.step(x)
                seconds.append(thread_time() - start)
                self._visited.append((x, u))
                e, eu = x - goal[1], u - goal[2]
                cost += e @ tuning.Q @ e + eu @ tuning.R @ eu
                x = self._advance(x, u, plant.dt).full().ravel()
        return seconds, cost


def race(case, N, passes):
    """The mean and the worst step in microseconds, and the cost: ours and acados' to convergence,
    and then both with one iteration."""
    config = load(varied(load(case.source).document, controller={"N": N}))
    course, ours = Course(case, config), Ours(config.document)
    substeps = course.substeps(ours)
    contenders = [
        ours,
        Acados(config, "SQP", substeps),
        Ours(config.document, max_iterations=1),
        Acados(config, "SQP_RTI", substeps),
    ]
    runs = [[course.run(each) for each in contenders] for _ in range(passes)]
    micros = 1e6 * np.min([[seconds for seconds, _ in run] for run in runs], axis=0)
    return micros.mean(axis=1), micros.max(axis=1), np.array([cost for _, cost in runs[0]])


def main(passes=5, *horizons):
    names = [(name, N) for name in CASES for N in horizons or (10, 20, 40, 80)]
    means, worsts, costs = np.transpose(
        [race(CASES[name], N, passes) for name, N in names], (1, 2, 0)
    )
    header = (
        "Plant",
        "N",
        "Mean us",
        "acados' over ours",
        "Worst us",
        "acados' over ours",
        "Our cost over its",
    )
    for title, ours, its in (("To convergence", 0, 1), ("With one iteration", 2, 3)):
        columns = means[ours], means[its] / means[ours], worsts[ours], worsts[its] / worsts[ours]
        shares = [f"{share:.4f}" for share in costs[ours] / costs[its]]
        table(
            title,
            header,
            [(*name, *row) for name, *row in zip(names, *columns, shares, strict=True)],
        )
    print()
    ahead, dearest = means[1] / means[0], (costs[::2] / costs[1::2]).max()
    verdict("the cost of every run at most 1% above acados'", f"{dearest:.4f}", dearest <= 1.01)
    verdict("the mean step ahead of its SQP in every case", ahead.min(), ahead.min() > 1)
    verdict("twice as fast in the geometric mean", gmean(ahead), gmean(ahead) >= 2)
    for name, times in (("mean", means), ("worst", worsts)):
        ratio = gmean(times[3] / times[2])
        verdict(f"the {name} step ahead of its real-time iteration, in that mean", ratio, ratio > 1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
