"""What is chosen for a plant that is given with its limits alone, and which configs get it."""

import warnings

import numpy as np
import pytest
import threadpoolctl

import mpctrack
from mpctrack.control import design
from mpctrack.model import regulator
from tests.support.plants import controller, example
from tests.support.processes import channel, heater, loop, matrices, mistaken, run, wood_and_berry

PLANTS = {
    "lag": loop([channel(2, [10], 2.5)]),
    "mostly dead time": loop([channel(2, [2], 20)]),
    "mere gain": loop([channel(2, [], 3.3)]),
    "integrator": loop([channel(0.05, [5], 4.5, integrator=True)]),
    "unstable": loop([channel(1, [-20], 2.5)]),
    "inverse response": loop([channel(1, [10, 4], 2, leads=[-8])]),
    "resonance": loop([channel(1, [], 2, num=[1], den=[25, 0.5, 1])]),
    "spare input": loop([channel(1, [10], 2), channel(0.5, [3], 1, "b")]),
    "shared integrator": loop(
        [channel(0.02, [], 3, integrator=True), channel(-0.03, [], 1.5, "b", integrator=True)]
    ),
    "spare output": loop(
        [channel(1.7, [20.4, 5.1], 16.4, leads=[-4.3]), channel(1, [40.5], 5.2, output="z")]
    ),
    "column": wood_and_berry(),
}


@pytest.mark.parametrize("name", PLANTS)
def test_more_gain_more_dead_time_and_a_load_leave_no_offset(name):
    config = PLANTS[name]
    first = config["plant"]["channels"][0]
    named = {first["output"]: 0.3} | ({"bottom": 0} if name == "column" else {})
    loads = {100: {first["input"]: 0.05}}
    trace = run(config, {"y": named}, 500, true=mistaken(config), loads=loads)
    assert trace.statuses == {"optimal"}
    assert trace.y[-30:, 0] == pytest.approx(0.3, abs=1e-3)


def test_a_load_leaves_no_offset_where_the_state_is_measured():
    config = loop(matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.1, C=[[1, 0]]))
    trace = run(config, {"y": [1]}, 350, loads={50: {"u1": 0.2}})
    assert trace.y[-1] == pytest.approx(1, abs=1e-5)
    assert trace.moves[-1].disturbance == pytest.approx([0.001, 0.02], rel=1e-3)


@pytest.mark.parametrize("kind", ["standard", "mpct", "periodic", "hmpc"])
@pytest.mark.parametrize("terminal", ["lqr", "equality"])
def test_every_kind_controls_channels(kind, terminal):
    config = loop([channel(2, [10, 3], 2.5)], kind=kind, terminal=terminal, period=6)
    assert run(config, {"y": [1]}, 130, loads={30: {"u": 0.2}}).y[-1] == pytest.approx(1, abs=1e-4)


def test_a_loop_with_no_kind_follows_each_shape_in_turn():
    config = PLANTS["lag"]
    control, wave = controller(config), 0.3 * np.sin(np.arange(150) * np.pi / 10)
    for reference, expected in (
        ({"kind": "periodic", "y": {"y": wave[:20]}}, wave),
        ({"kind": "harmonic", "w": np.pi / 10, "sin": {"y": [0.3]}}, wave),
        ({"y": [1]}, np.ones(150)),
    ):
        trace = run(config, reference, 150, control=control, loads={20: {"u": 0.1}})
        assert trace.y[-20:, 0] == pytest.approx(expected[-20:], abs=1e-5)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_measured_disturbance_is_met_and_a_forecast_is_met_early(delay):
    plant = {"channels": [channel(2, [10], 4), channel(1, [10], 1.2, "feed")]}
    config = loop(plant | {"measured": ["feed"], "v_op": [3]}, delay=delay)
    now, foreseen = (
        run(config, None, 80, preview=rows, measured={30: {"feed": 4}}) for rows in (1, 25)
    )
    assert abs(foreseen.y).max() < 0.03 < 0.2 < abs(now.y).max()
    for trace in (now, foreseen):
        assert trace.u[-1] == pytest.approx(-0.5)
        assert np.array([move.y for move in trace.moves]) == pytest.approx(trace.y, abs=1e-9)


def test_an_integrator_may_start_under_a_measured_disturbance():
    channels = [channel(-0.05, [], 2, integrator=True), channel(0.05, input="in", integrator=True)]
    config = loop({"channels": channels, "measured": ["in"]})
    trace = run(config, {"y": [1]}, 60, measured={0: {"in": 0.5}})
    assert trace.statuses == {"optimal"}
    assert trace.y[-1] == pytest.approx(1, abs=1e-4)


def test_a_move_shows_what_will_happen():
    plant = matrices([[-0.2, 1], [0, -0.5]], [[0], [1]], C=[[2, 0]], x_op=[5, 1], dead_time=1.5)
    config = loop(plant) | {"estimator": {}}
    trace = run(config, {"y": [12]}, 15)
    prediction = trace.moves[2].prediction
    assert prediction.y[:3] == pytest.approx(trace.y[2:5])  # no later move has acted yet
    assert prediction.y[:10] == pytest.approx(trace.y[2:12], abs=0.05)
    assert prediction.y[:, 0] == pytest.approx(2 * prediction.x[:, 0])
    assert prediction.u[0] == pytest.approx(trace.u[2])
    assert 2 * trace.moves[5].x[0] == pytest.approx(trace.y[5, 0])


@pytest.mark.parametrize("name", ["integrator", "unstable", "spare input", "spare output"])
def test_other_units_give_the_same_loop(name):
    config, per_u, per_y, per_s = PLANTS[name], 1e4, 1e-5, 100
    channels = [
        each
        | {"gain": each["gain"] * per_y / per_u / (per_s if "integrator" in each else 1)}
        | {key: np.multiply(each[key], per_s) for key in {"lags", "leads", "dead_time"} & {*each}}
        for each in config["plant"]["channels"]
    ]
    other = loop({"channels": channels, "dt": per_s}, {"u_min": -per_u, "u_max": per_u})
    first = run(config, {"y": {"y": 0.3}}, 60, loads={20: {"u": 0.1}})
    second = run(other, {"y": {"y": 0.3 * per_y}}, 60, loads={20: {"u": 0.1 * per_u}})
    assert second.u / per_u == pytest.approx(first.u, abs=1e-5)


@pytest.mark.parametrize(
    "config",
    [
        PLANTS["column"],
        PLANTS["resonance"],
        PLANTS["lag"] | {"controller": {"kind": "periodic", "period": 5, "N": 4, "deadline": 60}},
        loop(matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.1, C=[[1, 0]])),
        loop(matrices([[-1]], [[1, 1]], C=[[1]]), R=0, Rdu=1),
    ],
)
@pytest.mark.filterwarnings("ignore:controller.R is zero")
def test_pasting_what_was_chosen_changes_no_move(config):
    loaded = mpctrack.load(config)
    pasted = config | {key: config.get(key, {}) | keys for key, keys in loaded.chosen.items()}
    reference, loads = {"y": [0.5] * len(loaded.plant.outputs)}, {10: {loaded.plant.inputs[0]: 0.1}}
    first, second = (run(each, reference, 30, loads=loads) for each in (config, pasted))
    assert np.array_equal(first.u, second.u)
    assert not mpctrack.load(pasted).chosen


@pytest.mark.parametrize(("key", "values"), [("Rdu", (100, 1, 0.01)), ("Qy", (1e-4, 0.01, 1))])
def test_a_lone_weight_has_its_effect(key, values):
    configs = (loop([channel(2, [10], 2.5)], **{key: value}) for value in values)
    calm, middle, bold = (run(config, {"y": [0.1]}, 1).u[0, 0] for config in configs)
    assert 0 < 1.5 * calm < middle < bold / 1.5


def unstated(config):
    tuning = config["controller"]
    return config | {
        "controller": {key: tuning[key] for key in tuning.keys() - {"kind", "terminal"}}
    }


@pytest.mark.parametrize(
    "config",
    [
        loop(matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.1)),
        loop(matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.2), T=0.02, S=0.02),
        loop(matrices([[0, 1], [-1, -0.2]], [[0], [1]], dt=0.1)),
        loop(matrices([[-0.1]], [[0.1]])),
        *(unstated(example(name)) for name in ("cessna_citation", "crazyflie", "afti16")),
    ],
)
def test_a_loop_that_works_with_the_equality_keeps_it_in_silence(config):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loaded = mpctrack.load(config)
    assert (loaded.tuning.terminal, loaded.tuning.kind, loaded.chosen) == ("equality", "hmpc", {})


def test_a_crippled_loop_that_names_its_kind_keeps_its_law_and_is_told_the_remedy():
    with pytest.warns(mpctrack.ConfigWarning, match='set controller.terminal = "lqr"'):
        assert mpctrack.load(heater(kind="mpct")).tuning.terminal == "equality"


def test_set_up_uses_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    def watched(function):
        return lambda *arguments: seen.append(threads()) or function(*arguments)

    seen = []
    monkeypatch.setattr(regulator, "_solve", watched(regulator._solve))
    monkeypatch.setattr(design, "Problem", watched(design.Problem))
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        controller(PLANTS["lag"])
        assert threads() == before
    assert set().union(*seen) == {1}
