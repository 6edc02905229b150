import json
import re
from pathlib import Path

import numpy as np
import pytest

import mpctrack

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def report(command):
    def run(config, *more):
        if isinstance(config, dict):
            Path("rig.json").write_text(json.dumps(config))
        done = command("check", "rig.json" if isinstance(config, dict) else config, *more)
        assert done.code == 0
        return re.sub(" +", " ", done.out + done.err)

    return run


def test_the_report_on_the_ball_has_its_known_facts(report):
    text = report("ball")
    for fact in (
        "controllability index 4; N = 8 is long enough",
        "1.0000 1.0000 marginal 8 times",
        "p1 -0.2999 to 0.2999",
        "v2 0 only",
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
    assert ("warning" in text) == (verdict == "MISSES")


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
