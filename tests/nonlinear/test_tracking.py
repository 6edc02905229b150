"""Nonlinear MPCT in closed loop, on the simulator's plants."""

import numpy as np
import pytest

from mpctrack import ConfigError, Controller, load
from mpctrack.control.aiming import aim
from mpctrack.control.loop import Loop
from mpctrack.control.manual import with_held_inputs
from mpctrack.control.outlook import reachable_under
from plant_sim import Rig, ball_and_plate
from tests.support.equations import (
    CART_POLE,
    FOUR_TANKS,
    MAGNET,
    NEUTRALISER,
    REACTOR,
    TANK,
    VAN_DE_VUSSE,
    varied,
)


@pytest.mark.parametrize(("T", "best"), [(355, 45), (370, 848), (385, 3472), (330, 856)])
def test_the_reactor_costs_no_more_than_ipopt_with_four_times_the_horizon(closed, T, best):
    loop = closed(REACTOR, {"x": {"T": T}})
    first, rest = loop.rig.x, loop.target.reachable
    run = loop.run(100)
    errors = np.vstack([first, run.x[:-1]]) - rest.x
    assert np.sum(errors**2 @ [100, 1]) + 0.01 * np.sum((run.u - rest.u) ** 2) < 1.01 * best
    assert np.max(np.sign(T - 350) * errors[:, 1]) < 2
    assert (run.statuses, run.alarms) == ({"optimal"}, set())


@pytest.mark.parametrize(
    ("document", "reference", "start"),
    [
        (CART_POLE, {"x": {"p": 1}}, [0, 0, 0.5, 0]),
        (FOUR_TANKS, {"y": [8, 12]}, None),
        (NEUTRALISER, {"y": [7]}, [-8e-4]),
        (VAN_DE_VUSSE, {"y": [0.6]}, None),
        (MAGNET, {"x": {"gap": 0.012}}, None),
        (TANK, {"x": [3]}, [0]),
        (varied(REACTOR, controller={"terminal": "equality"}), {"x": {"T": 385}}, None),
        (varied(REACTOR, controller={"delay": 2}), {"x": {"T": 370}}, None),
        (varied(REACTOR, plant={"dead_time": 6}, controller={"Rdu": 0.1}), {"x": {"T": 360}}, None),
    ],
    ids=["pole", "tanks", "pH", "yield", "stiff", "empty", "equality", "delay", "dead-time"],
)
def test_a_plant_comes_to_the_rest_that_its_target_promised(closed, document, reference, start):
    loop = closed(document, reference, start=start)
    run = loop.run(150)
    assert loop.target.admissible
    assert run.x[-1] == pytest.approx(loop.target.reachable.x, rel=2e-3, abs=1e-4)
    assert run.u[-1] == pytest.approx(loop.target.reachable.u, rel=2e-3, abs=1e-3)
    assert (run.statuses, run.alarms) == ({"optimal"}, set())


def test_the_preset_predicts_the_simulators_ball_and_keeps_its_speed_limit():
    controller, rig = Controller(load("ball-nonlinear")), Rig(ball_and_plate())
    controller.set_reference({"x": {"p1": 0.28, "p2": -0.2}})
    speeds = []
    for _ in range(80):
        move = controller.step(rig.x)
        rig.advance(move.u)
        assert move.prediction.x[1] == pytest.approx(rig.x, abs=1e-7)
        speeds.append(abs(rig.x[[1, 5]]).max())
    assert max(speeds) == pytest.approx(0.1, abs=1e-6)
    assert rig.x[[0, 4]] == pytest.approx([0.28, -0.2], abs=1e-4)


def test_a_set_point_on_outputs_with_no_weight_and_no_limit_is_met_exactly():
    document = varied(load("ball-nonlinear").document, plant={"outputs": ["p1", "p2"]})
    controller = Controller(load(document))
    target = controller.set_reference({"y": [0.2, 0.1]})
    assert target.admissible
    assert target.reachable.x[[0, 4]] == pytest.approx([0.2, 0.1], abs=1e-8)
    assert not controller.set_reference({"y": [0.301, 0.1]}).admissible


def test_a_set_point_beyond_a_peak_of_the_yield_settles_on_the_peak(closed):
    loop = closed(VAN_DE_VUSSE, {"y": [1.5]})
    assert not loop.target.admissible
    assert loop.target.reachable.y == pytest.approx([1.266], abs=1e-4)
    run = loop.run(120)
    assert run.y[-1] == pytest.approx([1.266], abs=2e-3)
    assert run.statuses == {"optimal"}


def test_a_set_point_beyond_a_limit_settles_just_inside_it(closed):
    loop = closed(REACTOR, {"x": {"T": 420}})
    run = loop.run(60)
    assert not loop.target.admissible
    assert run.x[-1, 1] == pytest.approx(399.995, abs=1e-3)
    assert run.x[:, 1].max() < 400.01


def test_rates_and_limits_on_a_nonlinear_output_hold(closed):
    plant = {"definitions": {"out": "0.5 * sqrt(h)", "net": "q - out"}, "outputs": ["h", "net"]}
    limits = {"du_max": 0.05, "y_max": [None, 0.15]}
    run = closed(varied(TANK, plant=plant, limits=limits), {"x": [2.5]}).run(120)
    assert abs(np.diff(run.u[:, 0], prepend=0.5)).max() == pytest.approx(0.05, abs=1e-12)
    assert run.y[:, 1].max() == pytest.approx(0.15, abs=1e-5)
    assert run.x[-1] == pytest.approx([2.5], abs=1e-4)


def test_a_state_outside_its_limits_is_relaxed_and_brought_back(closed):
    run = closed("ball-nonlinear", start=[0, 0.13, 0, 0, 0, 0, 0.02, 0]).run(60)
    assert (run.moves[0].status, run.moves[-1].status) == ("relaxed", "optimal")
    assert abs(run.x[-1]).max() < 1e-3


def test_a_ramp_is_followed_along_the_equilibria(closed):
    run = closed(REACTOR, {"x": {"T": 380}, "ramp": {"T": 10 / 60}}).run(80)
    assert run.x[5:55, 1] == pytest.approx(350 + 0.5 * np.arange(6, 56), abs=1)
    assert run.x[-1, 1] == pytest.approx(380, abs=1e-3)


def test_a_measured_disturbance_leaves_no_offset_and_a_forecast_of_it_less_error(closed):
    errors = []
    for rows in (1, 12):
        loop = closed(REACTOR, {"x": {"T": 370}}, measured={40: {"Tf": 380}})
        errors.append(loop.run(80, forecast=rows).x[30:, 1] - 370)
        assert abs(errors[-1][-1]) < 1e-3
    assert abs(errors[1]).max() < 1
    rest = reachable_under(loop.loop.design, loop.target, [], [380])
    assert rest.u == pytest.approx(loop.target.reachable.u - 30 * 23900 / 5e4)


def test_a_disturbance_that_no_input_can_balance_raises_the_alarm(closed):
    document = varied(
        TANK, plant={"measured": ["leak"], "derivatives": {"h": "(q - leak - sqrt(h) / 2) / 5"}}
    )
    run = closed(document, {"x": [2]}, measured={10: {"leak": 0.5}}).run(100)
    assert run.alarms == {("target_unreachable", "h")}
    assert run.x[-1] == pytest.approx([1], abs=0.05)


def test_with_one_input_in_manual_the_other_does_the_work(closed):
    loop, held = closed(FOUR_TANKS), np.array([np.nan, 2.5])
    design, target = aim(with_held_inputs(loop.loop.design, held), {"y": {"h2": 14}})
    loop.controller._loop = Loop(design, target)
    loop.loop.hold(held)
    run = loop.run(150)
    assert set(run.u[:, 1]) == {2.5}
    assert run.y[-1, 1] == pytest.approx(14, abs=0.02)


def test_one_iteration_a_step_counts_as_optimal_and_costs_hardly_more(closed):
    costs, firsts = [], []
    for most in (None, 1):
        loop = closed(varied(CART_POLE, controller={"max_iterations": most}), {"x": {"p": 2}})
        run = loop.run(100)
        costs.append(np.sum((run.x - [2, 0, 0, 0]) ** 2 @ [10, 1, 10, 1]) + np.sum(run.u**2) / 10)
        firsts.append(run.moves[0].prediction.x)
        assert run.statuses == {"optimal"}
    assert costs[1] == pytest.approx(costs[0], rel=0.01)
    assert abs(firsts[1] - firsts[0]).max() > 1e-3  # so it did stop short


def test_a_step_with_no_time_falls_back_on_the_plan(closed):
    loop = closed(REACTOR, {"x": {"T": 370}})
    first = loop.step()
    loop.loop.deadline = 1e-9
    late = loop.step()
    assert (late.status, late.u) == ("fallback", first.plan[1])


@pytest.mark.parametrize(
    ("tables", "field"),
    [
        ({"controller": {"kind": "hmpc"}}, "controller.kind"),
        ({"controller": {"solver": "osqp"}}, "controller.solver"),
        ({"controller": {"lookahead": 50}}, "controller.lookahead"),
        ({"controller": {"N": 700}}, "controller.N"),
        ({"robust": {"w_max": [1e-3]}}, "robust"),
        ({"plant": {"derivatives": {"h": "1e6 * (q - h / 2)"}}}, "plant.derivatives"),
    ],
)
def test_what_a_nonlinear_loop_cannot_do_is_refused_and_its_linearisation_can(tables, field):
    document = varied(TANK, **tables)
    with pytest.raises(ConfigError, match="nonlinear = false") as caught:
        load(document)
    assert caught.value.field == field
    assert not load(varied(document, controller={"nonlinear": False})).tuning.nonlinear
