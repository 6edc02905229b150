"""The least possible cost, against a CVXPY model of a plant that the simulator steps."""

import cvxpy as cp
import numpy as np
import pytest

import mpctrack
from mpctrack.analysis.performance import judge
from mpctrack.control.design import Design
from plant_sim import Rig, linear_plant


def responses(config, samples, moves):
    """(samples, outputs) under these inputs, with no delay."""
    rig, rows = Rig(linear_plant(config), delay=0), []
    for k in range(samples):
        rows.append(rig.y)
        rig.advance(moves(k))
    return np.array(rows)


@pytest.mark.parametrize("delay", [0, 3])
def test_the_least_cost_is_that_of_the_best_sequence_of_moves(oven, delay):
    oven["limits"] |= {"du_max": 15, "y_max": 50.2, "y_margin": 0.1}
    weights = {"Qy": 2, "R": 1e-3, "Rdu": 0.05, "N": 3, "delay": delay}
    step = judge(Design(mpctrack.load(oven | {"controller": weights})), {"y": {"T": 50}})
    K = len(step.run.signals)
    pulse = responses(oven, K, lambda k: [k == 0])[:, 0] - 20
    u = cp.Variable(K)
    T = 20 + sum(np.eye(K, k=-i) * pulse[i] for i in range(K)) @ u
    changes = cp.diff(cp.hstack([0, u]))
    cost = 2 * cp.sum_squares(T - 50) + 1e-3 * cp.sum_squares(u - 30 / 0.7)
    limits = [u >= 0, u <= 100, cp.abs(changes) <= 15, T <= 50.1, *[u[:delay] == 0] * bool(delay)]
    cost += 0.05 * cp.sum_squares(changes)
    best = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    assert step.least == pytest.approx(best, rel=1e-6)
    u.value = step.run.signals[:, 0]
    assert step.ratio == pytest.approx(cost.value / best, rel=1e-6)


@pytest.mark.parametrize("plant", ["cart", "conveyor"])
def test_a_long_horizon_reaches_the_least_cost_and_never_beats_it(request, plant):
    config = request.getfixturevalue(plant)
    config["controller"] |= {"terminal": "lqr", "N": 50}
    design = Design(mpctrack.load(config))
    step = judge(design, {design.config.plant.home("p"): {"p": 1.5}})
    assert 1 - 1e-7 < step.ratio < 1.005


def test_a_plant_that_starts_outside_its_limits_is_judged_too(cart):
    cart["limits"]["x_min"] = [0.5, -1]
    cart["controller"]["terminal"] = "lqr"
    step = judge(Design(mpctrack.load(cart)), {"x": {"p": 1}})
    assert step.result.unsolved
    assert 1 - 1e-7 < step.ratio < 2
