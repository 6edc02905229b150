"""Zones and prices that vary with time."""

import numpy as np
import pytest

import mpctrack
from mpctrack.control.loop import Loop
from tests.support.plants import ball, resting
from tests.support.rigs import Closed, channels
from tests.support.stores import on_tariff, store

HOURLY = 3600.0


@pytest.mark.parametrize("kind", ["periodic", "path"])
@pytest.mark.parametrize("name", ["room", "tower", "battery"])
def test_the_bill_is_that_of_one_linear_program_over_the_whole_run(name, kind):
    plant = store(name, HOURLY)
    states, moves = plant.run(on_tariff(plant, kind=kind, days=1 if kind == "periodic" else 4), 72)
    assert {(move.status, move.alarms) for move in moves} == {("optimal", ())}
    assert plant.outside(states) < 1e-3
    assert plant.bill(moves) == pytest.approx(plant.least_bill(72, states[-1]), rel=0.02)


def test_a_day_of_short_samples_is_seen_through_longer_stages():
    plant = store("tower", 300.0)
    states, moves = plant.run(on_tariff(plant), 288)
    assert plant.outside(states) < 1e-3
    assert plant.bill(moves) == pytest.approx(plant.least_bill(288, states[-1]), rel=0.02)


def test_the_reachable_period_is_the_cheapest_one():
    plant = store("battery", HOURLY)
    controller = mpctrack.Controller(plant.config())
    target = controller.set_reference(plant.reference())
    _, moves = plant.run(controller, 72)
    assert target.reachable.y.shape == (24, 1)
    assert target.cost == pytest.approx(
        np.mean([m.u @ plant.signs for m in moves[48:]] * plant.price), rel=0.01
    )


def test_a_store_is_not_drained_because_the_horizon_ends():
    plant = store("tower", HOURLY)
    plant = plant._replace(price=0 * plant.price + 1, start=50.0, high=plant.high + 94)
    states, _ = plant.run(on_tariff(plant), 48)
    assert states.min() > 45


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_zone_comes_before_any_price(size):
    plant = store("room", HOURLY)._replace(start=12.0)
    states, moves = plant.run(on_tariff(plant._replace(price=size * plant.price)), 40)
    assert moves[0].u == pytest.approx(4)
    assert plant.outside(np.where(np.arange(40) < 12, 21, states)) < 1e-3


def test_a_limit_comes_before_a_zone():
    plant = store("room", HOURLY)
    config = plant.config()
    config["limits"]["y_max"] = 19.5
    controller = mpctrack.Controller(config)
    assert not controller.set_reference(plant.reference()).admissible
    assert plant.run(controller, 30)[0].max() == pytest.approx(19.5, abs=1e-6)


def test_zones_and_prices_of_a_path_hold_from_one_time_to_the_next():
    controller = mpctrack.Controller(store("room", HOURLY).config())
    zone, prices = {"min": [17, 20, None], "max": 23}, {"in": [1, 3, 2]}
    target = controller.set_reference(
        {"kind": "path", "t": [0, 7200, 14400], "y": {"s": zone}, "prices": prices}
    )
    assert target.band(0, 6)[:, 0, -1].tolist() == [17, 17, 20, 20, -np.inf, -np.inf]
    assert target.prices_at(0, 6)[:, 1].tolist() == [1, 1, 3, 3, 2, 2]


def test_prices_that_replace_equal_ones_change_no_move():
    plant = store("room", HOURLY)
    _, whole = plant.run(on_tariff(plant, kind="path", days=7), 40)
    controller = on_tariff(plant, kind="path", days=7)
    states, _ = plant.run(controller, 24)
    design = controller._loop.design
    controller.set_reference(plant.reference("path", days=6))
    _, later = plant.run(controller, 16, first=24, s=states[-1])
    assert controller._loop.design is design
    assert [move.u for move in later] == pytest.approx(
        np.array([move.u for move in whole[24:]]), abs=1e-3
    )


def test_a_loop_that_carries_on_keeps_its_place_in_the_schedule():
    plant = store("room", HOURLY)
    old = on_tariff(plant, hold=2, kind="path", days=3)
    states, _ = plant.run(old, 13, first=5)
    new = Loop(old._loop.design, old._loop.target)
    new.restore(old._loop.memory())
    ours, theirs = (each.step([states[-1]], v=plant.forecast(18)) for each in (new, old))
    assert ours.plan.tolist() == theirs.plan.tolist()


def test_a_set_back_with_no_prices_heats_only_to_keep_the_zone():
    link = ("heat", "T", {"gain": 0.3, "lags": [30, 5], "dead_time": 2})
    config = channels(link, inputs=["heat"], outputs=["T"], limits={"u_min": 0, "u_max": 100})
    loop = Closed(config)
    loop.aim({"kind": "path", "t": [0, 150, 300], "y": {"T": {"min": [-1, 15, 10], "max": 25}}})
    trace = loop.run(400)
    assert trace.u[:40].max() < 5
    assert trace.y[150:300].min() > 14.99
    assert trace.y[-20:] == pytest.approx(10, abs=0.05)


def test_a_loop_of_another_kind_goes_back_to_its_own_formulation():
    controller = mpctrack.Controller(ball("hmpc"))
    before = controller.step(resting(0.1), k=0).u
    controller.set_reference({"kind": "periodic", "x": {"p1": {"min": [0, 0.1] * 9}}})
    assert controller.step(resting(0.1)).status == "optimal"
    controller.set_reference({"kind": "harmonic", "center": {"x": resting()}})
    assert controller.step(resting(0.1), k=0).u == pytest.approx(before)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": {"u_min": 0}}, "in could buy any amount"),
        ({"robust": {"w_max": 0.01}}, "robust"),
    ],
)
def test_a_schedule_that_the_loop_cannot_take_is_refused_by_name(changes, words):
    plant = store("room", HOURLY)
    controller = mpctrack.Controller(plant.config() | changes)
    with pytest.raises(mpctrack.InputError, match=words):
        controller.set_reference(plant.reference())
