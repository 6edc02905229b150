"""A chosen weight counts only while the reference asks for its signal."""

import numpy as np
import pytest

import mpctrack
from tests.support.rigs import Closed, channels

HEATER = {"u_min": 0, "u_max": 100}


def room(*outputs, **controller):
    lags = {"T": 10, "wall": 500}
    links = [("u", name, {"gain": 1, "lags": [lags[name]]}) for name in outputs]
    weights = {"Qy": [1e-3] * len(outputs), "Rdu": 1e-3, "R": 1e-5, "N": 20}
    weights |= {"Ty": 1, "S": 1e-2} | controller
    return channels(*links, inputs=["u"], outputs=list(outputs), limits=HEATER, controller=weights)


def step_of(config, **others):
    loop = Closed(config)
    loop.aim({"y": {"T": 10, **others}})
    return loop.run(80).y[:, 0]


def test_an_output_that_is_not_asked_for_changes_no_move():
    beside = step_of(room("T", "wall", on_request=["T", "wall"]))
    assert beside == pytest.approx(step_of(room("T")), abs=0.02)


def test_a_written_weight_counts_whatever_is_asked_for():
    assert step_of(room("T", "wall")).max() > 12


def test_naming_other_outputs_does_not_bump_a_plant_at_rest():
    links = [(u, y, {"gain": 1 + (u == y.lower()), "lags": [8]}) for u in "ab" for y in "AB"]
    limits, loads = {"u_min": -50, "u_max": 50}, {0: {"a": 2}}
    config = channels(*links[:3], inputs=["a", "b"], outputs=["A", "B"], limits=limits)
    config["controller"] |= {"on_request": ["A", "B"]}
    loop = Closed(config, loads=loads)
    loop.aim({"y": {"A": 5}})
    before = loop.run(400)
    loop.aim({"y": {"A": 5, "B": before.y[-1, 1]}})
    assert abs(loop.run(30).u - before.u[-1]).max() < 1e-3
    loop.aim({"y": {"A": 5}})
    assert abs(loop.run(30).u - before.u[-1]).max() < 1e-3


def test_a_state_with_no_weight_of_its_own_is_still_reached():
    plant = {"dt": 1, "A": np.eye(2), "B": np.eye(2), "C": [[1, 1], [1, -1]]}
    config = {"plant": plant, "limits": {"u_min": -1, "u_max": 1}}
    config["controller"] = {"Qy": 1, "Rdu": 1, "on_request": ["y1", "y2"], "deadline": 60}
    loop = Closed(config)
    loop.aim({"x": {"x1": 3}})
    assert loop.run(40).x[-1, 0] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("leak", [0, 0.01])
def test_a_tank_that_is_only_filled_fills_and_stops(leak):
    link = ("feed", "level", {"gain": 0.1, "integrator": True})
    limits = {"u_min": 0, "u_max": 10}  # a fitted model may have a leak that the tank has not
    config = channels(link, inputs=["feed"], outputs=["level"], limits=limits, u_op=[leak])
    controller = mpctrack.Controller(config | {"estimator": {"measurement_std": 0.05}})
    assert controller.set_reference({"y": {"level": 40}}).admissible
    level, noise = 0.0, np.random.default_rng(0).normal(0, 0.05, 400)
    for error in noise:
        move = controller.step(y=[level + error])
        assert (move.status, move.alarms) == ("optimal", ())
        level += 0.1 * move.u[0]
    assert level == pytest.approx(40, abs=0.3)
