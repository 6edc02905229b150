"""Linear plants against responses in closed form."""

import csv
import json

import numpy as np
import pytest
from numpy import cos, exp, sin

from mpctrack_client import Reply
from plant_sim import Rig, _options, _report, _run, _setup, _trace, linear_plant
from plant_sim._plant import SimulatorError

STEP_RESPONSES = {
    "lag": ({"gain": 2, "lags": [3]}, lambda t: 2 * (1 - exp(-t / 3))),
    "two lags": (
        {"gain": 2, "lags": [30, 5]},
        lambda t: 2 * (1 - (30 * exp(-t / 30) - 5 * exp(-t / 5)) / 25),
    ),
    "equal lags": ({"gain": 1, "lags": [2, 2]}, lambda t: 1 - (1 + t / 2) * exp(-t / 2)),
    "stiff": (
        {"gain": 1, "lags": [1e4, 1e-4]},
        lambda t: 1 - (1e4 * exp(-t / 1e4) - 1e-4 * exp(-t / 1e-4)) / (1e4 - 1e-4),
    ),
    "integrator": ({"gain": 0.5, "integrator": True}, lambda t: 0.5 * t),
    "integrator and lag": (
        {"gain": 1, "lags": [2], "integrator": True},
        lambda t: t - 2 * (1 - exp(-t / 2)),
    ),
    "unstable": ({"gain": 1, "lags": [-4]}, lambda t: 1 - exp(t / 4)),
    "inverse": (
        {"gain": 1, "leads": [-3], "lags": [1, 2]},
        lambda t: 1 + 4 * exp(-t) - 5 * exp(-t / 2),
    ),
    "lead and lag": ({"gain": 3, "leads": [4], "lags": [2]}, lambda t: 3 * (1 + exp(-t / 2))),
    "gain alone": ({"gain": -7}, lambda t: -7 + 0 * t),
    "oscillator": ({"num": [0, 4], "den": [2, 4, 4]}, lambda t: 1 - exp(-t) * (cos(t) + sin(t))),
    "num times gain": ({"gain": 3, "num": [1, 0], "den": [1, 1]}, lambda t: 3 * exp(-t)),
}
FIRST_ORDER = {"dt": 0.1, "A": -1, "B": 2, "continuous": True}


def channels(*listed, **more):
    plant = {"dt": 0.1, "inputs": ["u"], "outputs": ["y"], "channels": list(listed)}
    return linear_plant({"plant": plant | more})


def after(step_response, t, from_the_instant=False):
    """A step's response, which is zero until the step."""
    begun = t > (-1e-9 if from_the_instant else 1e-9)
    return np.where(begun, step_response(np.maximum(t, 0)), 0)


def superposed(step_response, moves, dead_time, **when):
    t = 0.1 * np.arange(len(moves))
    steps = zip(t, np.diff(moves, prepend=0), strict=True)
    return sum(size * after(step_response, t - at - dead_time, **when) for at, size in steps)


def readings(rig, moves):
    seen = []
    for u in moves:
        seen.append(rig.measure())
        rig.advance(np.atleast_1d(u))
    return np.array(seen)


@pytest.mark.parametrize("dead_time", [0, 0.04, 0.3, 1.27])
@pytest.mark.parametrize("kind", STEP_RESPONSES)
def test_a_channel_follows_its_step_response_under_any_moves(kind, dead_time):
    channel, response = STEP_RESPONSES[kind]
    plant = channels(
        {"input": "u", "output": "y", "dead_time": dead_time} | channel, u_op=5, y_op=[20]
    )
    moves = np.random.default_rng(0).normal(size=60)
    expected = 20 + superposed(response, moves, dead_time)
    assert readings(Rig(plant), 5 + moves)[:, 0] == pytest.approx(expected, rel=0, abs=1e-9)
    assert (plant.states, plant.full_state) == ((), False)


@pytest.mark.parametrize("dead_time", [0, 0.04, 0.3])
def test_a_measured_disturbance_shows_at_its_own_sample_and_channels_add_up(dead_time):
    (lead, lead_response), (lag, lag_response) = map(STEP_RESPONSES.get, ("lead and lag", "lag"))
    plant = channels(
        {"input": "feed", "output": "y", "dead_time": dead_time} | lead,
        {"input": "u", "output": "y", "dead_time": 0.55} | lag,
        {"input": "u", "output": "z", "dead_time": 0.12} | lag,
        outputs=["z", "y", "idle"],
        measured=["feed"],
        v_op=[3],
    )
    u, v = np.random.default_rng(1).normal(size=(2, 30))
    seen = readings(Rig(plant, measured={k: {"feed": 3 + v[k]} for k in range(30)}), u)
    y = superposed(lead_response, v, dead_time, from_the_instant=True)
    assert seen[:, 1] == pytest.approx(y + superposed(lag_response, u, 0.55))
    assert seen[:, 0] == pytest.approx(superposed(lag_response, u, 0.12))
    assert not seen[:, 2].any()


@pytest.mark.parametrize("dead_times", [(0, 0), (0.3, 0), (0.25, 0.07)])
@pytest.mark.parametrize("continuous", [True, False])
def test_matrices_take_dead_times_feedthrough_and_measured_disturbances(continuous, dead_times):
    held = 1 if continuous else 1 - exp(-0.1)
    model = {"dt": 0.1, "continuous": continuous, "A": -1 if continuous else exp(-0.1)}
    model |= {"B": [2 * held, -held], "Bv": 4 * held, "C": 3, "D": [0.5, 0], "Dv": 7}
    model |= {"dead_time": list(dead_times), "x_op": 10, "u_op": [1, 2], "v_op": 6}
    rig = Rig(linear_plant({"plant": model, "estimator": {}}))
    u1, u2, v = np.random.default_rng(2).normal(size=(3, 30))
    seen = []
    for k in range(30):
        rig.v = [6 + v[k]]
        seen.extend(rig.measure())
        rig.advance([1 + u1[k], 2 + u2[k]])
    expected = 30 + superposed(lambda t: 6 * (1 - exp(-t)) + 0.5, u1, dead_times[0])
    expected += superposed(lambda t: -3 * (1 - exp(-t)), u2, dead_times[1])
    expected += superposed(lambda t: 12 * (1 - exp(-t)) + 7, v, 0, from_the_instant=True)
    assert seen == pytest.approx(expected)
    assert (len(rig.x), rig.plant.outputs, rig.plant.measured) == (1, ("y1",), ("v1",))


def test_a_discrete_double_integrator_takes_a_fraction_of_a_sample():
    model = {"dt": 0.1, "A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "dead_time": 0.13}
    seen = readings(Rig(linear_plant({"plant": model})), np.ones(10))
    assert seen[:, 0] == pytest.approx(superposed(lambda t: t**2 / 2, np.ones(10), 0.13))


def test_a_fraction_is_refused_where_a_discrete_model_has_no_motion_between_samples():
    with pytest.raises(SimulatorError, match="whole samples"):
        linear_plant({"plant": {"dt": 1, "A": -0.5, "B": 1, "dead_time": 0.5}})


@pytest.mark.parametrize(
    ("estimator", "sent", "reading"),
    [(None, ("a", "b"), [1, 2]), ({}, ("b",), [2]), ({"C": [3, 0]}, ("y1",), [3])],
)
def test_the_estimator_decides_what_is_sent(estimator, sent, reading):
    model = {"dt": 1, "A": np.eye(2), "B": [1, 0], "states": ["a", "b"], "outputs": ["b"]}
    rig = Rig(linear_plant({"plant": model, "estimator": estimator}), start=[1, 2])
    assert (rig.plant.outputs, rig.plant.full_state) == (sent, estimator is None)
    assert (rig.measure().tolist(), rig.y.tolist()) == (reading, [2])


def test_a_load_acts_through_the_dead_time_and_is_not_reported():
    lag, response = STEP_RESPONSES["lag"]
    plant = channels({"input": "u", "output": "y", "dead_time": 0.25} | lag)
    rig, t = Rig(plant, loads={3: {"u": -4}, 10: {"y": 1}}), 0.1 * np.arange(20)
    expected = -4 * after(response, t - 0.55) + (np.arange(20) >= 10)
    assert readings(rig, np.zeros(20))[:, 0] == pytest.approx(expected)
    assert rig.advance([0]).tolist() == [0]
    assert rig.y == rig.measure()
    rig.load["w"] = 1
    with pytest.raises(SimulatorError, match=r"'w'.*has u, y"):
        rig.advance([0])


def rig_of(monkeypatch, arguments):
    fed = [{"input": name, "output": "T", "gain": 2} for name in ("steam", "feed")]
    model = {"dt": 1, "inputs": ["steam"], "outputs": ["T"], "measured": ["feed", "air"]}
    monkeypatch.setattr(_setup, "exported", lambda _: {"plant": model | {"channels": fed}})
    return _setup.build_rig(_options.parse(["--linear", "any", *arguments.split()]))


def test_a_run_sends_the_forecast_and_reports_the_outputs(monkeypatch, tmp_path):
    sent = []

    class Client:
        def step(self, *, y, v, k, issued):
            sent.append(v.tolist())
            return Reply(k, [1.0], "optimal", [[1.0]], 0.0)

    rig = rig_of(monkeypatch, "--measured 0:air=9 --measured 2:feed=5 --load 3:T=0.5")
    summary = _report.Summary(rig)
    run = _run.samples(rig, Client(), lock_step=True, wait=1, on_wait=id, forecast=1)
    traced = _trace.traced(run, rig.plant, tmp_path / "run.csv")
    for _ in range(4):
        summary.add(next(traced))
    traced.close()
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert sent[:3] == [[[0, 9], [0, 9]], [[0, 9], [5, 9]], [[5, 9], [5, 9]]]
    assert [float(row["T"]) for row in rows] == [0, 2, 12, 12.5]
    assert [float(row["feed"]) for row in rows] == [0, 0, 5, 5]
    assert json.loads(json.dumps(summary.to_json("finished", None)))["y"] == {"T": 12.5}
    assert "at the end  T 12.5000" in summary.to_text("finished")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--start 1", "--start is for states"),
        ("--kick 3:1", "--kick is for states"),
        ("--load 3:feed=1", "'feed'.*steam, T"),
        ("--measured feed=1", "SAMPLE:VALUES, as 25:feed"),
    ],
)
def test_an_option_that_does_not_fit_the_plant_is_named(monkeypatch, arguments, cause):
    with pytest.raises(SimulatorError, match=cause):
        rig_of(monkeypatch, arguments)
