"""Other people's plants: units, delays, rate limits, margins and awkward structure."""

import numpy as np
import pytest

import mpctrack
from tests.support.oracle import Oracle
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

EXAMPLES = {
    "afti16": ("pitch", 3, 0.3),
    "cessna_citation": ("altitude", 3, 400),
    "crazyflie": ("x3", 2, 2),
    "quadcopter": ("x3", 2, 1),
}


def rescaled(config, x_scale, u_scale):
    """The same loop with its signals multiplied by these factors."""
    plant, limits, tuning = (dict(config[table]) for table in ("plant", "limits", "controller"))
    plant["A"] = np.array(plant["A"]) * x_scale[:, None] / x_scale
    plant["B"] = np.array(plant["B"]) * x_scale[:, None] / u_scale
    factors = {"x_min": x_scale, "x_max": x_scale, "u_min": u_scale, "u_max": u_scale}
    for key, factor in (factors | {"E": 1 / x_scale, "F": 1 / u_scale}).items():
        if key in limits:
            limits[key] = np.array(limits[key], dtype=float) * factor
    tuning["Q"], tuning["R"] = tuning["Q"] / x_scale**2, tuning["R"] / u_scale**2
    return {"plant": plant, "limits": limits, "controller": tuning}


@pytest.mark.parametrize("kind", ["mpct", "hmpc"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_track_a_named_reference_in_any_units(name, kind):
    (signal, index, value), config = EXAMPLES[name], example(name, kind=kind)
    oracle = Oracle(config | {"controller": config["controller"] | {"sigma": 0}})
    run = close_loop(controller(config, {"x": {signal: value}}), config, oracle.x_op, 150)
    assert run.statuses == {"optimal"}
    assert run.x[-1, index] == pytest.approx(value, rel=2e-3)
    assert max(map(oracle.violation, run.x, run.u)) < 1e-8

    rng = np.random.default_rng(0)
    for _ in range(2):
        x_scale, u_scale = (rng.choice([1e-4, 1, 1e4], size) for size in (oracle.n, oracle.m))
        other = rescaled(config, x_scale, u_scale)
        control = controller(other, {"x": {signal: value * x_scale[index]}})
        scaled = close_loop(control, other, oracle.x_op, 150)
        assert scaled.x / x_scale == pytest.approx(run.x, abs=1e-5 * value)


def test_the_softened_problem_does_not_depend_on_units_either():
    config, kicked = ball(sigma=None), np.array([0, 0.25, 0, 0, 0.31, 0, 0, 0])
    x_scale, u_scale = np.array([1e4, 1e-4, 1, 1e4, 1e-4, 1e4, 1e-4, 1]), np.array([1e-4, 1e4])
    other = rescaled(config, x_scale, u_scale)
    run = close_loop(controller(config), config, kicked, 30)
    scaled = close_loop(controller(other), other, kicked * x_scale, 30)
    assert "relaxed" in run.statuses
    assert scaled.u / u_scale == pytest.approx(run.u, abs=1e-5)


@pytest.mark.parametrize("kind", ["mpct", "hmpc"])
def test_a_long_horizon_on_an_unstable_plant_is_optimal(kind):
    config = example("afti16", kind=kind, N=50)
    run = close_loop(controller(config, {"x": {"pitch": 0.3}}), config, np.zeros(4), 60)
    assert run.statuses == {"optimal"}
    assert run.x[-1, 3] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("solver", solvers())
@pytest.mark.parametrize("kind", ["mpct", "hmpc"])
def test_one_sided_limits_work_on_every_solver(kind, solver):
    solver = "auto" if (kind, solver) == ("hmpc", "osqp") else solver
    configs = [example("quadcopter", kind=kind, solver=s) for s in (solver, "active-set")]
    library, kernel = (
        close_loop(controller(c, {"x": {"x1": 1, "x6": -3}}), c, np.zeros(12), 4) for c in configs
    )
    assert library.statuses == {"optimal"}
    assert library.u == pytest.approx(kernel.u, abs=1e-3)


@pytest.mark.parametrize("solver", solvers())
@pytest.mark.parametrize("kind", ["standard", "mpct"])
@pytest.mark.parametrize("N", [1, 3])
def test_a_plant_with_no_limits_and_no_freedom_works_on_every_solver(kind, solver, N):
    config = {
        "plant": {"dt": 1, "A": [[1]], "B": [[1]]},
        "controller": {"kind": kind, "N": N, "solver": solver, "deadline": 60},
    }
    run = close_loop(controller(config, {"x": [2]}), config, [0], 40)
    assert run.statuses == {"optimal"}
    assert run.x[-1] == pytest.approx([2], abs=1e-4)


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_delay_gives_the_undelayed_motion_shifted(kind, delay):
    limits, reference = {"du_max": [0.06, 0.06]}, {"x": {"p1": 0.25, "p2": -0.1}}
    config = ball(kind, limits)
    A, B = config["plant"]["A"], config["plant"]["B"]
    prompt = close_loop(controller(config, reference), config, resting(-0.1), 40)
    control = controller(ball(kind, limits, delay=delay), reference)
    states, under_way = [resting(-0.1)], [np.zeros(2)] * delay
    for _ in range(40 + delay):
        under_way.append(control.step(states[-1]).u)
        states.append(A @ states[-1] + B @ under_way.pop(0))
    assert np.array(states[delay:]) == pytest.approx(prompt.x, abs=1e-5)


def test_a_delay_does_not_shift_the_phase_of_a_moving_reference():
    config = ball(delay=2)
    A, B = config["plant"]["A"], config["plant"]["B"]
    control = controller(config, {"kind": "harmonic", "w": 0.3254, "sin": {"x": {"p1": 0.02}}})
    x, under_way = resting(), [np.zeros(2)] * 2
    for _ in range(150):
        under_way.append(control.step(x).u)
        x = A @ x + B @ under_way.pop(0)
    assert x[0] == pytest.approx(0.02 * np.sin(0.3254 * 150), abs=1e-6)


def test_the_rate_limit_counts_from_the_input_that_really_acted():
    control = controller(ball(limits={"du_max": [0.01, 0.01]}), {"x": {"p1": 0.2}})
    assert control.step(resting()).u[0] == pytest.approx(0.01)
    assert control.step(resting(), applied=[-0.05, 0.105]).u == pytest.approx([-0.04, 0.095])
    assert control.step(resting(), applied=[5.0, -1e30]).u.tolist() == [0.1, -0.1]


def test_after_a_gap_the_rate_limit_counts_from_the_plan_played_out():
    control = controller(ball(limits={"du_max": [0.01, 0.01]}), {"x": {"p1": 0.2}})
    plan = control.step(resting()).plan
    assert control.step(resting(0.29), k=3).u[0] == pytest.approx(plan[2, 0] - 0.01)


@pytest.mark.parametrize("kind", TRACKING)
def test_a_margin_keeps_the_whole_motion_inside(kind):
    config = ball(kind, {"x_margin": [0.01, 0.02, 0, 0] * 2})
    control = controller(config)
    assert control.set_reference({"x": {"p1": 0.5}}).reachable.x[0] == 0.2899
    run = close_loop(control, config, resting(-0.2), 150)
    assert run.statuses == {"optimal"}
    assert run.x[:, :2].max(axis=0) == pytest.approx([0.29, 0.08], abs=2e-4)
    assert np.all(run.x[:, :2] <= [0.29 + 1e-9, 0.08 + 1e-9])


@pytest.mark.parametrize("kind", KINDS)
def test_a_stable_mode_that_no_input_reaches_is_left_to_decay(kind):
    config = {
        "plant": {"dt": 1, "A": [[1, 0.3], [0, 0.8]], "B": [[1], [0]]},
        "limits": {"u_min": [-1], "u_max": [1]},
        "controller": {"kind": kind, "N": 5, "period": 4, "deadline": 60},
    }
    run = close_loop(controller(config, {"x": {"x1": 2}}), config, [0, 1], 100)
    assert run.statuses == {"optimal"}
    assert run.x[-1] == pytest.approx([2, 0], abs=1e-6)


@pytest.mark.parametrize("solver", solvers())
def test_a_horizon_below_the_controllability_index_still_gives_flagged_moves(solver):
    with pytest.warns(mpctrack.ConfigWarning):
        control = controller(ball("mpct", N=2, solver=solver))
    assert control.step(resting()).status == "optimal"
    move = control.step([0, 0.01, 0, 0, 0, 0, 0, 0])
    assert move.status == "relaxed"
    assert -0.1 <= move.u[0] < 0


def test_a_bound_that_stands_for_none_does_not_inflate_sigma():
    config = {
        "plant": {"dt": 1, "A": [[1]], "B": [[1]]},
        "limits": {"x_min": [-1], "x_max": [1e20], "u_min": [-1], "u_max": [1]},
    }
    assert controller(config).set_reference({"x": [-5]}).reachable.x == pytest.approx(
        [-1], abs=0.02
    )
