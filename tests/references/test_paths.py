"""Paths are followed as nearly as any controller could, and none costs feasibility."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import mpctrack
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from tests.support.plants import PATIENT, ball, example, random_plant, resting
from tests.support.rigs import Closed, channels

TIMES = 0.2 * np.arange(150)
WILD = np.c_[0.4 * np.sin(0.45 * TIMES), 0.25 * np.sin(0.7 * TIMES)]
PROFILE = {"kind": "path", "t": [0, 20, 80, 140, 200], "y": {"T": [20, 20, 50, 50, 40]}}


def on_the_plate(points, **keys):
    return {"kind": "path", "x": {"p1": points[:, 0], "p2": points[:, 1]}, **keys}


def oven(**controller):
    return channels(
        ("gas", "T", {"gain": 1, "lags": [20, 4], "dead_time": 3.5}),
        ("draught", "T", {"gain": -1, "lags": [15]}),
        inputs=["gas"],
        outputs=["T"],
        measured=["draught"],
        u_op=[20],
        y_op=[20],
        limits={"u_min": 0, "u_max": 100, "du_max": 10},
        controller=controller,
    )


def rms(errors):
    return np.sqrt(np.mean(np.sum(np.square(errors), axis=1)))


def least_rms(config, start, columns, wanted):
    """Of any moves at all, as one program over the whole run."""
    plant, limits = config["plant"], config["limits"]
    A, B, x_max = np.array(plant["A"]), np.array(plant["B"]), np.array(limits["x_max"])
    x, u = cp.Variable((len(wanted), len(A))), cp.Variable((len(wanted) - 1, B.shape[1]))
    bounded = np.flatnonzero(np.isfinite(x_max))
    constraints = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T, cp.abs(u) <= limits["u_max"][0]]
    constraints += [cp.abs(x[:, i]) <= x_max[i] for i in bounded]
    cost = cp.Minimize(cp.sum_squares(x[:, columns] - wanted))
    least = cp.Problem(cost, constraints).solve(cp.CLARABEL, canon_backend="SCIPY")
    return np.sqrt(least / len(wanted))


@pytest.mark.parametrize(
    ("config", "start"),
    [(ball(), resting()), (ball("mpct", N=5), resting(-0.25, 0.2)), (ball("periodic"), resting())],
)
def test_a_path_that_outruns_the_ball_and_leaves_the_plate_is_followed_nearly_best(config, start):
    loop = Closed(config, start=start)
    assert not loop.aim(on_the_plate(WILD)).admissible
    trace = loop.run(len(WILD))
    assert trace.statuses == {"optimal"}
    assert np.all(abs(trace.x) <= config["limits"]["x_max"] + 1e-7)
    assert rms(trace.x[:, [0, 4]] - WILD) < 1.03 * least_rms(config, start, [0, 4], WILD)


def test_the_nearest_path_is_a_legal_motion_across_windows_and_the_loop_takes_it():
    config = ball("mpct", N=4)
    wanted = 0.4 * np.sin(0.05 * np.arange(1300))
    loop = Closed(config)
    nearest = loop.aim({"kind": "path", "x": {"p1": wanted}}).reachable
    A, B = config["plant"]["A"], config["plant"]["B"]
    assert nearest.x[1:] == pytest.approx(nearest.x[:-1] @ A.T + nearest.u[:-1] @ B.T, abs=1e-5)
    assert np.all(abs(nearest.x) < config["limits"]["x_max"])
    assert abs(nearest.u).max() < 0.1
    assert loop.run(len(nearest.x)).x[:, 0] == pytest.approx(nearest.x[:, 0], abs=1e-3)


def test_a_known_sawtooth_is_followed_with_preview():
    step, times = expm(0.005 * np.eye(4, k=1)), 0.005 * np.arange(400)
    limits = {
        "x_min": [-np.inf, -10, -50],
        "x_max": [np.inf, 10, 50],
        "u_min": -8e3,
        "u_max": [8e3],
    }
    config = {
        "plant": {"dt": 0.005, "A": step[:3, :3], "B": step[:3, 3:]},
        "limits": limits,
        "controller": {"Q": [1, 0, 0], "R": 1e-10, "N": 10, "deadline": PATIENT},
    }
    loop = Closed(config, start=[2.5, 0, 0])
    loop.aim({"kind": "path", "t": [0, 1, 1, 2, 2, 3], "x": {"x1": [2.5, 5.5] * 3}})
    trace = loop.run(len(times))
    assert trace.statuses == {"optimal"}
    assert rms(trace.x[:, :1] - 2.5 - 3 * (times[:, None] % 1)) < 0.46


def test_a_spline_is_flown_once_and_its_end_is_held():
    points = [[0, 0, 0], [1, 1, 1], [2, -1, 1.5], [0, -2, 1], [-1, 0, 2]]
    times = 0.05 * np.arange(201)
    flight = CubicSpline(np.linspace(0, 10, 5), points, bc_type="clamped")(times)
    loop = Closed(example("crazyflie"))
    loop.aim(
        {"kind": "path", "t": times, "x": dict(zip(["x1", "x2", "x3"], flight.T, strict=True))}
    )
    assert rms(loop.run(len(times)).x[:, :3] - flight) < 0.002
    assert loop.run(100).x[-1, :3] == pytest.approx(points[-1], abs=1e-4)


@pytest.mark.parametrize("controller", [{}, {"delay": 2}, {"terminal": "equality", "N": 12}])
def test_a_profile_is_followed_through_dead_time_and_both_kinds_of_disturbance(controller):
    loop = Closed(oven(**controller), measured={0: {"draught": 4}}, loads={0: {"gas": -3}})
    loop.run(300)
    loop.aim(PROFILE)
    trace = loop.run(260)
    assert trace.statuses == {"optimal"}
    wanted = np.interp(np.arange(260), PROFILE["t"], PROFILE["y"]["T"])
    assert trace.y[:, 0] == pytest.approx(wanted, abs=0.3)
    assert trace.y[[60, -1], 0] == pytest.approx([40, 40], abs=0.01)


@pytest.mark.parametrize(("seconds", "rise"), [(8, 1), (10, 10), (60, 10)])
def test_a_path_that_sets_out_within_the_dead_time_is_followed(seconds, rise):
    heater = ("gas", "T", {"gain": 1, "lags": [30, 5], "dead_time": 6.5})
    limits = {"u_min": -20, "u_max": 80, "du_max": 5}
    loop = Closed(channels(heater, inputs=["gas"], outputs=["T"], limits=limits))
    target = loop.aim({"kind": "path", "t": [0, seconds], "y": {"T": [0, rise]}})
    assert not target.admissible
    assert target.reachable.y[:7] == pytest.approx(0, abs=1e-6)
    trace = loop.run(90)
    assert trace.statuses == {"optimal"}
    wanted = np.interp(np.arange(45, 90), [0, seconds], [0, rise])
    assert trace.y[45:, 0] == pytest.approx(wanted, abs=0.02 * rise)
    assert trace.y[:25] == pytest.approx(target.reachable.y[:25], abs=0.01 * rise)


def test_the_answer_says_whether_a_path_is_admissible():
    controller, swell = (
        mpctrack.Controller(ball()),
        np.sin(np.linspace(0, np.pi, 150))[:, None] ** 4,
    )
    gentle = controller.set_reference(on_the_plate(swell * [0.2, -0.1]))
    assert gentle.admissible
    assert gentle.reachable.x[:150, [0, 4]] == pytest.approx(swell * [0.2, -0.1], abs=1e-5)
    assert not controller.set_reference(on_the_plate(swell * [0.3, 0])).admissible
    assert not controller.set_reference(on_the_plate(swell[::6] * [0.2, 0])).admissible


def test_a_path_far_beyond_the_limits_is_followed_to_them():
    loop = Closed(ball("mpct"))
    loop.aim({"kind": "path", "t": [0, 1, 9, 10], "x": {"p1": [0, 1e5, 1e5, -1e4]}})
    p1 = loop.run(150).x[:, 0]
    assert [p1.max(), p1[-1]] == pytest.approx([0.2999, -0.2999], abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_change_of_path_in_mid_flight_costs_feasibility(seed):
    rng = np.random.default_rng(seed)
    config = random_plant(rng, ["mpct", "hmpc"][seed % 2], rate_limited=seed > 2)
    loop, limits, x_op = Closed(config), config["limits"], config["plant"]["x_op"]
    for turn in range(6):
        values = x_op[0] + 3 * rng.normal(size=4)
        path = {"kind": "path", "t": np.sort(rng.uniform(0, 3, 4)), "x": {"x1": values}}
        loop.aim(path if turn % 3 else {"x": {"x1": values[0]}})
        trace = loop.run(int(rng.integers(3, 25)))
        assert trace.statuses == {"optimal"}
        assert np.all((trace.x > limits["x_min"] - 1e-6) & (trace.x < limits["x_max"] + 1e-6))


def test_a_path_that_goes_on_from_the_last_one_is_joined_at_speed():
    wave = 0.1 * np.sin(0.3 * TIMES)[:, None] ** 3 * [1, -1]
    loop = Closed(ball())
    loop.aim(on_the_plate(wave))
    loop.run(20)
    loop.aim(on_the_plate(wave[20:]))
    assert loop.run(60).x[:, [0, 4]] == pytest.approx(wave[20:80], abs=5e-4)


def test_a_path_begins_at_the_next_sample_or_at_its_start_and_anew_with_each_run():
    out = {"kind": "path", "t": [0, 2, 8], "x": {"p1": [0, 0, 0.1]}}
    loop = Closed(ball())
    loop.run(7)
    loop.aim(out)
    first = loop.run(50).x
    later = Closed(ball())
    later.aim(out | {"start": 30})
    assert later.run(80).x == pytest.approx(np.vstack([np.zeros((30, 8)), first]), abs=1e-6)
    moves = [loop.controller.step(x, k=k).u for k, x in enumerate(first[:20])]
    assert np.diff(first[:21, 3]) / 0.2 == pytest.approx(np.array(moves)[:, 0], abs=1e-6)


def test_a_loop_that_takes_over_a_memory_keeps_the_place_on_the_path():
    design, target = aim(Design(mpctrack.load(ball())), on_the_plate(WILD[:60]))
    old, new = Loop(design, target), Loop(design, target)
    old.step(resting(), k=100)
    old.step(resting(), k=120)
    new.restore(old.memory())
    assert new.step(resting(0.1)).plan == pytest.approx(old.step(resting(0.1)).plan, abs=1e-9)
