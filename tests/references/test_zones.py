"""Inside its zone a signal draws no effort."""

import numpy as np
import pytest

from mpctrack import InputError
from tests.support.plants import ball, resting
from tests.support.rigs import Closed, channels

BAND = {"min": 40, "max": 60}
VALVES = {"u_min": 0, "u_max": 100}


def tank(controller=(), **link):
    channel = ("valve", "level", link)
    return channels(
        channel,
        inputs=["valve"],
        outputs=["level"],
        u_op=[50],
        y_op=[50],
        limits=VALVES,
        controller=controller,
    )


@pytest.mark.parametrize("controller", [{}, {"terminal": "equality"}, {"delay": 2}])
def test_a_load_that_leaves_the_signal_in_its_zone_moves_no_input(controller):
    loop = Closed(tank(controller, gain=1, lags=[20, 3], dead_time=2), loads={5: {"valve": 4}})
    assert loop.aim({"y": {"level": BAND}}).admissible
    trace = loop.run(200)
    assert trace.u == pytest.approx(50, abs=0.01)
    assert trace.y[-1] == pytest.approx(54, abs=0.02)

    loop.rig.load["valve"] = 20
    trace = loop.run(400)
    assert 55 < trace.y[-1, 0] < 60.001
    assert np.ptp(trace.u[-50:]) < 0.01
    assert trace.statuses == {"optimal"}


@pytest.mark.parametrize(
    "link",
    [
        {"gain": 1, "lags": [20, 5], "dead_time": 3},
        {"gain": 0.02, "integrator": True},
        {"num": [1], "den": [25, 0.5, 1]},
    ],
)
@pytest.mark.parametrize(("zone", "edge"), [({"min": 70}, 70), ({"min": 10, "max": 30}, 30)])
def test_a_signal_outside_its_zone_goes_to_the_nearer_edge(link, zone, edge):
    loop = Closed(tank(**link))
    assert loop.aim({"y": {"level": zone}}).reachable.y == pytest.approx([edge])
    assert loop.run(200).y[-50:] == pytest.approx(edge, abs=1.5)


def test_a_level_is_brought_into_its_zone_and_held_there_with_gentle_moves():
    efforts = []
    for goal in 70, {"min": 60, "max": 80}:
        loop = Closed(tank(gain=0.02, integrator=True), loads={200: {"valve": 5}})
        loop.aim({"y": {"level": goal}})
        trace = loop.run(400)
        assert np.all(abs(trace.y[100:] - 70) < 10.001)
        assert trace.u[-1] == pytest.approx(45, abs=0.01)
        efforts.append(np.sum(np.diff(trace.u[199:, 0]) ** 2))
    assert efforts[1] < efforts[0] / 3


def test_a_zone_leaves_the_loop_where_a_set_point_put_it():
    loop = Closed(tank(gain=1, lags=[10]))
    loop.aim({"y": {"level": 57}})
    loop.run(150)
    loop.aim({"y": {"level": BAND}})
    assert loop.run(50).u == pytest.approx(57, abs=1e-3)


def test_a_kicked_state_comes_back_by_itself():
    config = {
        "plant": {"dt": 1, "A": [[0.9]], "B": [[0.1]], "x_op": [50], "u_op": [50]},
        "limits": VALVES,
        "controller": {"kind": "hmpc", "Q": 100, "terminal": "equality", "deadline": 60},
    }
    loop = Closed(config, start=[53])
    loop.aim({"x": {"x1": BAND}})
    assert loop.run(40).u == pytest.approx(50, abs=1e-3)


def test_the_ball_stays_where_it_is_and_comes_to_rest_after_a_kick():
    loop = Closed(ball(), start=resting(0.05, 0.2), kicks={60: [0, 0.02, 0, 0, 0, 0, 0, 0]})
    loop.aim({"x": {"p1": {"min": -0.1, "max": 0.1}, "p2": {"max": 0.1}}})
    assert loop.run(60).u[:, 0] == pytest.approx(0, abs=1e-7)
    x = loop.run(200).x[-1]
    assert 0.05 < x[0] <= 0.1 + 1e-6
    assert x[4] <= 0.1 + 1e-6
    assert x[[1, 2, 3, 5, 6, 7]] == pytest.approx(0, abs=1e-5)


def test_a_zone_gives_way_to_a_set_point_on_another_output():
    lag = {"gain": 1, "lags": [10]}
    links = ("a", "T", lag), ("a", "level", lag), ("b", "level", lag)
    limits = {"u_min": -50, "u_max": 50}
    loop = Closed(channels(*links, inputs=["a", "b"], outputs=["T", "level"], limits=limits))
    loop.aim({"y": {"T": 5, "level": {"min": -30, "max": 30}}})
    trace = loop.run(120)
    assert trace.y[-1] == pytest.approx([5, 5], abs=1e-2)
    assert abs(trace.u[:, 1]).max() < 0.05 * abs(trace.u[:, 0]).max()


def test_a_zone_beyond_the_limits_is_not_admissible():
    target = Closed(tank(gain=1, lags=[10])).aim({"y": {"level": {"min": 120}}})
    assert not target.admissible
    assert target.reachable.y == pytest.approx([100], abs=0.01)


def test_a_zone_may_stand_in_a_list():
    loop = Closed(tank(gain=1, lags=[10]))
    assert loop.aim({"y": [{"min": 70}]}).reference == {"y": {"level": {"min": 70}}}
    for values, cause in ([BAND, 1], "2 entries"), ([{"low": 1}], "a zone has min and max"):
        with pytest.raises(InputError, match=cause):
            loop.aim({"y": values})
