"""A nonlinear step beside do-mpc's, at the same horizon, weights and limits.

python -m benchmarks.nonlinear [PASSES]

Each closes its own loop on the simulator, with a new set-point before the last one is reached.
do-mpc keeps its defaults (collocation, and IPOPT with a warm start). It is told each set-point's
equilibrium and terminal weight, which mpctrack finds for itself.
"""

import math
import sys
import warnings
from time import perf_counter

import numpy as np
from scipy import linalg

from benchmarks.report import table, verdict
from mpctrack import Controller, load
from mpctrack.model.symbolic import Evaluator, stated
from plant_sim import Rig, linear_plant
from tests.support.equations import REACTOR

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it lists its optional features that are not installed
    import casadi
    import do_mpc

LEG = 20  # samples
CASES = {
    "reactor": (REACTOR, [{"T": T} for T in (355, 370, 385, 360, 340)]),
    "ball": ("ball-nonlinear", [{"p1": p, "p2": -p / 2} for p in (0.2, -0.1, 0.25, 0.0, -0.2)]),
}


class Ours:
    def __init__(self, config):
        self._controller = Controller(config)
        self._controller._loop.deadline = math.inf

    def aim(self, reference, rest):
        self._controller.set_reference(reference)

    def step(self, x):
        return self._controller.step(x).u


class DoMpc:
    def __init__(self, config):
        warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
        self._plant, self._tuning = plant, tuning = config.plant, config.tuning
        (n, m), limits = plant.B.shape, config.limits
        model = do_mpc.model.Model("continuous")
        x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (m, 1))
        for name, shape in (("xr", (n, 1)), ("ur", (m, 1)), ("P", (n, n))):
            model.set_variable("_p", name, shape)
        model.set_rhs("x", stated(plant.equations, casadi.vertcat(x, u, plant.v_op))[0])
        model.setup()
        e, eu = model.x["x"] - model.p["xr"], model.u["u"] - model.p["ur"]
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = tuning.N, plant.dt
        mpc.settings.supress_ipopt_output()
        stage = casadi.bilin(tuning.Q, e, e) + casadi.bilin(tuning.R, eu, eu)
        mpc.set_objective(lterm=stage, mterm=casadi.bilin(model.p["P"], e, e))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = limits.u_min, limits.u_max
        mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = limits.x_min, limits.x_max
        self._parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: self._parameters)
        mpc.setup()
        mpc.x0, mpc.u0 = plant.x_op, plant.u_op
        mpc.set_initial_guess()

    def aim(self, reference, rest):
        plant, tuning, n, m = self._plant, self._tuning, len(rest.x), len(rest.u)
        slopes = Evaluator(plant.equations).jacobian(np.r_[rest.x, rest.u, plant.v_op])
        step = linalg.expm(np.pad(slopes[:n, : n + m], ((0, m), (0, 0))) * plant.dt)
        P = linalg.solve_discrete_are(step[:n, :n], step[:n, n:], tuning.Q, tuning.R)
        self._parameters["_p", 0] = np.r_[rest.x, rest.u, P.ravel()]

    def step(self, x):
        return self._mpc.make_step(x).ravel()


def closed_loop(kind, config, references):
    """The seconds of each step, and the cost of the run."""
    contender, rig, finder = kind(config), Rig(linear_plant(config.document)), Controller(config)
    seconds, cost, tuning = [], 0.0, config.tuning
    for named in references:
        rest = finder.set_reference({"x": named}).reachable
        contender.aim({"x": named}, rest)
        for _ in range(LEG):
            start = perf_counter()
            u = contender.step(rig.x)
            seconds.append(perf_counter() - start)
            e, eu = rig.x - rest.x, u - rest.u
            cost += e @ tuning.Q @ e + eu @ tuning.R @ eu
            rig.advance(u)
    return seconds, cost


def main(passes=5):
    rows, ratios = [], {}
    for name, (source, references) in CASES.items():
        config, means = load(source), []
        for label, kind in (("mpctrack", Ours), ("do-mpc", DoMpc)):
            runs = [closed_loop(kind, config, references) for _ in range(passes)]
            micros = 1e6 * np.min([seconds for seconds, _ in runs], axis=0)
            means.append(micros.mean())
            figures = micros.mean(), np.median(micros), micros.max(), runs[0][1]
            rows.append((f"{name}, N = {config.tuning.N}", label, *figures))
        ratios[name] = means[1] / means[0]
    header = ("Plant", "Controller", "Mean us", "Median us", "Worst us", "Cost of the run")
    table(f"A nonlinear step, at its quickest in {passes} passes", header, rows)
    for name, ratio in ratios.items():
        verdict(f"the {name} at least 20 times as fast as do-mpc", ratio, ratio >= 20)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
