"""Chosen tuning on plants that differ from their models, as other people's simulators do."""

import math
import re
import warnings

import numpy as np
import pytest

import mpctrack
from mpctrack.model.regulator import regulator, regulator_gain
from mpctrack.model.scaling import scale
from mpctrack.solvers import qp
from mpctrack.tuning.criterion import Criterion
from mpctrack.tuning.feedback import closed_loop, perturbed, regulator_law
from mpctrack.tuning.uncertainty import Errors
from tests.support import processes
from tests.support.equations import GYMNASIUM_CART_POLE
from tests.support.plants import controller
from tests.support.processes import channel, loop, matrices, run, wood_and_berry

LAG = loop([channel(1, [20], 3)])
NOISY = loop([channel(1, [100], 5)]) | {"estimator": {"measurement_std": 0.02}}
SERVO = loop(matrices([[0, 1], [0, -0.5]], [[0], [1]], dt=0.1, C=[[1, 0]]))
CART_POLE = GYMNASIUM_CART_POLE | {"controller": {"deadline": 60}}


def tuned(config, **keys):
    return config | {"controller": config["controller"] | keys}


def travel(trace):
    return abs(np.diff(trace.u, axis=0)).sum()


@pytest.mark.parametrize(
    "config",
    [LAG, SERVO, wood_and_berry(), tuned(loop([channel(1, [-20], 2)]), delay=2)],
    ids=["lag", "state", "column", "unstable"],
)
def test_nyquists_test_agrees_with_the_poles(config):
    loaded, verdicts = mpctrack.load(config), []
    system, plant = scale(loaded), loaded.plant
    named, ranges = np.ones(len(plant.outputs), bool), np.ones(system.m)
    for gain in (0.2, 0.5, 1.5, 2.2, 3, 5, 9):
        criterion = Criterion(loaded, named, Errors(gain, gain, 1, 0, 0), ranges)
        verdicts.append(
            criterion.score(criterion.law(loaded.tuning), criterion.estimate(None)) < np.inf
        )
        closed = closed_loop(
            loaded, system, regulator_law(system), perturbed(plant.process, gain, 1)
        )
        assert verdicts[-1] == (closed.radius < 1)
    assert set(verdicts) == {True, False}


def test_the_recursion_for_long_dead_times_solves_the_riccati_equation():
    system = scale(mpctrack.load(loop([channel(2, [10], 280), channel(1, [30], 40, "b")])))
    (P, K), n = regulator(system.A, system.B, system.stage), system.n
    closed, law = system.A + system.B @ K, np.vstack([np.eye(n), K])
    assert abs(law.T @ system.stage @ law + closed.T @ P @ closed - P).max() < 1e-9 * abs(P).max()
    assert abs(regulator_gain(system.A, system.B, system.stage) - K).max() < 1e-3 * abs(K).max()


@pytest.mark.parametrize("lag", [0.05, 0.1])
def test_a_car_whose_tyres_lag_settles(lag):
    A = [[0, 12, 0], [0, 0, 4.65], [0, 0, 0]]
    control = controller(loop(matrices(A, [[0], [0], [1]], dt=0.05, outputs=["x1"])), {"y": [0.05]})
    side = heading = wheels = turn = 0.0
    for _ in range(200):
        rate = control.step([side, heading, wheels]).u[0]
        for _ in range(10):
            wheels += 0.005 * rate
            turn += 0.005 * (4.65 * wheels - turn) / lag
            heading += 0.005 * turn
            side += 0.005 * 12 * heading
    assert side == pytest.approx(0.05, abs=1e-3)
    assert abs(heading) < 1e-4


@pytest.mark.parametrize("motor", [0.7, 1.3])
def test_a_pole_is_not_dropped_on_a_large_step(motor):
    control, (p, v, tilt, spin) = controller(CART_POLE, {"y": [2]}), np.zeros(4)
    for _ in range(120):
        force = motor * control.step([p, v, tilt, spin]).u[0]
        for _ in range(25):
            shove = (force + 0.05 * spin**2 * math.sin(tilt)) / 1.1
            fall = (9.8 * math.sin(tilt) - math.cos(tilt) * shove) / (
                2 / 3 - math.cos(tilt) ** 2 / 22
            )
            v, spin = v + 0.002 * (shove - fall * math.cos(tilt) / 22), spin + 0.002 * fall
            p, tilt = p + 0.002 * v, tilt + 0.002 * spin
        assert abs(tilt) < 0.6
    assert p == pytest.approx(2, abs=0.05)


def test_only_a_plant_that_runs_away_is_paced_and_only_under_chosen_weights():
    configs = CART_POLE, tuned(CART_POLE, Qy=1, R=0.1), LAG, SERVO
    paced = [np.isfinite(mpctrack.load(each).tuning.pace).any() for each in configs]
    assert paced == [True, False, False, False]


def test_an_output_that_is_listed_for_its_limit_causes_no_overshoot():
    channels = [channel(1, [500], output="wall"), channel(1, [10], output="T")]
    config = loop(channels, {"u_min": 0, "u_max": 100, "y_max": [90, None]})
    trace = run(config, {"y": {"T": 10}}, 60)
    assert trace.y[:, 1].max() < 10.3
    assert trace.settled(10, 0.2, column=1) < 8


def test_a_noisy_loop_is_not_beaten_in_both_error_and_travel():
    def outcome(config):
        trace = run(config, None, 900, noise=0.02, loads={300: {"u": 0.2}, 600: {"u": 0}})
        return abs(trace.y).sum(), travel(trace)

    chosen, ours = mpctrack.load(NOISY).chosen["controller"], outcome(NOISY)
    for factor in (1e2, 1e3, 1e4):
        other = outcome(tuned(NOISY, Qy=chosen["Qy"], Rdu=factor * chosen["Rdu"][0]))
        assert np.divide(other, ours).max() > 0.95


@pytest.mark.parametrize(("gain", "stretch"), [(0.5, 1), (3, 1), (3, 3)])
def test_the_stated_uncertainty_is_survived(gain, stretch):
    config = LAG | {"uncertainty": {"gain": [0.5, 3], "lag": 6}}
    trace = run(config, {"y": [0.2]}, 500, true=processes.mistaken(LAG, gain, stretch))
    assert trace.y[-50:] == pytest.approx(0.2, abs=2e-3)


def test_an_uncertainty_that_nothing_covers_is_reported_with_one_that_is_covered():
    config = loop([channel(1, [-10], 3)])
    with pytest.warns(mpctrack.ConfigWarning, match="no tuning was found") as caught:
        mpctrack.load(config | {"uncertainty": {"gain": [0.2, 5], "lag": 8}})
    found = re.search(
        r"covered is gain = \[(\S+), (\S+)\] with lag = ([\d.]+)", str(caught[0].message)
    )
    low, high, lag = map(float, found.groups())
    with warnings.catch_warnings(action="error"):
        mpctrack.load(config | {"uncertainty": {"gain": [low, high], "lag": lag}})


@pytest.mark.parametrize(("config", "seconds"), [(LAG, 15), (LAG, 60), (LAG, 300), (SERVO, 8)])
def test_a_small_step_takes_the_settling_time(config, seconds):
    dt = config["plant"]["dt"]
    trace = run(tuned(config, settling_time=seconds), {"y": [0.01]}, round(2 * seconds / dt))
    assert 0.6 * seconds <= dt * trace.settled(0.01, 2e-4) <= 1.1 * seconds


@pytest.mark.parametrize(
    ("config", "keys", "warning"),
    [
        (LAG, {"settling_time": 2}, r"cannot meet; 4 s is the nearest"),
        (SERVO, {"settling_time": 0.6}, "does not cover the uncertainty.*nearest that does is"),
        (LAG, {"settling_time": 60, "Qy": 1, "Rdu": 1}, "has no effect"),
    ],
)
def test_a_settling_time_that_is_not_had_is_reported(config, keys, warning):
    with pytest.warns(mpctrack.ConfigWarning, match=warning):
        mpctrack.load(tuned(config, **keys))


def test_the_manuals_remedies_calm_the_moves():
    chosen = mpctrack.load(NOISY).chosen
    weights = {key: chosen["controller"][key] for key in ("Qy", "Rdu")}
    slower = {"disturbance_std": chosen["estimator"]["disturbance_std"][0] / 3}
    usual, *others = (
        travel(run(config, None, 200, noise=0.02))
        for config in (
            NOISY,
            tuned(NOISY, settling_time=100),
            tuned(NOISY, Rdu=100 * weights["Rdu"][0]),
            tuned(NOISY, **weights) | {"estimator": NOISY["estimator"] | slower},
        )
    )
    assert max(others) < 0.7 * usual


@pytest.mark.parametrize(
    ("tables", "field"),
    [
        ({"uncertainty": {"gain": [2, 0.5]}}, "uncertainty.gain"),
        ({"controller": {"defaults": "0.2", "settling_time": 9}}, "controller.settling_time"),
        ({"controller": {"load_gain": 0.1}}, "controller.load_gain"),
        ({"controller": {"pace": {"z": 1}}}, "controller.pace"),
        ({"controller": {"on_request": ["z"]}}, "controller.on_request"),
    ],
)
def test_a_bad_key_is_named(tables, field):
    with pytest.raises(mpctrack.ConfigError) as caught:
        mpctrack.load(LAG | tables)
    assert caught.value.field == field


def test_what_was_chosen_needs_no_search_when_it_is_pasted_in(monkeypatch):
    loaded = [mpctrack.load(each) for each in (tuned(SERVO, settling_time=8), NOISY, CART_POLE)]
    monkeypatch.delattr(Criterion, "score")
    for config in loaded:
        tables = {
            name: config.document.get(name, {}) | keys for name, keys in config.chosen.items()
        }
        again = mpctrack.load(config.document | tables)
        assert not again.chosen
        assert np.array_equal(again.sensors.disturbance_std, config.sensors.disturbance_std)
        assert np.array_equal(again.tuning.pace, config.tuning.pace)


def test_auto_takes_the_kernel_where_a_sparse_solver_would_be_late():
    from mpctrack.formulations import FORMULATIONS
    from mpctrack.formulations.prediction import predict

    config = mpctrack.load(loop(matrices([[-1]], [[1]]), kind="mpct", terminal="equality", N=2000))
    predict(draft := FORMULATIONS["mpct"].stated(scale(config)))
    chosen = [qp.choose("auto", draft.program(), deadline=seconds) for seconds in (0.01, 60)]
    assert chosen == ["active-set", "piqp"]
