"""Noise, kicks, missed deadlines, and solvers that cannot be trusted."""

import numpy as np
import pytest

from mpctrack.control.recovery import Easier
from mpctrack.solvers.qp.base import Outcome
from plant_sim import ball_and_plate
from tests.support.plants import (
    KINDS,
    TRACKING,
    ball,
    close_loop,
    controller,
    example,
    resting,
    solvers,
)

NOISE = np.array([1e-3, 2e-3, 1e-3, 1e-3] * 2)


def roll(control, x, samples, noise=lambda: 0.0):
    """The nonlinear ball. Returns its states and the statuses."""
    plant, states, statuses = ball_and_plate(), [], set()
    for k in range(samples):
        move = control.step(x + noise(), k=k)
        assert np.abs(move.plan).max() <= 0.1
        x = plant.advance(x, move.u)
        states.append(x)
        statuses.add(move.status)
    return np.array(states), statuses


@pytest.mark.parametrize("kind", TRACKING)
def test_noise_never_costs_a_legal_move_or_the_ball(kind):
    control, seen = controller(ball(kind), {"x": {"p1": 0.27, "p2": -0.27}}), set()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, statuses = roll(control, resting(), 80, lambda rng=rng: rng.normal(0, NOISE))
        assert np.abs(x[:, [0, 4]]).max() < 0.3
        assert x[-20:, 0].mean() == pytest.approx(0.27, abs=0.005)
        seen |= statuses
    assert seen == {"optimal", "relaxed"}


@pytest.mark.parametrize(("kind", "N"), [("hmpc", 8), ("mpct", 8), *((k, 15) for k in KINDS)])
def test_a_kick_at_the_centre_is_caught(kind, N):
    x, statuses = roll(controller(ball(kind, N=N)), np.array([0, 0.25, 0, 0, 0, -0.25, 0, 0]), 120)
    assert statuses == {"relaxed", "optimal"}
    assert np.abs(x[:, [0, 4]]).max() < 0.3
    assert np.abs(x[-1]).max() < 1e-4


def test_a_distant_reference_does_not_outweigh_the_softened_limits():
    config = example("cessna_citation")
    control = controller(config, {"x": {"altitude": 4000}})
    climbing = close_loop(control, config, np.zeros(5), 20).x[-1]
    run = close_loop(control, config, climbing + np.array([0, 0.1, 0, 0, 0]), 30)
    assert "relaxed" in run.statuses
    assert (run.x[3:] @ config["limits"]["E"][0]).max() < 30.5


@pytest.mark.parametrize("solver", solvers())
def test_a_broken_row_that_no_input_affects_is_relaxed(solver):
    config = {
        "plant": {"dt": 1, "A": [[1, 1], [0, 1]], "B": [[0], [1]]},
        "limits": {"x_max": [1, None], "u_min": [-1], "u_max": [1]},
        "controller": {"kind": "mpct", "N": 6, "Q": 1, "R": 1, "solver": solver, "deadline": 60},
    }
    control = controller(config)
    assert control.step([0.9, 0.09]).status == "optimal"
    move = control.step([0.9, 0.11])
    assert move.status == "relaxed"
    assert -1 <= move.u[0] < 0


def test_a_state_just_past_its_limit_is_not_infeasible():
    assert controller(ball()).step([0.301, -0.02, 0, 0, 0, 0, 0, 0]).status == "optimal"


@pytest.mark.parametrize("solver", solvers())
def test_moves_are_inside_their_limits_to_the_last_bit(solver):
    config = ball("mpct", {"du_max": [0.07, 0.03]}, N=8, solver=solver)
    control, rng = controller(config, {"x": {"p1": 0.4, "p2": -0.4}}), np.random.default_rng(0)
    previous, saturated = np.zeros(2), False
    for _ in range(25):
        plan = control.step(rng.normal(0, 0.03, 8)).plan
        assert np.abs(plan).max() <= 0.1
        assert np.all(np.abs(np.diff(plan, axis=0, prepend=[previous])) <= [0.07, 0.03])
        previous, saturated = plan[0], saturated or np.abs(plan).max() > 0.0999
    assert saturated


@pytest.mark.parametrize("solver", solvers())
@pytest.mark.parametrize("size", [1.0, 1e6, 1e30, 1e308])
def test_a_wild_state_leaves_no_trace(solver, size):
    config, reference = ball("mpct", N=8, solver=solver), {"x": {"p1": 0.2}}
    used, x = controller(config, reference), resting(0.19, 0.01)
    used.step(resting(-0.1))
    wild = used.step(np.full(8, size))
    assert wild.status != "optimal"
    assert np.abs(wild.plan).max() <= 0.1
    move, fresh = used.step(x), controller(config, reference).step(x)
    assert move.status == "optimal"
    assert move.u == pytest.approx(fresh.u, abs=1e-12 if solver == "active-set" else 1e-6)


@pytest.mark.parametrize("solver", solvers())
def test_with_no_time_at_all_the_operating_point_is_held(solver):
    move = controller(ball("mpct", solver=solver, deadline=1e-9)).step(resting(0.1))
    assert move.status == "fallback"
    assert not move.plan.any()


@pytest.mark.parametrize("kind", TRACKING)
def test_falling_back_plays_the_plan_and_then_the_artificial_reference_for_ever(kind):
    config = ball(kind)
    control = controller(config, {"x": {"p1": 0.25}})
    x = close_loop(control, config, resting(-0.2), 12).x[-1]
    last = control.step(x)
    control._loop.deadline = 0.0
    run = close_loop(control, config, config["plant"]["A"] @ x + config["plant"]["B"] @ last.u, 120)
    assert run.statuses == {"fallback"}
    assert run.u[: len(last.plan) - 1].tolist() == last.plan[1:].tolist()
    assert np.all(np.abs(run.x) <= config["limits"]["x_max"] + 1e-6)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 2.1e9, 1e-3])
def test_a_wrong_answer_that_claims_success_is_not_used(fault):
    control = controller(ball(), {"x": {"p1": 0.2}})
    good, loop = control.step(resting()), control._loop
    recovery = loop._optimiser
    honest = recovery._solve

    def dishonest(stop):
        honest(stop)
        loop.point[-1] += fault
        return Outcome.SOLVED

    recovery.easier = Easier(loop.design, loop.point)
    recovery._solve = recovery.easier.softened.solver.solve = dishonest
    move = control.step(resting())
    assert move.status == "fallback"
    assert move.u.tolist() == good.plan[1].tolist()
