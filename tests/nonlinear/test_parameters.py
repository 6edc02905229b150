"""Definitions that are estimated online, and look-up tables."""

import numpy as np
import pytest

from mpctrack import ConfigError, ConfigWarning, Controller, load
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from tests.support.equations import TANK, varied

CART = {
    "plant": {
        "dt": 0.05,
        "inputs": ["force"],
        "definitions": {
            "drag": 0.4,
            "mass": 1,
            "gain": 1,
            "unused": 2,
            "wind": "drag * v * abs(v)",
        },
        "derivatives": {"p": "v", "v": "(gain * force - wind) / mass"},
    },
    "limits": {"u_min": -5, "u_max": 5},
    "estimator": {"measurement_std": 0.02, "parameters": {"drag": 0.2}},
    "controller": {"N": 20, "Q": [10, 1], "R": 0.1},
}
VALVE = {"x": [0, 0.3, 0.8], "y": [0.1, 0.2, 0.9]}


def defined(document, **values):
    return varied(document, plant={"definitions": document["plant"]["definitions"] | values})


def shuttle(loop):
    for goal in (4, -4, 4):
        loop.controller.set_reference({"x": {"p": goal}})
        run = loop.run(80)
    return run.moves[-1]


@pytest.mark.parametrize(("drag", "outputs"), [(0.6, None), (0.2, ["p"]), (0.8, ["p"])])
def test_a_drag_that_is_far_off_is_found_under_noise(closed, drag, outputs):
    document = varied(CART, plant={"outputs": outputs})
    move = shuttle(closed(document, None, defined(document, drag=drag), noise=0.02))
    assert move.parameters == pytest.approx({"drag": drag}, rel=0.05)
    assert len(move.disturbance) == len(load(document).sensors.disturbances)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (varied(CART, controller={"N": 12, "Q": [1, 1]}), {"drag": 0.6}),
        (
            varied(CART, estimator={"parameters": {"mass": 0.1, "drag": 1}}),
            {"mass": 1, "drag": 0.6},
        ),
        (defined(CART, drag=0.9), {"drag": 0.9}),
    ],
    ids=["tuning", "one more", "restated"],
)
def test_an_estimate_outlasts_a_change_of_config_unless_it_is_restated(closed, changed, expected):
    loop = closed(CART, None, defined(CART, drag=0.6), noise=0.02)
    shuttle(loop)
    new = Loop(*aim(Design(load(changed)), {"x": {"p": 4}}))
    new.take_over(loop.loop)
    move = new.step(y=loop.rig.measure())
    assert move.parameters == pytest.approx(expected, rel=0.05)
    assert move.x == pytest.approx(loop.rig.x, abs=0.05)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("drat", "did you mean 'drag'"),
        ("wind", "only a number"),
        ("unused", "no effect on anything"),
    ],
)
def test_a_parameter_that_cannot_be_estimated_is_refused_by_name(name, words):
    with pytest.raises(ConfigError, match=words) as caught:
        load(varied(CART, estimator={"parameters": {name: 1}}))
    assert caught.value.field == f"estimator.parameters.{name}"


def test_parameters_that_show_only_as_ratios_are_warned_of():
    with pytest.warns(ConfigWarning, match="cannot tell drag, mass, gain"):
        load(varied(CART, estimator={"parameters": {"drag": 0.2, "mass": 0.2, "gain": 0.2}}))


def test_a_table_is_joined_by_lines_and_holds_its_ends():
    plant = {
        "tables": {"valve": VALVE},
        "definitions": {"read": "valve(h - 1)"},
        "outputs": ["read"],
    }
    controller = Controller(load(varied(TANK, plant=plant | {"x_op": 1.44, "u_op": 0.6})))
    levels = np.array([0.5, 1, 1.1, 1.3, 1.7, 1.8, 3])
    found = [controller.step([h], k=0).y[0] for h in levels]
    assert found == pytest.approx(np.interp(levels - 1, *VALVE.values()), abs=1e-6)


def test_a_loop_steers_through_the_corner_of_a_table_from_a_file(closed, tmp_path):
    (file := tmp_path / "valve.csv").write_text("opening;flow\n0;0,1\n0,3;0,2\n0,8;0,9\n")
    plant = {"tables": {"valve": str(file)}, "derivatives": {"h": "(valve(q) - sqrt(h) / 2) / 5"}}
    run = closed(varied(TANK, plant=plant), {"x": [0.09]}).run(80)
    assert [*run.x[-1], *run.u[-1]] == pytest.approx([0.09, 0.15], abs=1e-3)


@pytest.mark.parametrize(
    ("tables", "field", "words"),
    [
        ({"valve": VALVE | {"x": [0, 0.8, 0.3]}}, "valve.x", "entry 3 is 0.3, after 0.8"),
        ({"valve": VALVE | {"x": [0, 0, 1]}}, "valve.x", "not in order"),
        ({"valve": VALVE | {"y": [1, 2]}}, "valve.y", "2 values, but x has 3"),
        ({"valve": {"x": [1], "y": [1]}}, "valve", "at least two"),
        ({"sin": VALVE}, "sin", "built-in function"),
    ],
)
def test_a_faulty_table_is_refused_by_name(tables, field, words):
    with pytest.raises(ConfigError, match=words) as caught:
        load(varied(TANK, plant={"tables": tables}))
    assert caught.value.field == f"plant.tables.{field}"
