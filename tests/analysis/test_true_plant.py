"""`simulate` on a plant that is not the model, against the simulator, which shares no code."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT, controller
from tests.support.simulated import rows_of

STEPS = 50


@pytest.fixture
def simulate(command):
    def run(config, words, true=None):
        Path("rig.json").write_text(json.dumps(config))
        Path("true.json").write_text(json.dumps(true))
        more = ["--plant=true.json"] if true else []
        done = command("simulate", "rig.json", f"--steps={STEPS}", *words.split(), *more)
        done.rows = [] if done.code else rows_of("rig-simulation.csv")
        return done

    return run


def table(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def on_the_rig(config, reference, rig, forecast=0):
    """Rows of the true outputs and the acting inputs."""
    patient = config | {"controller": config.get("controller", {}) | {"deadline": PATIENT}}
    control, rows = controller(patient, reference), []
    for _ in range(STEPS):
        v = rig.forecast(forecast + 1) if rig.plant.measured else None
        y, sent = rig.y, {"x" if rig.plant.full_state else "y": rig.measure()}
        rows.append([*y, *rig.advance(control.step(**sent, v=v).u)])
    return rows


def test_factors_loads_bias_and_a_forecast_act_as_on_the_simulator(simulate, oven):
    true = copy.deepcopy(oven)
    true["plant"]["channels"][0] |= {"gain": 0.7 * 1.3, "dead_time": 18}
    done = simulate(
        oven,
        "T=40 --gain 1.3 --dead-time 1.5 --bias 0.4 --load 30:T=-2 --load 20:power=-10 "
        "--measured 35:room=12 --forecast 6 --delay 1",
    )
    events = {"loads": {20: {"power": -10}, 30: {"T": -2}}, "measured": {35: {"room": 12}}}
    rig = Rig(linear_plant(true), bias=0.4, delay=1, **events)
    expected = on_the_rig(oven, {"y": {"T": 40}}, rig, forecast=6)
    np.testing.assert_allclose(table(done.rows, "T", "power"), expected, atol=1e-6)
    assert [*done.rows[0]][3:] == ["power", "T", "room", "status", "T_ref", "T_measured"]
    assert table(done.rows, "room")[34:36, 0].tolist() == [20, 12]


def test_feedthrough_a_pinned_input_and_a_kick_act_as_on_the_simulator(simulate, conveyor):
    done = simulate(conveyor, "p=3 --start speed=0.2 --kick 25:p=-0.5 --gain a=0.8 --show p")
    true = copy.deepcopy(conveyor)
    true["plant"] |= {"B": [[0, 0], [0.4, 0.3]], "D": [[0, 0], [1.6, 0]]}
    rig = Rig(linear_plant(true), start=[0, 0.2], kicks={25: [-0.5, 0]})
    expected = on_the_rig(conveyor, {"y": {"p": 3}}, rig)
    np.testing.assert_allclose(table(done.rows, "p", "current", "a", "b"), expected, atol=1e-6)
    assert [*done.rows[0]][3:-2] == ["p", "speed", "a", "b", "current"]


def test_another_config_is_matched_by_name_and_sampled_for_the_loop(simulate):
    def channel(source, output, gain):
        return {"input": source, "output": output, "gain": gain, "lags": [8]}

    channels = [channel("a", "top", 2), channel("b", "low", 1), channel("a", "low", 0.5)]
    model = {"plant": {"dt": 1, "channels": channels}, "limits": {"u_min": -1, "u_max": 1}}
    A, B = np.diag([-0.1, -0.15, -1]), np.array([[0.25, 0], [0.05, 0.15], [1, 0]])
    plant = {"continuous": True, "A": A.tolist(), "states": ["top", "low", "other"]}
    ordered = {"dt": 1, "B": B.tolist(), "inputs": ["a", "b"], "outputs": ["top", "low"]}
    mixed = {"dt": 3, "B": B[:, ::-1].tolist(), "inputs": ["b", "a"], "outputs": ["low", "top"]}
    done = simulate(model, "top=1 low=0.5 --show top", {"plant": plant | mixed})
    rig = Rig(linear_plant({"plant": plant | ordered, "estimator": {}}))
    expected = on_the_rig(model, {"y": {"top": 1, "low": 0.5}}, rig)
    np.testing.assert_allclose(table(done.rows, "top", "low", "a", "b"), expected, atol=1e-6)


def test_states_that_the_true_plant_lacks_are_not_shown(simulate, heater):
    heater["plant"]["outputs"] = ["sensor"]
    model = heater | {"controller": {}, "estimator": {}}
    channel = {"input": "power", "output": "sensor", "gain": 0.6, "lags": [140]}
    true = {"plant": {"dt": 2, "y_op": [20], "channels": [channel]}}
    assert [*simulate(model, "sensor=30", true).rows[0]][3:-2] == ["sensor", "power"]
    assert "no state 'heater'" in simulate(heater, "sensor=30", true).err
    assert "no 'heater'" in simulate(model, "heater=30", true).err


def test_noise_has_its_size_and_its_seed(simulate, oven):
    first, again, other = (
        table(simulate(oven, f"--noise 0.5 --seed {seed} --show T").rows, "T", "T_measured")
        for seed in (1, 1, 2)
    )
    assert np.diff(first).std() == pytest.approx(0.5, rel=0.3)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"inputs": ["force"]}, "its inputs are force"),
        ({"states": ["q", "v"], "units": {}}, "no state 'p'"),
        ({"continuous": False, "dt": 1}, "dt = 1"),
        ({"units": {"p": "mm"}}, "p in mm"),
    ],
)
def test_a_true_plant_that_does_not_fit_is_refused(simulate, cart, changes, cause):
    cart["plant"]["units"] = {"p": "m"}
    assert cause in simulate(cart, "", {"plant": cart["plant"] | changes}).err
