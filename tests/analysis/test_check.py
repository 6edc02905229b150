import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from mpctrack.simulation.scenario import Scenario
from tests.support.plants import example
from tests.support.simulated import simulated

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_report_on_the_ball_has_its_known_facts(report):
    text = report("ball")
    for fact in (
        "controllability index 4; N = 8 is long enough",
        "1.0000 1.0000 marginal 8 times",
        "p1 -0.2999 to 0.2999",
        "v2 0 m/s only",
        f"variables {8 * 10 + 3 * 10}",
        "solver active-set (chosen by auto)",
        "relaxed",
        "Recommended: keep w = 0.3254",
    ):
        assert fact in text


def test_poles_are_those_of_the_sampled_plant(report):
    A = [[0, 2, 0], [-2, 0, 0], [0, 0, 1]]
    plant = {"dt": 0.5, "continuous": True, "A": A, "B": [[0], [1], [1]]}
    text = report({"plant": plant}, "--quick")
    assert f"{np.exp(0.5):.4f} unstable" in text
    assert f"{np.cos(1):.4f} +- {np.sin(1):.4f}j 1.0000 marginal" in text
    assert "Recommended" not in text


def test_the_range_at_rest_is_absolute_and_set_by_the_tightest_limit(report):
    # At rest the lower level is 0.625 times the upper one, which keeps 0.01 inside 0.6.
    low, high = re.search(
        r"lower_level (\S+) to (\S+)", report(EXAMPLES / "two_tanks.toml")
    ).groups()
    assert (float(low), float(high)) == pytest.approx((0.06, 0.625 * 0.59), abs=1e-4)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, "p -inf to inf"),
        ({"x_min": [-1, None]}, "p -0.999 to inf"),
        ({"E": [[2, 1]], "upper": [1.001]}, "p -inf to 0.5"),
    ],
)
def test_a_range_may_be_open(report, cart, limits, expected):
    assert expected in report(cart | {"limits": limits})


def test_a_short_horizon_is_called_out_once(report, cart):
    cart["controller"] |= {"kind": "hmpc", "N": 1}
    text = report(cart)
    assert "N = 1 is too short" in text
    assert text.count("warning: rig.json: controller.N") == 1


@pytest.mark.parametrize(("deadline", "verdict"), [(1e-9, "MISSES"), (600, "meets")])
def test_the_worst_step_is_set_against_the_deadline(report, cart, deadline, verdict):
    cart["controller"]["deadline"] = deadline
    text = report(cart)
    assert f"{verdict} the deadline" in text
    assert ("warning: the worst step" in text) == (verdict == "MISSES")


def test_the_recommended_frequency_also_wins_on_a_step_that_the_search_did_not_see(report):
    config = mpctrack.load("ball").document

    def cost(w):
        config["controller"] |= {"w": w, "deadline": 600}
        loaded = mpctrack.load(config)
        controller, x, total = mpctrack.Controller(loaded), np.zeros(8), 0.0
        controller.set_reference({"x": {"p1": -0.28}})
        for _ in range(60):
            x = loaded.plant.A @ x + loaded.plant.B @ controller.step(x).u
            total += (x[0] + 0.28) ** 2
        return total

    poor = cost(2.5)
    w = float(re.search(r"Recommended: w = (\S+)", report(config))[1])
    assert cost(w) < 0.9 * poor


def test_a_plant_of_channels_is_reported_by_its_own_signals(report, oven):
    text = report(oven)
    assert re.search(r"rest\n power 0.005 to 71.4\d+\n T 20.0\d+ to 69.99\d+ C\n\n", text)
    poles = re.findall(r"^ (0\S+) \S+ stable", text, re.M)
    assert poles == [f"{np.exp(-5 / lag):.4f}" for lag in (140, 20)]
    assert "12 s, or 2.4 samples" in text
    assert "states" not in text
    assert "warning" not in text


def test_a_pinned_input_and_a_namesake_are_listed_once(report, conveyor):
    ranges = re.search(r"at rest\n(.*?)\n\n", report(conveyor, "--quick"), re.S)[1]
    assert [line.split()[0] for line in ranges.splitlines()] == ["p", "speed", "a", "b", "current"]
    for fact in "speed 0 only", "a -0.12 only", "b 0.2 only", "current -0.24 only":
        assert fact in ranges


@pytest.mark.filterwarnings("ignore::mpctrack.ConfigWarning")
@pytest.mark.parametrize("plant", ["oven", "heater", "conveyor"])
def test_what_was_chosen_is_toml_that_gives_the_same_loop(report, request, plant):
    written = request.getfixturevalue(plant)
    text = report(written, "--quick")
    chosen = tomllib.loads(text[text.index("# Chosen") :])
    pasted = written | {table: written.get(table, {}) | keys for table, keys in chosen.items()}
    assert "N" in chosen["controller"]
    assert "# Chosen" not in report(pasted, "--quick")
    runs = [
        simulated(config, steps=30, scenario=Scenario(noise=0.05)) for config in (written, pasted)
    ]
    np.testing.assert_array_equal(*(run.first.signals for run in runs))


def test_the_verdict_on_the_terminal_applies_and_export_prints_what_was_written(
    command, report, heater
):
    assert "terminal=lqr" in report(heater, "--quick")
    assert "terminal=lqr" in command("simulate", "rig.json", "--steps=3", "--show=sensor").out
    assert '"controller": {"Q": [1e-06, 1.0], "R": 0.001}}' in command("export", "rig.json").out


def test_a_crippled_loop_is_not_called_good_and_the_advice_does_what_it_says(report, heater):
    del heater["controller"]["R"]
    heater["controller"] |= {"Q": [1e-3, 1000], "kind": "mpct", "terminal": "equality"}
    text = report(heater, "sensor=45")
    assert "long enough" not in text
    assert float(re.search(r"warning: the trial step costs (\S+) times", text)[1]) > 5
    advice, promised = re.search(r"^ (terminal.*) (\S+) 0 best", text, re.M).groups()
    heater["controller"] |= tomllib.loads(advice.replace(", ", "\n"))
    assert heater["controller"]["R"] == 1
    assert f": {promised} times the least possible" in report(heater, "sensor=45", "--quick")
    assert float(promised) < 1.01


def test_a_step_of_the_slow_motions_is_tried_too(report):
    config = example("afti16", kind="mpct", Q=[1e-6, 100, 0.001, 100])
    assert "long enough" not in report(config, "--quick")


def test_a_loop_that_a_small_error_would_upset_is_called_out(report, oven):
    oven["estimator"] = {"measurement_std": 0.01, "disturbance_std": 10}
    oven["controller"] = {"Qy": 1, "Rdu": 1e-3}
    text = report(oven, "--quick")
    assert "UNSTABLE at 1.3 times the gain" in text
    assert "warning: a small error in the model" in text


def test_the_price_of_a_guarantee_is_how_far_inside_the_loop_can_rest(report, cart):
    cart["controller"]["terminal"] = "lqr"
    text = report(cart | {"robust": {"G": [[0], [1]], "w_max": [0.05]}}, "--quick")
    amount, share = map(float, re.search(r"room\n p (\S+) (\S+)%", text).groups())
    assert float(re.search(r" p \S+ to (\S+)", text)[1]) == pytest.approx(2 - amount, abs=2e-3)
    assert 0 < share == pytest.approx(100 * amount / 2, abs=0.06)


def test_a_step_that_a_weak_motor_would_lose_is_called_out(report):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -2.9, -0.08, 0.1], [0, 30, 0.2, -1.4]]
    plant = {"dt": 0.04, "continuous": True, "A": A, "B": [[0], [0], [8.4], [-20]]}
    config = {"plant": plant | {"outputs": ["x1"]}, "limits": {"u_min": -3, "u_max": 3}}
    assert "0.7 times the gain held" in report(config, "x1=8", "--quick")
    bold = config | {"controller": {"Qy": 1, "Rdu": 1e-3}}
    assert "the trial step is lost with 0.7 times the gain" in report(bold, "x1=8", "--quick")
