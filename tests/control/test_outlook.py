"""Where a loop will settle under the present disturbances."""

import numpy as np
import pytest

import mpctrack
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.outlook import reachable_under

# At rest, T = 20 + 0.5 (power + d) + draught.
OVEN = {
    "plant": {
        "dt": 1,
        "A": [[0.9]],
        "B": [[0.05]],
        "Bv": [[0.1]],
        "states": ["T"],
        "inputs": ["power"],
        "measured": ["draught"],
        "x_op": [20],
    },
    "limits": {"u_min": 0, "u_max": 100, "x_max": 90},
    "controller": {"N": 5, "sigma": 1e-6},
    "estimator": {"measurement_std": 0.1, "Bd": [[0.05]]},
}


@pytest.mark.parametrize(
    ("load", "draught", "expected"),
    [(0, 0, (60, 80)), (-10, 0, (60, 90)), (-10, -15, (50, 100)), (20, 40, (70, 0))],
)
def test_the_rest_follows_the_estimated_and_the_measured_disturbance(load, draught, expected):
    design, target = aim(Design(mpctrack.load(OVEN)), {"x": {"T": 60}})
    rest = reachable_under(design, target, [load], [draught])
    assert np.append(rest.x, rest.u) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("draught", [80, 1e308])
def test_there_is_no_rest_where_no_input_can_keep_the_limits(draught):
    design, target = aim(Design(mpctrack.load(OVEN)), {"x": {"T": 60}})
    assert reachable_under(design, target, [0], [draught]) is None
