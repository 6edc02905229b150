"""A loop's memory, as it goes to a solver process, a recording or the loop's successor."""

import json
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.daemon.worker.catch_up import caught_up
from mpctrack_client.wire import Request, Sample
from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT
from tests.support.rigs import channels

TANKS = Path(__file__).parents[2] / "examples" / "two_tanks.toml"
OVEN = channels(
    ("power", "T", {"gain": 0.7, "lags": [9], "dead_time": 2.5}),
    inputs=["power"],
    outputs=["T"],
    limits={"u_min": 0, "u_max": 100},
    u_op=[33.3],
    y_op=[21.1],
)


def loop_of(source, reference, **tuning):
    document = mpctrack.load(source).document
    tuning = document.get("controller", {}) | {"deadline": PATIENT} | tuning
    return Loop(*aim(Design(mpctrack.load(document | {"controller": tuning})), reference))


def readings(loop):
    """Noisy ones, of a plant that takes each of the loop's moves."""
    config, rng = loop.design.config, np.random.default_rng(0)
    rig = Rig(linear_plant(config.document))
    while True:
        y = rig.measure() + rng.normal(0, config.sensors.measurement_std)
        move = loop.step(y=y)
        yield y, move
        rig.advance(move.u)


@pytest.mark.parametrize(
    ("source", "reference"),
    [
        ("ball-camera", {"x": {"p1": 0.5}}),
        (TANKS, {"x": {"lower_level": 0.3}, "ramp": {"lower_level": 1e-3}}),
        (TANKS, {"x": {"lower_level": {"min": 0.3, "max": 0.33}}}),
        (TANKS, {"kind": "path", "t": [0, 60], "x": {"lower_level": [0.25, 0.3]}}),
        (OVEN, {"y": [45]}),
    ],
)
def test_a_loop_that_carries_on_from_a_memory_differs_in_no_bit(source, reference):
    """An interior-point method turns the last bit into 1e-9, which a replay would report."""
    steady, restored = (loop_of(source, reference, solver="clarabel") for _ in range(2))
    for _, (y, move) in zip(range(20), readings(steady), strict=False):
        np.testing.assert_array_equal(restored.step(y=y).plan, move.plan)
        restored.restore(json.loads(json.dumps(restored.memory())))


def test_the_estimate_survives_a_change_of_internal_units():
    reference = {"x": {"lower_level": 0.3}}
    old = loop_of(TANKS, reference)
    document = mpctrack.load(TANKS).document
    new = loop_of(document | {"limits": document["limits"] | {"x_max": [2, 3]}}, reference)
    assert old.memory()["filter"]["unit"] != new.memory()["filter"]["unit"]
    run = readings(old)
    for _ in range(30):
        next(run)
    new.restore(old.memory())
    y, move = next(run)
    np.testing.assert_allclose(new.step(y=y).x, move.x, atol=1e-3)


def heater(u_op=10, y_op=28, **link):
    link = {"gain": 0.8, "lags": [10], "dead_time": 2} | link
    limits = {"u_min": 0, "u_max": 100}
    return channels(
        ("u", "y", link), inputs=["u"], outputs=["y"], limits=limits, u_op=[u_op], y_op=[y_op]
    )


def level(**link):
    return heater(50, 50, **{"gain": 0.02, "integrator": True, "lags": [8]} | link)


def lag(u_op=10, x_op=28, gain=0.8, **tables):
    plant = {"dt": 1, "A": 0.9, "B": 0.1 * gain, "C": 1, "inputs": ["u"], "outputs": ["y"]}
    limits = {"u_min": 0, "u_max": 100}
    return {"plant": plant | {"u_op": u_op, "x_op": x_op}, "limits": limits} | tables


def steered(loop, rig, samples, **first):
    moves = []
    for _ in range(samples):
        moves.append(loop.step(**{"x" if rig.plant.full_state else "y": rig.measure()}, **first))
        rig.advance(moves[-1].u)
        first = {}
    assert not moves[-1].alarms
    return np.array([move.u[0] for move in moves])


def resting_under_a_load(config):
    loop, rig = loop_of(config, {"y": [60]}), Rig(linear_plant(config), loads={0: {"u": -15}})
    return loop, rig, steered(loop, rig, 600)[-1]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (heater(), heater(50, 60)),
        (heater(), heater(y_op=33)),
        (heater(), heater(gain=1, dead_time=4.5)),
        (heater(), heater(lags=[9, 2])),
        (level(), level(lags=[8, 0.5])),
        (level(), level(gain=0.03)),
        (lag(), lag(50, 60)),
        (lag(estimator={}), lag(50, 60, 1.1, estimator={})),
    ],
)
def test_another_model_of_a_plant_at_rest_takes_over_with_no_bump(before, after):
    old, rig, rest = resting_under_a_load(before)
    new = loop_of(after, {"y": [60]})
    new.take_over(old)
    assert steered(new, rig, 60) == pytest.approx(rest, abs=0.01)


@pytest.mark.parametrize("config", [heater(), level(), lag()])
def test_a_plant_under_a_load_is_caught_up_with_from_its_past_with_little_bump(config):
    _, rig, rest = resting_under_a_load(config)
    loop, seen = loop_of(config, {"y": [60]}), {"x" if rig.plant.full_state else "y": [60.0]}
    past = [Sample(**seen, applied=[rest])] * 38
    loop.restore(caught_up(loop, Request(k=600, **seen, past=past), -1))
    assert steered(loop, rig, 60, applied=[rest]) == pytest.approx(rest, abs=0.5)
