"""What a Python user would otherwise write for standard MPC: CVXPY."""

import warnings
from time import perf_counter

import cvxpy as cp
import numpy as np

from mpctrack.control.aiming import aim
from mpctrack.control.design import Design


class Modelled:
    def __init__(self, scenario):
        design, leg = Design(scenario.config), len(scenario.states) // len(scenario.references)
        targets = [aim(design, reference)[1].reachable.x for reference in scenario.references]
        self.cases = list(zip(scenario.states, np.repeat(targets, leg, axis=0), strict=True))
        config = scenario.config
        self.set_up(config.plant, config.limits, config.tuning)
        self.solve(*self.cases[0])  # the first solve compiles

    def run(self):
        seconds, moves = [], []
        for x, xr in self.cases:
            start = perf_counter()
            moves.append(self.solve(x, xr))
            seconds.append(perf_counter() - start)
        return seconds, moves


class Cvxpy(Modelled):
    """A parametrised problem, so that it is compiled once. CVXPY picks the solver."""

    def set_up(self, plant, limits, tuning):
        (n, m), N = plant.B.shape, tuning.N
        self.x0, self.xr, self.u = cp.Parameter(n), cp.Parameter((1, n)), cp.Variable((N, m))
        x, u, bounded = cp.Variable((N + 1, n)), self.u, np.isfinite(limits.x_max)
        errors = (x[:N] - np.ones((N, 1)) @ self.xr) @ np.sqrt(tuning.Q)
        constraints = [
            x[0] == self.x0,
            x[1:] == x[:N] @ plant.A.T + u @ plant.B.T,
            x[N] == self.xr[0],
        ]
        for signal, most in ((x[1:N, bounded], limits.x_max[bounded]), (u, limits.u_max)):
            most = np.tile(most, (signal.shape[0], 1))
            constraints += [signal <= most, signal >= -most]
        cost = cp.sum_squares(errors) + cp.sum_squares(u @ np.sqrt(tuning.R))
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, x, xr):
        self.x0.value, self.xr.value = x, xr[None]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.problem.solve(warm_start=True)
        return np.full(self.u.shape[1], np.nan) if self.u.value is None else self.u.value[0]
