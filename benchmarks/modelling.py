"""What a Python user would otherwise write for standard MPC: CVXPY, and do-mpc."""

import warnings
from time import perf_counter

import cvxpy as cp
import numpy as np

from mpctrack.control.aiming import aim
from mpctrack.control.design import Design

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it lists its optional features that are not installed
    import casadi
    import do_mpc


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


class DoMpc(Modelled):
    """It works on the distance from the reference, which makes the terminal equality a bound."""

    def set_up(self, plant, limits, tuning):
        warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
        (n, m), bounded = plant.B.shape, np.flatnonzero(np.isfinite(limits.x_max)).tolist()
        model = do_mpc.model.Model("discrete")
        e, u = model.set_variable("_x", "e", (n, 1)), model.set_variable("_u", "u", (m, 1))
        model.set_variable("_p", "xr", (n, 1))
        A, B = casadi.DM(plant.A), casadi.DM(plant.B)
        model.set_rhs("e", A @ e + B @ u)
        model.setup()
        e, u, xr = model.x["e"], model.u["u"], model.p["xr"]  # setup() makes new symbols
        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = tuning.N, plant.dt
        mpc.settings.use_terminal_bounds = True
        mpc.settings.supress_ipopt_output()
        stage = casadi.bilin(tuning.Q, e, e) + casadi.bilin(tuning.R, u, u)
        mpc.set_objective(lterm=stage, mterm=casadi.DM(0))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = limits.u_min, limits.u_max
        mpc.terminal_bounds["lower", "e"] = mpc.terminal_bounds["upper", "e"] = np.zeros(n)
        x = (A @ e + B @ u + xr)[bounded]
        mpc.set_nl_cons("limits", casadi.vertcat(x, -x), ub=np.tile(limits.x_max[bounded], 2))
        self.parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: self.parameters)
        mpc.setup()
        mpc.set_initial_guess()

    def solve(self, x, xr):
        self.parameters["_p", 0] = xr
        return self.mpc.make_step(x - xr).ravel()
