"""Textbook plants with roots at zero, folds and several rests for one output."""

import numpy as np
import pytest

from tests.support.equations import TANK, VAN_DE_VUSSE, varied

# A chemostat with Haldane's kinetics. The flow has no gain where the biomass is greatest.
CHEMOSTAT = {
    "plant": {
        "dt": 900,
        "derivatives": {"X": "(mu - D) * X / 3600", "S": "(D * (4 - S) - mu * X / 0.4) / 3600"},
        "definitions": {"mu": "0.53 * S / (0.12 + S + 0.4545 * S^2)"},
        "inputs": ["D"],
        "outputs": ["X"],
        "x_op": [1.53, 0.175],
        "u_op": [0.3],
    },
    "limits": {"u_min": 0.02, "u_max": 0.6, "x_min": 0},
    "estimator": {"measurement_std": 0.004},
}
# Johansson's four tanks, in cm. The upper two are not measured, and run dry when the pumps stop.
DRAINING = {
    "plant": {
        "dt": 5,
        "derivatives": {
            "h1": "(0.071 * (q3 - q1) + 0.7 * 3.33 * a) / 28",
            "h2": "(0.057 * (q4 - q2) + 0.6 * 3.35 * b) / 32",
            "h3": "(0.4 * 3.35 * b - 0.071 * q3) / 28",
            "h4": "(0.3 * 3.33 * a - 0.057 * q4) / 32",
        },
        "definitions": {f"q{i}": f"sqrt(1962 * max(h{i}, 0))" for i in range(1, 5)},
        "inputs": ["a", "b"],
        "outputs": ["h1", "h2"],
        "x_op": [12, 12, 1.8, 1.4],
        "u_op": [3, 3],
    },
    "limits": {"u_min": 0, "u_max": 10, "x_min": 0, "x_max": 20},
    "estimator": {"measurement_std": 0.03},
}


def test_a_reference_that_sticks_behind_a_peak_is_drawn_over_it(closed):
    run = closed(
        varied(VAN_DE_VUSSE, controller={"defaults": "0.2"}), {"y": [1.0]}, start=[10, 0]
    ).run(150)
    assert run.u[30] == pytest.approx(200, abs=1)
    assert (run.y[-1], run.alarms) == (pytest.approx(1.0, abs=1e-3), set())


def test_a_plant_that_is_far_slower_than_its_horizon_is_not_taken_for_stuck(closed):
    slow = {"derivatives": {"h": "(q - 0.5 * sqrt(h)) / 1000"}, "outputs": ["h"]}
    run = closed(varied(TANK, plant=slow, controller={"Q": None, "R": None}), {"y": [3]}).run(200)
    assert run.u[5:] == pytest.approx(1, abs=1e-3)
    assert not run.alarms


@pytest.mark.parametrize("seed", range(3))
def test_the_filter_survives_tanks_that_run_dry(closed, seed):
    run = closed(DRAINING, {"y": [3, 3]}, noise=0.03, seed=seed).run(50)
    assert run.x.max() < 13
    assert abs(np.array([move.x for move in run.moves])).max() < 20


def test_a_rest_at_which_the_input_has_no_gain_still_gets_its_moves(closed):
    rates = CHEMOSTAT["plant"]["derivatives"].items()
    faster = {key: rate.replace("D", "(1.15 * D - 0.045)") for key, rate in rates}
    true = varied(CHEMOSTAT, plant={"derivatives": faster})
    run = closed(CHEMOSTAT, {"y": [1.7]}, true, noise=0.004).run(400)
    assert run.statuses == {"optimal"}
    assert run.y[-1] == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize(
    ("document", "junk"),
    [(CHEMOSTAT, 0), (varied(VAN_DE_VUSSE, estimator={"measurement_std": 0.003}), -9999)],
    ids=["chemostat", "van de Vusse"],
)
def test_a_wrong_first_reading_leaves_no_trace(closed, document, junk):
    loop = closed(document, {"y": [1.2]}, noise=0.003)
    loop.step([junk])
    run = loop.run(120)
    assert run.y[-1] == pytest.approx(1.2, abs=0.02)
    assert not run.moves[-1].alarms
