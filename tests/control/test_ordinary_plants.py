"""Problems from courses, manuals and bug reports, each with the value that is right for it."""

import random
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tclab

import mpctrack
from tests.support.plants import controller
from tests.support.processes import (
    channel,
    heater,
    loop,
    matrices,
    run,
    two_lags,
    wood_and_berry,
)

TILT = {"x_min": [None, -0.15, None, None], "x_max": [None, 0.15, None, None]}
HEATER_LAB = Path(__file__).parents[2] / "examples" / "heater_lab.toml"
CART = matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.1)


def rescued(config):
    with pytest.warns(mpctrack.ConfigWarning, match='cripples.*"lqr" is used'):
        return controller(config)


@pytest.mark.parametrize("dt", [1, 2])
def test_a_heater_that_is_off_heats_at_once(dt):
    config = heater(dt)
    trace = run(config, {"x": {"sensor": 45}}, 300 // dt, control=rescued(config))
    assert trace.statuses == {"optimal"}
    assert trace.u[0] == pytest.approx(100)
    assert dt * trace.settled(45, 0.5, column=1) <= 110


def test_an_input_that_must_stay_below_minus_two_stays_there():
    trace = run(two_lags(), {"x": {"x1": 1}}, 60, control=rescued(two_lags()))
    assert trace.u == pytest.approx(-2, abs=1e-3)


def test_lags_that_are_nearly_equal_are_as_quick_as_equal_ones():
    plant = matrices([[-1 / 143, 0], [0, -1 / 140]], [[0.6 / 143], [0.1 / 140]], dt=5)
    config = loop(plant, {"u_min": 0, "u_max": 100}, Q=[1, 1e-3], R=1 / 400)
    trace = run(config, {"x": {"x1": 24}}, 60, control=rescued(config))
    assert 5 * trace.settled(24, 0.5, column=0) <= 95


def test_a_pendulum_crosses_its_track_in_about_two_seconds():
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -2.9, -0.08, 0.1], [0, 34, 0.2, -1.4]]
    far = np.array([1, 0.2, np.inf, np.inf])
    limits = {"u_min": -3, "u_max": 3, "x_min": -far, "x_max": far}
    config = loop(matrices(A, [[0], [0], [8.4], [-20]], dt=0.04), limits)
    start = [-0.65, 0, 0, 0]
    trace = run(config, {"x": {"x1": 0.65}}, 100, control=rescued(config), start=start)
    assert trace.statuses == {"optimal"}
    assert 0.04 * trace.settled(0.65, 0.026, column=0) <= 2.2


@pytest.mark.parametrize(
    ("outputs", "tables"),
    [(None, {}), (["x1"], {}), (["x1", "x2"], {"estimator": {}})],
    ids=["states", "one output", "two sensors"],
)
def test_a_pendulum_with_no_weights_is_neither_slow_nor_swung_far(outputs, tables):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -2.9, -0.08, 0.1], [0, 30, 0.2, -1.4]]
    plant = matrices(A, [[0], [0], [8.4], [-20]], dt=0.04, outputs=outputs)
    limits = {"u_min": -3, "u_max": 3} | ({} if tables or not outputs else TILT)
    trace = run(loop(plant, limits, terminal="lqr") | tables, {"x": {"x1": 1.3}}, 120)
    assert 0.04 * trace.settled(1.3, 0.026, column=0) <= 4
    assert max(abs(move.x[1]) for move in trace.moves) < 0.35


def test_a_chain_of_integrators_is_tuned_at_the_scale_that_it_is_used_at():
    """A drone in a plane, whose full thrust would carry it for miles in 40 samples."""
    A, B = np.eye(6, k=3), np.zeros((6, 2))
    A[3, 2], B[4], B[5] = -9.81, 1, [-10, 10]
    config = loop(matrices(A, B, dt=0.05, outputs=["x1", "x2"]), {"u_min": -5, "u_max": 5})
    trace = run(config, {"y": [2, 1]}, 250, loads={100: {"u1": 0.25}})
    assert trace.y[:100] / [2, 1] == pytest.approx(0.5, abs=0.65)  # overshoots by 15% at most
    assert abs(trace.y[[99, -1]] - [2, 1]).max() < 0.1


def test_a_plant_that_no_tuning_makes_robust_gets_a_warning():
    with pytest.warns(mpctrack.ConfigWarning, match="no tuning was found"):
        mpctrack.load(loop([channel(1, [-10], 9)]))


@pytest.mark.parametrize("seed", range(3))
def test_the_heater_lab_needs_no_tuning(seed):
    random.seed(seed)  # the simulator's noise
    config = tomllib.loads(HEATER_LAB.read_text())
    control = controller(config, {"y": {"T1": 45, "T2": 35}})
    lab, errors, moves = tclab.TCLabModel(synced=False), [], []
    for k in range(300):
        lab.update(5 * k)
        lab.Ta = 21 if k < 150 else 18
        moves.append(control.step(y=[lab.T1, lab.T2]).u)
        lab.Q1(moves[-1][0])
        lab.Q2(moves[-1][1])
        errors.append([lab._T1 - 45, lab._T2 - 35])
    errors = np.array(errors)
    assert abs(errors[200 // 5 : 150]).max() < 0.5
    assert errors.max() < 2
    assert np.std(moves[100:150], axis=0).max() < 2
    assert abs(errors[-50:].mean(axis=0)).max() < 0.25  # its readings are cut to steps of 0.32


@pytest.mark.parametrize("estimator", [{}, {"Cd": np.eye(2)}], ids=["chosen", "on the outputs"])
def test_a_load_leaves_no_offset(estimator):
    channels = [channel(1.9, [18], 0, source, "level") for source in "ab"]
    channels += [channel(-0.74, [8], 0, "a", "T"), channel(0.74, [8], 0, "b", "T")]
    plant = {"channels": channels, "dt": 2, "u_op": [20, 20], "y_op": [50, 30]}
    config = loop(plant, {}) | {"estimator": estimator}
    trace = run(config, {"y": [54, 30]}, 200, loads={40: {"b": -20}})
    assert trace.y[-1] == pytest.approx([54, 30], abs=1e-4)
    assert trace.moves[-1].y == pytest.approx([54, 30], abs=1e-4)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("tables", [{}, {"estimator": {}}], ids=["state", "output"])
def test_feedthrough_counts(tables, delay):
    config = loop({"A": 1 / 3, "B": 2 / 3, "C": 2 / 3, "D": 1 / 3}, {}, delay=delay) | tables
    assert run(config, {"y": [1]}, 30).y[-1] == pytest.approx(1)


def test_a_dead_time_costs_no_more_than_itself():
    config = loop([channel(2, [10], 20, output="late"), channel(2, [10], output="prompt")])
    assert run(config, {"y": {"late": 1}}, 60).settled(1, 0.02, column=0) <= 28


def test_wood_and_berrys_column_settles_in_ten_samples():
    assert run(wood_and_berry(), {"y": [1, 0]}, 60).settled([1, 0], 0.02) <= 10


@pytest.mark.parametrize(
    "weights",
    [{"Q": [1, 0]}, {"Q": [[1, 1], [1, 1]], "R": 1}, {"Q": [1, 0], "R": 0, "Rdu": 0.1}],
    ids=str,
)
def test_semidefinite_weights_work(weights):
    trace = run(loop(CART, **weights), {"x": {"x1": 1}}, 100)
    assert trace.statuses == {"optimal"}
    assert trace.settled([1, 0], 0.02) < 55


@pytest.mark.parametrize("room", [0, 1e-8])
@pytest.mark.parametrize("value", [0, 0.3])
def test_the_other_drive_does_the_work_of_a_pinned_one(value, room):
    limits = {"u_min": [-1, value], "u_max": [1, value + room]}
    trace = run(loop(CART | {"B": [[0, 0], [1, 1]]}, limits), {"x": {"x1": 1}}, 120)
    assert trace.statuses == {"optimal"}
    assert np.all((value <= trace.u[:, 1]) & (trace.u[:, 1] <= value + room))
    assert trace.settled([1, 0], 0.02) < 80


@pytest.mark.parametrize("weights", [{}, {"Qy": 0.7, "Rdu": 0.04}], ids=str)
def test_a_short_horizon_does_not_hold_a_slow_plant_on_its_limit(weights):
    config = loop([channel(50, [300, 100], 10)], {"u_min": 0, "u_max": 1}, N=10, **weights)
    assert run(config, {"y": [25]}, 500).settled(25, 0.5) < 440  # full power takes 320
