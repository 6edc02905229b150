"""Named signals come first, where limits keep the filled-in ones from their ideal values."""

import numpy as np
import pytest

import mpctrack
from tests.support.plants import KINDS, PATIENT, ball

ANGLE = 2 * np.pi * np.arange(25) / 25


def path(p1, p2):
    return {"kind": "periodic", "x": {"p1": p1, "p2": p2}}


@pytest.mark.parametrize("decimals", [3, 4])
def test_a_rounded_path_is_followed_to_its_rounding_with_calm_inputs(decimals):
    config = ball("periodic")
    A, B = config["plant"]["A"], config["plant"]["B"]
    drawn = np.round(0.05 * np.c_[np.sin(ANGLE), np.cos(ANGLE)], decimals)
    controller = mpctrack.Controller(config)
    target = controller.set_reference(path(*drawn.T))
    assert target.reachable.x[:, [0, 4]] == pytest.approx(drawn, abs=10**-decimals)
    assert np.abs(target.reachable.u).max() < 0.04  # the exact circle takes 0.018

    x = np.zeros(8)
    for _ in range(200):
        x = A @ x + B @ controller.step(x).u
    assert x == pytest.approx(target.reachable.x[0], abs=1e-6)


def test_an_exact_path_that_crosses_the_edge_is_treated_like_its_full_vectors():
    controller = mpctrack.Controller(ball("periodic"))
    p1, p2 = 0.07 * np.sin(ANGLE), 0.07 * np.cos(ANGLE)
    motion = controller.set_reference(path(p1, p2)).reachable
    full = {"kind": "periodic", "x": motion.x + 0.25 * np.eye(8)[0], "u": motion.u}
    by_name = controller.set_reference(path(p1 + 0.25, p2))
    assert not by_name.admissible
    assert by_name.reachable.x == pytest.approx(
        controller.set_reference(full).reachable.x, abs=1e-7
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("target", "load"), [(2, -3), (0, 3), (2, 5)])
def test_a_load_leaves_no_offset_while_a_spare_input_rests_at_its_limit(kind, target, load):
    controller = mpctrack.Controller(
        {
            "plant": {"dt": 1, "A": [[0.9]], "B": [[0.1, -0.1]], "inputs": ["heat", "cool"]},
            "limits": {"u_min": 0, "u_max": 10},
            "controller": {"kind": kind, "period": 4, "deadline": PATIENT},
            "estimator": {"measurement_std": 0.01, "Bd": [[0.1]]},
        }
    )
    controller.set_reference({"x": {"x1": target}})
    x = 0.0
    for _ in range(300):
        heat, cool = controller.step(y=[x]).u
        x = 0.9 * x + 0.1 * (heat - cool + load)
    assert x == pytest.approx(target, abs=1e-4)
    assert min(heat, cool) < 0.01
