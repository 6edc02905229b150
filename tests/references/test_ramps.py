"""A set-point with a ramp moves from where the loop is, at no more than its rate."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mpctrack
from tests.support.plants import KINDS, PATIENT, ball, resting
from tests.support.rigs import Closed, channels


@pytest.mark.parametrize("kind", KINDS)
def test_a_ramp_sets_out_from_where_the_loop_is(kind):
    loop = Closed(ball(kind), start=resting(-0.1))
    loop.aim({"x": {"p1": 0.1, "p2": 0.02}, "ramp": {"p1": 0.01}})
    trace = loop.run(200)
    assert np.diff(trace.x[:, 0]).max() / 0.2 < 0.0115
    assert np.diff(trace.x[:, 0])[80] / 0.2 == pytest.approx(0.01, rel=0.01)
    assert trace.x[60, 4] == pytest.approx(0.02, abs=1e-3)
    assert trace.x[-1] == pytest.approx(resting(0.1, 0.02), abs=1e-4)


@pytest.mark.parametrize("goal", [40, {"max": 40}])
def test_a_new_ramp_turns_round_from_the_present_output_under_a_load(goal):
    link = ("gas", "T", {"gain": 1, "lags": [20], "dead_time": 2})
    config = channels(link, inputs=["gas"], outputs=["T"], limits={"u_min": 0, "u_max": 100})
    loop = Closed(config, loads={0: {"gas": -5}})
    loop.aim({"y": {"T": 80}, "ramp": {"T": 0.5}})
    turn = loop.run(120).y[-1, 0]
    loop.aim({"y": {"T": goal}, "ramp": {"T": 0.1}})
    T = loop.run(350).y[:, 0]
    assert 50 < turn < 60
    assert np.diff(T)[[60, 100]] == pytest.approx(-0.1, rel=0.02)
    assert T[-1] == pytest.approx(40, abs=1e-3)


def test_a_ramp_goes_before_other_named_signals_that_cannot_be_met_on_the_way():
    link = ("gas", "T", {"gain": 2, "lags": [5]})
    config = channels(link, inputs=["gas"], outputs=["T"], limits={"u_min": -50, "u_max": 50})
    loop = Closed(config)
    loop.aim({"y": {"T": 40}, "u": {"gas": 20}, "ramp": {"T": 0.5}})
    assert np.diff(loop.run(100).y[:, 0]).max() < 0.56


def reactor(_, state, coolant):
    """Henson and Seborg's, in seconds."""
    Ca, T = state
    rate = 7.2e10 * np.exp(-8750 / T) * Ca
    return np.array([1 - Ca - rate, 350 - T + 5e4 / 239 * rate + 5e4 / 23900 * (coolant - T)]) / 60


@pytest.mark.parametrize(("ramp", "runs_away"), [({}, True), ({"T": 10 / 60}, False)])
def test_a_ramp_keeps_the_linearised_reactor_from_running_away(ramp, runs_away):
    x = np.array([0.5, 350])
    slopes = [reactor(0, x + 1e-20j * e[:2], 300 + 1e-20j * e[2]).imag * 1e20 for e in np.eye(3)]
    A, B = np.hsplit(np.transpose(slopes), [2])
    plant = {"dt": 3, "continuous": True, "A": A, "B": B, "x_op": x, "u_op": [300]}
    controller = mpctrack.Controller(
        {
            "plant": plant | {"states": ["Ca", "T"]},
            "limits": {"x_min": [0, 300], "x_max": [1, 400], "u_min": 250, "u_max": 350},
            "controller": {
                "N": 10,
                "Q": [100, 1],
                "R": 0.01,
                "terminal": "lqr",
                "deadline": PATIENT,
            },
        }
    )
    controller.set_reference({"x": {"T": 370}, "ramp": ramp})
    hottest = 0
    for _ in range(70):
        x = solve_ivp(reactor, (0, 3), x, "LSODA", args=tuple(controller.step(x).u)).y[:, -1]
        hottest = max(hottest, x[1])
    assert hottest > 400 if runs_away else 367 < x[1] <= hottest < 375
