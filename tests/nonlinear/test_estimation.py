"""The extended Kalman filter, the sensors' checks, and equations that have no value."""

import json

import numpy as np
import pytest

from mpctrack.control.loop import Loop
from tests.support.equations import DRONE, FOUR_TANKS, NEUTRALISER, REACTOR, TANK, varied

THERMOMETER = varied(REACTOR, plant={"outputs": ["T"]}, estimator={"measurement_std": 0.05})
FOULED = {
    "derivatives": REACTOR["plant"]["derivatives"]
    | {"T": "(Tf - T + 5e4 / 239 * rate + 4.5e4 / 23900 * (Tc - T)) / 60"}
}


@pytest.mark.parametrize(
    "document",
    [
        THERMOMETER,
        varied(REACTOR, plant={"outputs": ["T"]}),
        varied(REACTOR, estimator={"C": [[0, 1]], "measurement_std": 0.05}),
        varied(REACTOR, estimator={"measurement_std": [0.002, 0.05]}),
        varied(THERMOMETER, estimator={"Bd": [[0], [1]], "disturbance_std": 0.01}),
    ],
    ids=["output", "state", "row", "rows", "own load"],
)
def test_a_fouled_jacket_and_a_load_leave_no_offset(closed, document):
    true = varied(document, plant=FOULED)
    reference = {"x": {"T": 375}, "ramp": {"T": 0.3}}
    run = closed(document, reference, true, loads={100: {"Tc": 3}}).run(250)
    assert run.x[-1, 1] == pytest.approx(375, abs=0.01)
    assert (run.statuses, run.alarms) == ({"optimal"}, set())


def test_the_filter_finds_an_unmeasured_state_far_from_the_operating_point(closed):
    loop = closed(THERMOMETER, {"x": {"T": 380}}, start=[0.35, 356], noise=0.05)
    run = loop.run(120)
    believed = np.array([move.x for move in run.moves[61:]])
    assert abs(believed - run.x[60:-1]).max(axis=0) == pytest.approx([0, 0], abs=0.15)
    assert abs(believed - run.x[60:-1])[:, 0].max() < 0.002
    assert abs(run.x[60:, 1].mean() - 380) < 0.03
    assert not run.alarms


@pytest.mark.parametrize("seed", range(2))
def test_the_filter_starts_well_on_a_chain_of_integrators(closed, seed):
    document = varied(DRONE, estimator={"measurement_std": 0.005, "process_std": 1e-5})
    run = closed(document, {"y": [2, 1]}, noise=0.005, seed=seed).run(120)
    assert run.y[-1] == pytest.approx([2, 1], abs=0.03)


def test_a_sensor_that_is_far_from_linear_is_read_right_at_once(closed):
    document = varied(NEUTRALISER, estimator={"measurement_std": 0.01})
    loop = closed(document, {"y": [7.5]}, start=[-8e-4], loads={60: {"base": -0.2}})
    first = loop.rig.y
    run = loop.run(250)
    assert run.moves[0].y == pytest.approx(first, abs=0.01)
    assert run.moves[0].x == pytest.approx([-8e-4], rel=0.03)
    assert run.y[-1] == pytest.approx([7.5], abs=1e-3)
    assert run.moves[-1].disturbance == pytest.approx([-0.2], abs=1e-3)


def test_through_gaps_the_filter_coasts_on_the_equations(closed):
    loop = closed(varied(FOUR_TANKS, estimator={"measurement_std": 0.01}, controller={"N": 15}))
    loop.run(10)
    loop.controller.set_reference({"y": [6, 9]})
    run = loop.run(40, reading=[None, None])
    assert run.moves[-1].x == pytest.approx(run.x[-2], abs=1e-3)
    assert run.alarms == {("sensor_missing", "h1"), ("sensor_missing", "h2")}


@pytest.mark.parametrize("document", [REACTOR, THERMOMETER], ids=["state", "estimator"])
def test_a_sensor_that_sticks_far_from_the_operating_point_is_caught(closed, document):
    loop = closed(document, {"x": {"T": 335}})
    assert not loop.run(150).alarms
    stuck = loop.rig.measure()
    loop.controller.set_reference({"x": {"T": 340}})
    assert ("sensor_frozen", "T") in loop.run(15, reading=stuck).alarms


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"plant": {"outputs": ["h"]}},
        {"plant": {"outputs": ["h"]}, "estimator": {"measurement_std": 1e-3, "process_std": 0.1}},
    ],
    ids=["state", "state with loads", "estimator"],
)
def test_a_reading_outside_the_domain_falls_back_with_an_alarm_and_leaves_no_trace(closed, tables):
    loop, twin = (closed(varied(TANK, **tables), {"x": [0.3]}) for _ in range(2))
    before = loop.run(10).moves[-1]
    twin.run(10)
    bad = loop.step([-0.5])
    assert (bad.status, bad.u) == ("fallback", before.plan[1])
    assert [(alarm.code, alarm.signal) for alarm in bad.alarms] == [("equation_undefined", "h")]
    twin.step()
    twin.rig.x = loop.rig.x
    good = loop.step()
    assert (good.status, good.alarms) == ("optimal", ())
    assert good.u == pytest.approx(twin.step().u, abs=3e-4)


@pytest.mark.parametrize("x", [[0.5, -1], [0.5, 5000], [1e6, 350]])
def test_a_state_at_which_the_reactor_overflows_leaves_no_trace_either(closed, x):
    loop, fresh = (closed(REACTOR, {"x": {"T": 370}}) for _ in range(2))
    loop.run(3)
    bad = loop.step(x)
    assert (bad.status, [alarm.code for alarm in bad.alarms]) == (
        "fallback",
        ["equation_undefined"],
    )
    good = loop.controller.step([0.3, 365])
    assert (good.status, good.alarms) == ("optimal", ())
    assert good.u == pytest.approx(fresh.controller.step([0.3, 365]).u, abs=1e-3)


@pytest.mark.parametrize("has_seen", [0, 2])
def test_samples_that_were_only_noted_give_the_same_estimate_later(closed, has_seen):
    """As in the daemon, whose worker does not run equations. The solver may have seen some too."""
    loop = closed(varied(THERMOMETER, plant={"dead_time": 3}), {"x": {"T": 365}}, noise=0.05)
    loop.run(6)
    own = loop.loop
    worker, solver = (Loop(own.design, own.target, solve=solve) for solve in (False, True))
    worker.restore(own.memory())
    own.deadline = 0.0
    for k in (6, 7, 9, 10):
        request = {"y": [355.0 + k], "k": k, "v": [350.0 + k]}
        if k < 6 + has_seen:
            solver.restore(worker.memory())
            solver.step(**request)
        assert worker.step(**request).u == own.step(**request).u
    solver.restore(json.loads(json.dumps(worker.memory())))
    there, here = (each.step(y=[366.0]) for each in (solver, own))
    assert [*there.x, *there.disturbance] == pytest.approx([*here.x, *here.disturbance], rel=1e-9)
