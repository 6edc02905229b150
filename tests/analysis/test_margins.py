"""The margins, against the real controller in closed loop with the simulator's plant."""

import copy

import numpy as np
import pytest

import mpctrack
from mpctrack.analysis.margins import Stability
from mpctrack.control.design import Design
from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT, controller

NEAR = 0.06  # how far to either side of an edge the loop is tried

CART = {"dt": 0.1, "continuous": True, "A": [[0, 1], [0, 0]], "B": [[0], [1]]}
UNSTABLE = CART | {"A": [[0, 1], [4, 0]]}
LAGS = {
    "dt": 1,
    "channels": [
        {"input": "a", "output": "y1", "gain": 2, "lags": [10], "dead_time": 2.5},
        {"input": "b", "output": "y1", "gain": 1, "lags": [8], "dead_time": 1},
        {"input": "b", "output": "y2", "gain": -1, "lags": [6, 2], "dead_time": 3},
    ],
}
LOAD = {"C": [[1, 0]], "Bd": [[0], [1]], "measurement_std": 0.01, "disturbance_std": 0.1}
CHAPTER = {"Q": [10, 1], "R": 0.1, "N": 5, "terminal": "equality"}
LOOPS = {
    "standard": (UNSTABLE, CHAPTER | {"kind": "standard"}, None),
    "mpct with a load": (CART, CHAPTER | {"kind": "mpct"}, LOAD),
    "hmpc with a delay": (UNSTABLE, CHAPTER | {"kind": "hmpc", "w": 0.4, "delay": 1}, None),
    "periodic": (CART, CHAPTER | {"kind": "periodic", "period": 6, "terminal": "lqr"}, LOAD),
    "channels": (LAGS, {"N": 8, "lookahead": 30}, None),
    "state and outputs": (CART | {"C": [[1, 0]], "dead_time": 0.25}, {"N": 8}, None),
}


def grows(config, reference, gain=1.0, stretch=1.0, late=0.0):
    """Whether the answer to a small knock does. `gain` may be a list, by input."""
    true = copy.deepcopy(config)
    plant = true["plant"]
    for channel in plant.get("channels", []):
        channel["gain"] *= np.broadcast_to(gain, 2)["ab".index(channel["input"])]
        channel["dead_time"] = stretch * channel["dead_time"] + late
    if "B" in plant:
        plant["B"] = gain * np.array(plant["B"])
        plant["dead_time"] = stretch * plant.get("dead_time", 0) + late
    control, rig, moves = controller(config, reference), Rig(linear_plant(true)), []
    for k in range(400):
        moves.append(control.step(**{"x" if rig.plant.full_state else "y": rig.measure()}).u)
        rig.advance(moves[-1] + 1e-6 * (k == 0))
        if abs(moves[-1]).max() > 1:
            return True
    return np.abs(moves[300:]).max() > np.abs(moves[100:200]).max() > 1e-13


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_is_stable_just_inside_each_margin_and_unstable_just_outside(name):
    plant, tuning, estimator = LOOPS[name]
    config = {"plant": plant, "controller": tuning | {"deadline": PATIENT}}
    loaded = mpctrack.load(config | ({"estimator": estimator} if estimator else {}))
    config = {k: loaded.document.get(k, {}) | loaded.chosen.get(k, {}) for k in config}
    config |= {"estimator": e} if (e := estimator or loaded.chosen.get("estimator")) else {}
    reference = loaded.plant.at_rest if loaded.plant.outputs else {"x": {"x1": 0}}
    loop = Stability(Design(loaded), reference)
    (less, more), extra = loop.gain(), loop.extra_dead_time()
    assert more.found
    assert extra.found
    edges = [("gain", more.value, 1), ("late", extra.value, 1)]
    edges += [("gain", less.value, -1)] if plant is UNSTABLE else []
    edges += [("stretch", factors[1].value, 1)] if (factors := loop.dead_time()) else []
    for key, value, outwards in edges:
        assert not grows(config, reference, **{key: value * (1 - outwards * NEAR)}), key
        assert grows(config, reference, **{key: value * (1 + outwards * NEAR)}), key
    if plant is LAGS:
        alone = loop.gains_alone()["a"][1].value
        assert not grows(config, reference, [alone * (1 - NEAR), 1])
        assert grows(config, reference, [alone * (1 + NEAR), 1])


def test_with_more_outputs_than_inputs_the_margin_holds_whichever_is_named():
    links = [
        {"input": "a", "output": "y1", "gain": 2, "lags": [4], "dead_time": 2},
        {"input": "a", "output": "y2", "gain": 1, "lags": [30, 8], "dead_time": 5},
    ]
    config = {"plant": {"dt": 1, "channels": links}, "controller": {"deadline": PATIENT}}
    design, references = Design(mpctrack.load(config)), [{"y": {y: 0}} for y in ("y1", "y2")]
    one, other = (Stability(design, reference).gain()[1].value for reference in references)
    assert one == other
    assert not any(grows(config, reference, one * (1 - NEAR)) for reference in references)
