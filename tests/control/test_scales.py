"""Limits and weights that say little of how large the signals really are."""

import numpy as np
import pytest

import mpctrack
from tests.support.plants import PATIENT, solvers

LAG = {"dt": 1, "A": [[0.9]], "B": [[0.1]]}
CART = {"dt": 0.1, "A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]]}


def motion(plant, limits, target, **tuning):
    """The first state at each sample, on its way to an admissible target."""
    tuning = {"kind": "mpct", "deadline": PATIENT} | tuning
    controller = mpctrack.Controller({"plant": plant, "limits": limits, "controller": tuning})
    assert controller.set_reference({"x": {"x1": target}}).admissible
    A, B = np.array(plant["A"]), np.array(plant["B"])
    x_op, u_op = np.array(plant.get("x_op", [0.0] * len(A))), plant.get("u_op", 0.0)
    states = [x_op]
    for _ in range(80):
        move = controller.step(states[-1])
        assert move.status == "optimal"
        states.append(x_op + A @ (states[-1] - x_op) + B @ (move.u - u_op))
    return np.array(states)[:, 0]


@pytest.mark.parametrize("none", [1e4, 1e6, 1e9, 1e20])
@pytest.mark.parametrize(
    ("plant", "limits"),
    [
        (LAG | {"x_op": [1], "u_op": [1]}, lambda none: {"u_min": 0, "u_max": none}),
        (LAG, lambda none: {"u_min": 0, "u_max": 2 * none}),
        (CART, lambda none: {"x_min": -none, "x_max": [2, none], "u_min": -1, "u_max": 1}),
        (CART, lambda none: {"x_min": -none, "x_max": none}),
    ],
)
def test_a_huge_bound_moves_the_plant_as_no_bound_does(plant, limits, none):
    expected = motion(plant, limits(np.inf), 0.5)
    assert motion(plant, limits(none), 0.5) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("solver", solvers())
def test_a_huge_bound_upsets_no_solver(solver):
    inputs = {"u_min": -1, "u_max": 1}
    found = motion(CART, inputs | {"x_min": -1e9, "x_max": 1e9}, 1, solver=solver)
    assert found == pytest.approx(motion(CART, inputs, 1), abs=1e-3)


@pytest.mark.parametrize(
    "limits",
    [
        {"E": [[1]], "F": [[1]], "lower": [0.3]},
        {"E": [[1]], "F": [[1]], "lower": [0.3], "u_min": -1, "u_max": 1},
        {"x_min": -0.2, "x_margin": 0.3},
        {"x_min": 0.1 - 1e-7},
    ],
)
def test_a_bound_at_the_operating_point_but_for_rounding_sets_no_scale(limits):
    plant = LAG | {"x_op": [0.1], "u_op": [0.2]}
    assert motion(plant, limits, 0.5)[-1] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("gain", [5e3, 5e4, 5e5, 5e6])
def test_pascals_work_with_the_default_weights(gain):
    plant = {"dt": 1, "A": [[0.95]], "B": [[gain]], "x_op": [5e5], "u_op": [5e4 / gain]}
    limits = {"x_min": 1e5, "x_max": 9e5, "u_min": 0, "u_max": 1e5 / gain}
    assert motion(plant, limits, 6e5)[-1] == pytest.approx(6e5, abs=1)
