"""An input with levels takes only those, and keeps each for its least time."""

import numpy as np
import pytest

import mpctrack
from tests.support.rigs import Closed, channels
from tests.support.stores import on_tariff, store


def heater(levels=(0, 100), hold=0, **link):
    link = ("heat", "T", {"gain": 0.5, "lags": [200]} | link)
    limits = {"levels": {"heat": list(levels)}, "min_hold": {"heat": hold}}
    return channels(link, inputs=["heat"], outputs=["T"], limits=limits)


def shortest_dwell(moves):
    return np.diff(np.flatnonzero(np.diff(np.ravel(moves)))).min(initial=10**6)


@pytest.mark.parametrize("link", [{}, {"lags": [200, 20], "dead_time": 5}])
@pytest.mark.parametrize(("levels", "hold"), [((0, 100), 0), ((0, 100), 9.5), ((0, 40, 100), 5)])
def test_a_set_point_is_met_in_the_mean_with_no_alarm(levels, hold, link):
    loop = Closed(heater(levels, hold, **link), loads={0: {"heat": -5}})
    loop.aim({"y": {"T": 15}})
    trace = loop.run(1500)
    assert set(trace.u.ravel()) | set(loop.move.plan.ravel()) <= set(levels)
    assert shortest_dwell(np.append(trace.u[:-1], loop.move.plan)) >= hold
    ripple = np.ptp(trace.y[-500:])
    assert trace.y[-500:].mean() == pytest.approx(15, abs=ripple / 5)
    assert ripple < 3 * 0.25 * max(hold, 1)  # a sample of full heat is 0.25
    assert (trace.statuses, loop.move.alarms) == ({"optimal"}, ())


def test_a_fallback_plays_the_plan_and_then_goes_on_in_levels():
    loop = Closed(heater(hold=4))
    loop.aim({"y": {"T": 15}})
    loop.run(800)
    plan, loop.controller._loop.deadline = loop.move.plan, 0.0
    trace = loop.run(300)
    assert trace.statuses == {"fallback"}
    assert trace.u[:20].tolist() == plan[1:21].tolist()
    assert (set(trace.u.ravel()), shortest_dwell(trace.u)) == ({0, 100}, 4)
    assert trace.u.mean() == pytest.approx(30, abs=3)


def test_an_operator_gets_the_nearest_level_once_the_least_time_is_over():
    loop = Closed(heater(hold=6))
    loop.aim({"y": {"T": 45}})
    before = loop.run(2).u
    loop.controller._loop.hold(np.array([10.0]))
    assert np.append(before, loop.run(8).u).tolist() == [100] * 6 + [0] * 4


def test_a_change_that_the_plant_made_itself_starts_the_least_time():
    controller = mpctrack.Controller(heater(hold=5))
    assert [controller.step(y=[0]).u[0] for _ in range(10)] == [0] * 10
    assert controller.step(y=[0], applied=[99.2]).plan[:4, 0].tolist() == [100] * 4


def test_a_rate_limit_makes_the_input_pass_through_each_level():
    config = heater((0, 50, 100), hold=2)
    config["limits"]["du_max"] = 50
    loop = Closed(config)
    loop.aim({"y": {"T": 48}})
    u = np.append(0, loop.run(60).u)
    assert (abs(np.diff(u)).max(), u.max()) == (50, 100)


@pytest.mark.parametrize(("name", "hold"), [("room", 1), ("tower", 2), ("battery", 2)])
def test_on_a_tariff_the_zone_is_kept_and_the_bill_is_near_the_mixed_integer_one(name, hold):
    plant = store(name)
    states, moves = plant.run(on_tariff(plant, hold), 96)
    assert plant.outside(states) < 1e-3
    for i, most in enumerate(plant.most):
        assert {value for move in moves for value in move.plan[:, i]} == {0, most}
        assert shortest_dwell([move.u[i] for move in moves]) >= hold
    # No mixed-integer program pays less than the linear one.
    assert plant.bill(moves) < 1.05 * plant.least_bill(96, states[-1])


@pytest.mark.parametrize(
    ("limits", "field", "words"),
    [
        ({"levels": {"heat": [0, 120]}, "u_max": 100}, "limits.levels.heat", "120, outside"),
        ({"levels": {"Heat": [0, 1]}}, "limits.levels.Heat", "did you mean 'heat'"),
        ({"levels": {"heat": [1, 1]}}, "limits.levels.heat", "different values"),
        ({"levels": {"heat": [0, 9]}, "du_max": 5}, "limits.levels.heat", "du_max"),
        ({"min_hold": {"heat": 5}}, "limits.min_hold.heat", "an input with levels"),
    ],
)
def test_levels_that_cannot_work_are_refused_by_name(limits, field, words):
    with pytest.raises(mpctrack.ConfigError, match=words) as caught:
        mpctrack.load(heater() | {"limits": limits})
    assert caught.value.field == field
