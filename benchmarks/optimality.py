"""Closed-loop cost over the least possible, for each terminal and for plain MPC."""

import math
import warnings

import numpy as np

import mpctrack
from benchmarks.report import table, verdict
from mpctrack.analysis.least import least_cost
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.formulations.builder import Builder
from mpctrack.simulation.simulation import Simulation, held_input, stage_costs
from mpctrack.solvers.qp import prepare
from mpctrack.solvers.qp.base import Outcome
from tests.support.plants import example, random_plant

N, SAMPLES = 10, 300
RANDOM_PLANTS, RANDOM_SAMPLES = 30, 80
TARGET = 1.01


def cases():
    """Each plant's config, and the states of its set-point."""
    heater = {
        "dt": 2,
        "continuous": True,
        "A": [[-0.0322727, 0.00954545], [0.0110526, -0.0110526]],
        "B": [[0.0145455], [0]],
        "x_op": [20, 20],
    }
    lags = {"dt": 1, "continuous": True, "A": np.diag([-1 / 10, -1 / 15]), "B": [[0.2], [0.2]]}
    # Two lags of 10 samples, and then the last 20 inputs. The second lag has the oldest.
    pole, A, B = math.exp(-0.1), np.diag([0, 0, *[1.0] * 19], -1), np.eye(22, 1, -2)
    A[0, 0], A[1, 1], B[0], A[1, 21] = pole, pole, 2 * (1 - pole), 2 * (1 - pole)

    def config(plant, limits, Q, R):
        return {"plant": plant, "limits": limits, "controller": {"Q": Q, "R": R}}

    return {
        "ball and plate, to (0.25, -0.2) m": (
            mpctrack.load("ball-mpct").document,
            {"p1": 0.25, "p2": -0.2},
        ),
        "Cessna, up 400 m": (example("cessna_citation"), {"altitude": 400}),
        "quadcopter, up 1 m": (example("quadcopter"), {"x3": 1}),
        "Crazyflie, up 2 m": (example("crazyflie"), {"x3": 2}),
        "Crazyflie, across by (3, -2) m": (example("crazyflie"), {"x1": 3, "x2": -2}),
        "AFTI-16 to pitch 10, speed unweighted": (
            example("afti16", Q=[1e-10, 100, 0.001, 100]),
            {"pitch": 10},
        ),
        "heater, 20 to 45 C": (
            config(heater, {"u_min": 0, "u_max": 100}, [1e-6, 1], 1e-3),
            {"x2": 45},
        ),
        "two lags on one input": (config(lags, {"u_max": -2}, 1, 1), {"x1": 1}),
        "lag 10, dead time 20": (
            config(
                {"dt": 1, "A": A, "B": B}, {"u_min": -1, "u_max": 1}, [1e-6, 1, *[1e-6] * 20], 0.01
            ),
            {"x2": 1},
        ),
    }


def random_case(seed):
    config = random_plant(np.random.default_rng(seed), "mpct")
    config["controller"] = {key: config["controller"][key] for key in ("Q", "R")}
    return config, {"x1": config["plant"]["x_op"][0] + 0.8}


def ratios(config, setpoint, samples):
    """For the LQR terminal, the equality and plain MPC, all towards one reachable reference."""
    runs, reference = [], {"x": setpoint}
    for terminal in "lqr", "equality":
        tuning = config["controller"] | {"kind": "mpct", "N": N, "terminal": terminal}
        with warnings.catch_warnings(action="ignore", category=mpctrack.ConfigWarning):
            design, target = aim(Design(mpctrack.load(config | {"controller": tuning})), reference)
        simulation = Simulation(design, target)
        simulation.advance(samples)
        runs.append(simulation.run())
    first = runs[0]
    tables = [run.signals for run in runs] + [plain_mpc(first.design, first.reachable[0], samples)]
    least, loaded = least_cost(first), first.design.config
    return [
        stage_costs(loaded, signals, first.reachable).sum() / least
        if len(signals) == samples
        else math.inf
        for signals in tables
    ]


def plain_mpc(design, reference, samples):
    """The signals under N stage costs and Q on the last state, with no terminal set. They end
    where its problem has no solution."""
    system, qp = design.system, Builder()
    n, m, limits, rates = system.n, system.m, system.limits, system.rates
    start, previous, goal = qp.parameter(1, n), qp.parameter(1, m), qp.parameter(1, n + m)
    ahead, u = qp.variable(N, n), qp.variable(N, m)
    x, moves = start.then(ahead), previous.then(u)
    signals = x[:N] @ np.eye(n, n + m) + u @ np.eye(m, n + m, n)
    qp.define(ahead, signals @ np.hstack([system.A, system.B]).T)
    qp.stages += [each for pair in zip(u.entries, ahead.entries, strict=True) for each in pair]
    qp.minimise(signals - np.ones((N, 1)) @ goal, system.stage)
    qp.minimise(x[N] - goal[:, :n], system.stage[:n, :n])
    mixed = system.involves_input
    for values, rows in (signals, mixed), (ahead @ np.eye(n, n + m), ~mixed):
        qp.bound(values @ limits.matrix[rows].T, limits.lower[rows], limits.upper[rows])
    qp.bound((moves[1:] - moves[:-1]) @ rates.matrix.T, rates.lower, rates.upper)

    program = qp.program()
    point, rows = np.zeros(program.size), []
    solver = prepare("active-set", program)(point)
    point[n : n + m] = (held_input(design.config) - system.origin[n:]) / system.unit[n:]
    point[goal.entries[0]] = (reference - system.origin) / system.unit
    while len(rows) < samples and solver.solve(math.inf) is Outcome.SOLVED:
        state, move = point[:n], point[u.entries[0]]
        rows.append(system.origin + system.unit * np.append(state, move))
        point[: n + m] = np.append(system.A @ state + system.B @ move, move)
    return np.array(rows)


def main():
    named = {name: ratios(*case, SAMPLES) for name, case in cases().items()}
    drawn = np.array([ratios(*random_case(seed), RANDOM_SAMPLES) for seed in range(RANDOM_PLANTS)])
    named[f"{RANDOM_PLANTS} random plants, median"] = np.median(drawn, axis=0)
    worst = max(found[0] for found in named.values())
    named[f"{RANDOM_PLANTS} random plants, worst"] = drawn.max(axis=0)
    table(
        f"Closed-loop cost over the least possible, N = {N}",
        ["Plant", "LQR terminal", "Equality", "Plain MPC"],
        [[name, *map(_shown, found)] for name, found in named.items()],
    )
    target = f"with the LQR terminal, at most {TARGET} on each named plant and at the median"
    verdict(target, _shown(worst), worst <= TARGET)


def _shown(ratio):
    return "infeasible" if ratio == math.inf else f"{ratio:.3f}" if ratio < 10 else f"{ratio:,.1f}"


if __name__ == "__main__":
    main()
