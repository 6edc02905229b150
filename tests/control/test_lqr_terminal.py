"""The LQR terminal: its moves, its guarantees, and its cost."""

import numpy as np
import pytest
from scipy import linalg

from tests.support.lqr_oracle import LqrOracle
from tests.support.plants import (
    KINDS,
    TRACKING,
    ball,
    close_loop,
    controller,
    example,
    random_plant,
    random_reference,
    solvers,
)
from tests.support.processes import channel, heater, loop, matrices, run, two_lags

_STATED = {"N": 5, "sigma": 1e-3, "w": 0.4, "period": 5, "R": 0.01, "S": 0.1}


def with_outputs(kind, **tuning):
    """Feedthrough, a part of a sample of dead time, and zeros in Q."""
    plant = matrices([[-0.5, 1], [0, -0.8]], [[0, 0.3], [1, 0]], C=[[1, 0.2]], D=[[0.1, 0]])
    plant |= {"dead_time": [1.4, 0], "Bv": [[0.3], [0]], "Dv": [[0.1]]}
    limits = {"u_min": -1, "u_max": 1, "du_max": 0.4, "y_max": 1.5, "x_min": [-np.inf, -0.7]}
    weights = {"Q": [0, 0.1], "Qy": 2, "Rdu": [0.3, 0.1], "T": [0, 1], "Ty": 40}
    return loop(plant, limits, kind=kind, **_STATED, **weights, **tuning)


def of_channels(kind):
    """An inverse response, an unstable pole, and a measured disturbance with a dead time."""
    channels = [
        channel(1, [3, 1], 1.5, "a", "y", leads=[-1]),
        channel(0.4, [2], 0, "b", "y"),
        channel(1, [-8], 0.7, "b", "z"),
        channel(0.5, [2], 1.2, "feed", "y"),
    ]
    limits = {"u_min": -1, "u_max": 1, "y_max": [0.8, 0.5], "y_min": [-2, -0.5]}
    plant = {"channels": channels, "measured": ["feed"]}
    return loop(plant, limits, kind=kind, **_STATED, Qy=[1, 3], Rdu=0.2, Ty=[30, 60])


def wished(rng, oracle, kind, size):
    def signals(*rows):
        sizes = {"x": len(oracle.of_x), "y": len(oracle.of_y), "u": oracle.m}
        return {k: size * rng.normal(size=(*rows, count)) for k, count in sizes.items() if count}

    if kind == "hmpc":
        return {"kind": "harmonic", "w": 0.4} | {k: signals() for k in ("center", "sin", "cos")}
    if kind == "periodic":
        return {"kind": "periodic"} | signals(5)
    return signals()


def compare(config, reference, forecast):
    oracle, control = LqrOracle(config), controller(config, reference)
    s, is_measured = oracle.x_op, len(oracle.of_x) > 0
    for k in range(5):
        oracle.v = forecast[min(k, len(forecast) - 1) :]
        told = {"x": oracle.of_x @ s} if is_measured else {"y": oracle.of_y @ s}
        move = control.step(**told, v=oracle.v if forecast.size else None)
        assert move.status == "optimal"
        if k in (1, 4):
            expected = oracle.moves(s, reference, k)
            assert move.u == pytest.approx(expected[0], abs=1e-5)
            assert move.prediction.u == pytest.approx(expected, abs=1e-5)
        s = oracle.advance(s, move.u, 0)


@pytest.mark.parametrize("plant", [with_outputs, of_channels])
@pytest.mark.parametrize("kind", TRACKING)
def test_moves_match_cvxpy_with_outputs_dead_times_and_a_forecast(kind, plant):
    config = plant(kind)
    reference = wished(np.random.default_rng(3), LqrOracle(config), kind, 1.5)
    compare(config, reference, np.array([[0], [0], [0.5], [-0.3], [0.1], [0.2]]))


def test_a_first_move_from_afar_matches_too():
    config, x = with_outputs("mpct"), np.array([0.9, -0.4])
    oracle, reference = LqrOracle(config), {"x": [0, 0], "y": [0], "u": [0, 0]}
    s = x @ oracle.of_x + (x @ [1, 0.2]) * oracle.of_y[0]
    move = controller(config, reference).step(x)
    assert move.u == pytest.approx(oracle.moves(s, reference)[0], abs=1e-5)
    assert not move.disturbance.any()


@pytest.mark.parametrize("solver", [name for name in solvers() if name != "active-set"])
def test_the_libraries_give_the_same_moves(solver):
    configs = with_outputs("mpct"), with_outputs("mpct", solver=solver)
    own, library = (run(config, {"y": [2]}, 12) for config in configs)
    assert library.statuses == {"optimal"}
    assert library.u == pytest.approx(own.u, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_moves_match_cvxpy_on_random_plants(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    config = random_plant(rng, kind)
    config["controller"] |= {"terminal": "lqr", "S": 3, "Sh": 2}
    reference = random_reference(rng, config, 0.5 if kind == "standard" else 2.0)
    if kind == "standard":  # which expects a rest
        rest = controller(config).set_reference(reference).reachable
        reference = {"x": rest.x, "u": rest.u}
    compare(config, reference, np.zeros((1, 0)))


@pytest.mark.parametrize("lookahead", [0, 40])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TRACKING)
def test_no_reference_costs_feasibility_and_the_last_one_is_reached(kind, seed, lookahead):
    rng = np.random.default_rng(200 + seed)
    config = random_plant(rng, kind, rate_limited=seed == 1)
    config["controller"] |= {"terminal": "lqr", "N": seed + 1, "lookahead": lookahead, "Rdu": seed}
    del config["controller"]["T"], config["controller"]["Th"]
    control, x, limits = controller(config), config["plant"]["x_op"], config["limits"]
    for size, samples in ((2, 9), (50, 4), (0.3, 15), (1e3, 20), (2, 600)):
        target = control.set_reference(random_reference(rng, config, size, rng.random() < 0.5))
        trace = close_loop(control, config, x, samples)
        assert trace.statuses == {"optimal"}
        assert np.all((trace.x <= limits["x_max"] + 1e-8) & (trace.x >= limits["x_min"] - 1e-8))
        x = trace.x[-1]
    motion = np.hstack([trace.x[-11:-1], trace.u[-10:]])
    assert motion == pytest.approx(target.settled.samples(638, 10), abs=1e-5)


@pytest.mark.parametrize("plant", [with_outputs, of_channels])
@pytest.mark.parametrize("kind", TRACKING)
def test_the_same_holds_with_outputs_and_dead_times(kind, plant):
    config, rng = plant(kind), np.random.default_rng(5)
    oracle, control = LqrOracle(config), controller(config)
    s = oracle.x_op
    for size, samples in ((1, 7), (100, 12), (0.3, 3), (5, 9), (1, 500)):
        target = control.set_reference(wished(rng, oracle, kind, size))
        for _ in range(samples):
            move = (
                control.step(oracle.of_x @ s)
                if len(oracle.of_x)
                else control.step(y=oracle.of_y @ s)
            )
            assert move.status == "optimal"
            assert oracle.violation(s, move.u) < 1e-8
            s = oracle.advance(s, move.u)
    assert np.r_[move.x, move.u, move.y] == pytest.approx(target.settled.at(move.k), abs=1e-4)


def cost_over_least(config, named, samples):
    tuning = {key: config["controller"][key] for key in ("Q", "R", "deadline")}
    config = config | {"controller": tuning | {"terminal": "lqr", "N": 10}}
    control, oracle = controller(config), LqrOracle(config)
    rest = control.set_reference({"x": named}).reachable
    trace = run(config, None, samples, control=control)
    errors = np.hstack([trace.y - rest.x, trace.u - rest.u])
    weight = linalg.block_diag(oracle.of_x @ oracle.Q @ oracle.of_x.T, oracle.R)
    return np.sum(errors @ weight * errors) / oracle.least_cost(
        rest.x @ oracle.of_x, rest.u, samples
    )


def shifted():
    """Two lags of 10, one of them behind a dead time of 20 that is written out as states."""
    A, B, pole = np.eye(22, k=-1), np.zeros((22, 1)), np.exp(-0.1)
    A[:3] = 0
    A[0, 0] = A[1, 1] = pole
    B[0], B[2], A[1, 21] = 2 * (1 - pole), 1, 2 * (1 - pole)
    return loop({"A": A, "B": B}, Q=[1e-6, 1] + [1e-6] * 20, R=0.01)


@pytest.mark.parametrize(
    ("config", "named", "samples"),
    [
        pytest.param(ball(), {"p1": 0.25, "p2": -0.2}, 60, id="ball"),
        pytest.param(example("cessna_citation"), {"altitude": 400}, 100, id="cessna"),
        pytest.param(example("quadcopter"), {"x3": 1}, 50, id="quadcopter"),
        pytest.param(example("crazyflie"), {"x3": 2}, 80, id="crazyflie"),
        pytest.param(example("afti16", Q=[0, 100, 1e-3, 100]), {"pitch": 10}, 100, id="afti16"),
        pytest.param(heater(), {"sensor": 45}, 200, id="heater"),
        pytest.param(two_lags(Q=1, R=1), {"x1": 1}, 100, id="two lags"),
        pytest.param(shifted(), {"x2": 1}, 60, id="dead time"),
    ],
)
def test_ten_steps_come_within_a_hundredth_of_the_least_cost(config, named, samples):
    assert 0.999 < cost_over_least(config, named, samples) < 1.01


def test_so_they_do_on_random_plants():
    configs = (random_plant(np.random.default_rng(seed), "mpct") for seed in range(10))
    ratios = [cost_over_least(c, {"x1": c["plant"]["x_op"][0] + 0.8}, 80) for c in configs]
    assert 0.999 < min(ratios) <= max(ratios) < 1.01
