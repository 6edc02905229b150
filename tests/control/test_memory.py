"""A loop's memory, as it goes to a solver process, a recording or the loop's successor."""

import json
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.reference.aiming import aim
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
