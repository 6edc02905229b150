"""Plants as channels, as matrices with outputs, and as objects; and those that are refused."""

import control as ct
import numpy as np
import pytest
from scipy import signal

import mpctrack
from plant_sim import Rig, linear_plant
from tests.support.processes import channel, loop, matrices, run

LAG = [channel(2, [10], 3)]
CART = matrices([[0, 1], [0, 0]], [[0], [1]], dt=0.1)


def response(config, samples=30):
    """Of the product's sampled model, to a unit step of every source."""
    model = mpctrack.load(config).plant.model
    x, outputs = np.zeros(len(model.A)), []
    for k in range(samples):
        window = 1.0 * (model.ages <= k)
        outputs.append(model.C @ x + model.D @ window)
        x = model.A @ x + model.B @ window
    return np.array(outputs)


@pytest.mark.parametrize("dead_time", [0, 0.3, 4, 7.75])
def test_a_channel_is_sampled_exactly(dead_time):
    t = np.maximum(np.arange(30) - dead_time, 0)
    expected = np.where(t > 0, 2 * (1 - (1 + 3 / 10) * np.exp(-t / 10)), 0)
    assert response(loop([channel(2, [10], dead_time, leads=[-3])]))[:, 0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "channels",
    [
        [channel(1, [], 1.5, integrator=True), channel(-2, [4], 4, "b", integrator=True)],
        [channel(1, [], 2, integrator=True), channel(3, [2], 0.5, output="z", integrator=True)],
        [channel(1, [-9, 2], 0.4), channel(2, [-9], 2, "b"), channel(1, [], 1, "b", "z")],
    ],
)
def test_channels_that_share_a_lasting_pole_move_as_the_simulators(channels):
    rig, expected = Rig(linear_plant(loop(channels))), []
    for _ in range(30):
        expected.append(rig.y)
        rig.advance(np.ones(len(rig.plant.inputs)))
    assert response(loop(channels)) == pytest.approx(np.array(expected))


_POLE = np.exp(-0.1)


@pytest.mark.parametrize(
    "table",
    [
        {"model": ct.tf([2], [10, 1]), "dead_time": 3},
        {"model": ct.c2d(ct.tf([2], [10, 1]), 1), "dead_time": 3},
        {"model": ct.tf([2 - 2 * _POLE], [1, -_POLE, 0, 0, 0], 1)},
        {"model": ct.ss(-0.1, 0.1, 2, 0), "dead_time": 3},
        {"model": signal.lti([2], [10, 1]), "dead_time": 3},
        {"model": signal.ZerosPolesGain([], [-0.1], 0.2), "dead_time": [3]},
        {"model": signal.dlti([2 - 2 * _POLE], [1, -_POLE], dt=1), "dead_time": 3},
    ],
)
def test_an_object_is_the_same_plant_as_its_channel(table):
    assert response(loop(table)) == pytest.approx(response(loop(LAG)))


@pytest.mark.parametrize(
    "model",
    [
        ct.tf([[[1], [2]]], [[[5, 1], [5, 1]]], inputs=["feed", "u"]),
        ct.ss(-0.2, [[0.2, 0.4]], 1, 0, inputs=["feed", "u"]),
        signal.StateSpace(-0.2, [[0.4, 0.2]], 1, [[0, 0]]),
    ],
)
def test_an_objects_input_may_be_a_measured_disturbance(model):
    config = mpctrack.load(loop({"model": model, "measured": ["feed"]})).document
    trace = run(config, {"y": [1]}, 40, measured={5: {"feed": 0.4}})
    assert [*trace.y[-1], *trace.u[-1]] == pytest.approx([1, 0.3])


def test_a_discrete_object_with_a_zero_entry_works_in_the_simulator():
    model = ct.tf([[[0.2], [0]], [[0.1], [0.3]]], [[[1, -0.9], [1]], [[1, -0.5], [1, -0.7]]], 1)
    config = mpctrack.load(loop({"model": model, "dead_time": 1.5})).document
    assert run(config, {"y": [1, 0.5]}, 40).y[-1] == pytest.approx([1, 0.5], abs=1e-5)


def test_a_state_space_objects_outputs_count_once_a_reference_names_them():
    control = mpctrack.Controller(mpctrack.load(ct.ss(1 / 3, 2 / 3, 2 / 3, 1 / 3, 1)))
    assert control.set_reference({"y": [1]}).reachable.u == pytest.approx([1])


@pytest.mark.parametrize(
    ("config", "field", "words"),
    [
        (loop([channel(1, [2], leads=[1, 3])]), "plant.channels", "improper.*add a lag"),
        (loop({"model": ct.tf([1, 1, 1], [1, 1])}), "plant.channels", "improper"),
        (loop({"model": ct.frd([1, 2], [1, 2])}), "plant.model", "convert it"),
        (loop({"channels": LAG, "inputs": ["uu"]}), "plant.channels", "'u' is not known"),
        (loop({"channels": LAG, "outputs": ["y", "z"]}), "plant.outputs", "'z'.*in no channel"),
        (loop(LAG + LAG), "plant.channels", "repeats channel 1"),
        (loop([channel(0, [3])]), "plant.channels", "gain of zero"),
        (loop([channel(1, [3], 301)]), "plant.channels", "limit is 300.*raise dt to 1.01"),
        (loop([channel(1, [-2], 50)]), "plant.channels", "no controller can hold"),
        (loop([channel(1, num=1, den=[1, 0, 4 * np.pi**2])]), None, "not stabilisable|detectable"),
        (loop(CART, Q=[0, 1]), "controller.Q", "hides x1.*give that a weight"),
        (loop({"A": np.diag([1.1, 0.5]), "B": [1, 1], "C": [0, 1]}), "controller.Qy", "hides x1"),
        (loop(CART, T=0), "controller.T", "could settle at any"),
        (loop(LAG, Ty=0, S=0), "controller.Ty", "could settle at any"),
        (loop({"A": -0.5, "B": 1, "dead_time": 0.5}), "plant.dead_time", "round it"),
        # What has no meaning for this plant is never just ignored.
        (loop({"channels": LAG, "D": 1}), "plant.D", "remove one"),
        (loop({"channels": LAG, "dead_time": 1}), "plant.dead_time", "in each channel"),
        (loop([channel(1, [2], num=1, den=[1, 1])]), "plant.channels", "in one way"),
        (loop(CART | {"D": 1}), "plant.D", "give C"),
        (loop(CART | {"y_op": 1}), "plant.y_op", "has none"),
        (loop(CART | {"v_op": 1}), "plant.v_op", "has none"),
        (loop(CART | {"measured": ["feed"]}), "plant.measured", "give Bv or Dv"),
        (loop(CART | {"units": {"x3": "m"}}), "plant.units.x3", "not a known signal"),
        (loop(CART, {"y_max": 1}), "limits.y_max", "has none"),
        (loop(CART, Qy=1), "controller.Qy", "give C"),
        (loop(LAG, {"x_max": 1}), "limits.x_max", "has none"),
        (loop(LAG, Q=1), "controller.Q", "use Qy"),
        (loop(LAG, terminal="equality", lookahead=9), "controller.lookahead", "remove one"),
        (loop(LAG) | {"estimator": {"Bd": 1}}, "estimator.Bd", "channels have none"),
        (loop(LAG) | {"estimator": {"y_op": 1}}, "estimator.y_op", "move it"),
        (loop(LAG) | {"robust": {"w_max": 1}}, "robust", "as matrices"),
        # Hints.
        (loop(LAG, outputs=["y"]), "controller.outputs", r"belongs in \[plant\]"),
        (loop(LAG) | {"estimator": {"D": 1}}, "estimator.D", r"belongs in \[plant\]"),
        (loop(LAG, Nc=3), "controller.Nc", "no control horizon"),
        (loop(LAG, Rd=3), "controller.Rd", "did you mean 'Rdu'"),
        (loop([channel(1, tau=3)]), "plant.channels", "did you mean 'lags'"),
    ],
)
def test_a_refusal_gives_the_key_and_the_remedy(config, field, words):
    with pytest.raises(mpctrack.ConfigError, match=words) as refusal:
        mpctrack.load(config)
    assert refusal.value.field == (field or "plant.channels")
