"""Limits come first, then the reference, and then cost."""

import numpy as np
import pytest
from scipy.optimize import linprog

import mpctrack
from mpctrack.control.outlook import reachable_under
from tests.support.plants import PATIENT
from tests.support.rigs import Closed, channels


def boilers(**limits):
    links = [(fuel, "steam", {"gain": 1, "lags": [lag]}) for fuel, lag in (("gas", 4), ("oil", 9))]
    return channels(*links, inputs=["gas", "oil"], outputs=["steam"], limits=limits)


@pytest.mark.parametrize("seed", range(6))
def test_the_rest_is_the_optimum_of_a_linear_program_also_after_a_load(seed):
    rng = np.random.default_rng(seed)
    A, (B, C) = np.diag(rng.uniform(0.5, 0.85, 3)), rng.normal(size=(2, 3, 3))
    Bv, gain = rng.normal(size=(3, 1)), C @ np.linalg.inv(np.eye(3) - A)
    plant = {"dt": 1, "A": A, "B": B, "C": C, "Bv": Bv, "measured": ["feed"]}
    config = {
        "plant": plant,
        "limits": {"u_min": -1, "u_max": 1, "y_min": [None, None, -3], "y_max": [None, None, 3]},
        "controller": {"sigma": 1e-6, "deadline": PATIENT},
        "estimator": {"C": np.eye(3), "measurement_std": 1e-3, "Bd": B[:, :1]},
    }
    loop, prices, value = Closed(config), rng.normal(size=4), rng.uniform(-0.5, 0.5)
    target = loop.aim(
        {
            "y": {"y1": value, "y2": {"min": -1, "max": 2}},
            "prices": dict(zip(["u1", "u2", "u3", "y3"], prices, strict=True)),
        }
    )

    def cheapest(load, feed):
        G, y = gain @ B, gain @ (load * B[:, 0] + feed * Bv[:, 0])
        room = [2 - y[1], 3 - y[2], 1 + y[1], 3 + y[2]]
        rows, cost = np.vstack([G[1:], -G[1:]]), prices[:3] + prices[3] * G[2]
        return linprog(cost, rows, room, G[:1], value - y[:1], bounds=(-1, 1))

    assert target.reachable.u == pytest.approx(cheapest(0, 0).x, abs=1e-4)
    assert target.cost == pytest.approx(cheapest(0, 0).fun, abs=1e-4)
    assert loop.run(150).u[-1] == pytest.approx(cheapest(0, 0).x, abs=1e-3)
    loop.rig.load["u1"], loop.rig.v = 0.2, np.array([0.05])
    assert loop.run(400).u[-1] == pytest.approx(cheapest(0.2, 0.05).x, abs=1e-3)
    now = reachable_under(loop.controller._loop.design, target, [0.2], [0.05])
    assert now.u == pytest.approx(cheapest(0.2, 0.05).x, abs=1e-4)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("steam", "fuels"), [(6, (6, 0)), (14, (10, 4)), (30, (10, 10))])
def test_no_price_is_worth_an_error_in_the_reference(size, steam, fuels):
    controller = mpctrack.Controller(boilers(u_min=0, u_max=10))
    prices = {"gas": size, "oil": 1.001 * size}
    target = controller.set_reference({"y": {"steam": steam}, "prices": prices})
    assert target.reachable.u == pytest.approx(fuels, abs=2e-3)
    assert target.admissible == (steam < 20)


def test_prices_may_stand_alone():
    controller = mpctrack.Controller(boilers(u_min=0, u_max=10))
    target = controller.set_reference({"prices": {"gas": 1, "oil": 3, "steam": -2}})
    assert target.reachable.u == pytest.approx([10, 0], abs=2e-3)


def test_a_cost_with_no_floor_is_refused():
    controller = mpctrack.Controller(boilers(u_min=[0, None]))
    with pytest.raises(mpctrack.InputError, match="no floor, since oil could fall") as caught:
        controller.set_reference({"y": {"steam": 5}, "prices": {"gas": 1, "oil": 2}})
    assert caught.value.field == "prices"
    target = controller.set_reference({"y": {"steam": 5}, "prices": {"gas": 2, "oil": 1}})
    assert target.reachable.u == pytest.approx([0, 5], abs=1e-2)
