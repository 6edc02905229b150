"""Plants with no stabilisable steady state, on default tuning."""

import numpy as np
import pytest

from mpctrack import ConfigError, load
from tests.support.equations import CART_POLE, FED_BATCH, UNICYCLE, varied

ANGLE = 2 * np.pi * np.arange(251) / 250
EIGHT = np.column_stack([1.5 * np.sin(ANGLE), 0.75 * np.sin(2 * ANGLE)])
CAR = {
    "plant": {
        "dt": 0.05,
        "inputs": ["steering", "push"],
        "outputs": ["x", "y"],
        "x_op": [0, 0, 0, 0, 12],
        "trim": ["v"],
        "derivatives": {
            "x": "v * cos(heading)",
            "y": "v * sin(heading)",
            "heading": "v * tan(wheels) / 2.6",
            "wheels": "steering",
            "v": "push",
        },
    },
    "limits": {"u_min": [-0.4, -4], "u_max": [0.4, 2]},
}


@pytest.mark.parametrize(
    ("heading", "joined"),
    [(np.pi / 4, 0), (9 * np.pi / 4, 0), (5 * np.pi / 4, 0), (0, 50), (2, 80)],
)
def test_a_unicycle_follows_a_figure_of_eight_whichever_way_it_faces(closed, heading, joined):
    path = {"kind": "path", "x": dict(zip("xy", EIGHT.T.tolist(), strict=True))}
    loop = closed(UNICYCLE, path, start=[0, 0, heading])
    errors = np.linalg.norm(loop.run(250).x[:, :2] - EIGHT[1:], axis=1)
    assert loop.target.admissible
    assert errors[joined:].max() < 0.02


@pytest.mark.parametrize(
    "goal", [{"x": 0, "y": 1}, {"x": 0, "y": 0.05}, {"x": 3, "y": -4, "heading": 0}]
)
def test_a_unicycle_drives_to_a_point_beside_it_and_stops(closed, goal):
    run = closed(UNICYCLE, {"x": goal}).run(200)
    assert run.x[-1, : len(goal)] == pytest.approx(list(goal.values()), abs=0.01)
    assert run.u[-1] == pytest.approx(0, abs=0.01)
    assert "fallback" not in run.statuses


def test_a_unicycle_whose_heading_counts_goes_round_for_ever(closed):
    circle = {"kind": "harmonic", "w": 0.07, "center": {"x": {"y": 1}}}
    circle |= {"sin": {"x": {"x": 1}}, "cos": {"x": {"y": -1}}}
    run = closed(varied(UNICYCLE, controller={"Q": [10, 10, 1], "R": 0.1}), circle).run(300)
    assert run.x[-1] == pytest.approx([np.sin(21), 1 - np.cos(21), 21], abs=0.005)


def test_a_car_that_is_trimmed_at_speed_changes_lane(closed):
    t = 0.05 * np.arange(161)
    lanes = np.column_stack([12 * t, 1.75 * (1 + np.tanh(t - 4))])
    run = closed(CAR, {"kind": "path", "y": lanes.tolist()}).run(160)
    assert run.y == pytest.approx(lanes[1:], abs=0.03)


@pytest.mark.parametrize(("growth", "error"), [(0.02, 1e-3), (0.021, 0.06)])
def test_a_fed_batch_follows_a_profile_from_its_stated_start(closed, growth, error):
    true = varied(
        FED_BATCH, plant={"definitions": {"growth": f"{growth} * S / (0.05 + S + S^2 / 5)"}}
    )
    profile = {"kind": "path", "t": [0, 50, 100], "x": {"S": [0.5, 0.8, 0.4]}}
    loop = closed(FED_BATCH, profile, true)
    assert loop.target.admissible
    assert loop.target.reachable.x[0] == pytest.approx([1, 0.5, 120])
    asked = np.interp(np.arange(1, 101), profile["t"], profile["x"]["S"])
    assert loop.run(100).x[:, 1] == pytest.approx(asked, abs=error)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (varied(UNICYCLE, controller={"nonlinear": False}), "not stabilisable"),
        (varied(CART_POLE, plant={"x_op": [0, 0, 0.1, 0], "trim": ["angle"]}), "no equilibrium"),
    ],
)
def test_a_linearised_robot_and_a_wrong_trim_are_still_refused(document, words):
    with pytest.raises(ConfigError, match=words):
        load(document)
