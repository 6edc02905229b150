import pickle
import subprocess
import sys

import numpy as np
import pytest

import mpctrack
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from tests.support.plants import KINDS, ball, close_loop, controller, resting, retune

X = resting(0.01, -0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_move_starts_its_plan_and_is_the_callers_own(kind):
    control = controller(ball(kind))
    move = control.step(X)
    assert (move.status, f"{move.status}", move.k) == ("optimal", "optimal", 0)
    assert move.plan.shape[0] >= 25
    assert move.plan[0].tolist() == move.u.tolist()
    planned = move.plan.copy()
    move.plan[:] = 7.0
    control._loop.deadline = 0.0
    assert control.step(X).u.tolist() == planned[1].tolist()


def test_a_plan_holds_the_whole_of_a_long_horizon():
    assert len(controller(ball("mpct", N=60)).step(X).plan) >= 60


@pytest.mark.parametrize(
    "form",
    [list, tuple, np.array, np.c_.__getitem__, lambda x: np.repeat(x, 2)[::2], np.float32],
)
def test_any_kind_of_vector_gives_the_same_move(form):
    x = [2.0**-7, 0, 0, 0, 0, 2.0**-8, 0, 0]
    control = controller(ball())
    assert control.step(form(x)).u.tolist() == control.step(np.array(x), k=0).u.tolist()


@pytest.mark.parametrize(
    ("request_", "field", "words"),
    [
        ({"x": [0.0] * 7}, "x", "x has 7 entries; .* 8 states"),
        ({"x": np.zeros(1)}, "x", "x has 1 entry"),
        ({"x": 0.0}, "x", "must be a list"),
        ({"x": np.array(0.0)}, "x", "must be a list"),
        ({"x": "00000000"}, "x", "must be a list"),
        ({"x": np.zeros((2, 4))}, "x", "must be a vector"),
        ({"x": [0, 0, np.nan, 0, 0, 0, 0, 0]}, "x", r"x\[2\] is NaN"),
        ({"x": np.full(8, -np.inf)}, "x", r"x\[0\] is infinite"),
        ({"x": [10**400] + [0.0] * 7}, "x", r"x\[0\] is infinite"),
        ({"x": [0.0] * 7 + [None]}, "x", r"x\[7\] is null"),
        ({"x": ["0"] * 8}, "x", r"x\[0\] is a str"),
        ({"x": np.zeros(8, complex)}, "x", "complex"),
        ({}, "x", "must be a list"),
        ({"y": X}, "y", "estimator"),
        ({"x": X, "applied": [0.0]}, "applied", "1 entry; .* 2 inputs"),
        ({"x": X, "applied": [np.nan, 0]}, "applied", "NaN"),
        ({"x": X, "k": -1}, "k", "whole number"),
        ({"x": X, "k": 2.0}, "k", "whole number"),
        ({"x": X, "k": 10**30}, "k", "whole number"),
        ({"x": 2 * X, "k": 1}, "k", "in the past"),
    ],
)
def test_a_bad_step_names_its_cause_and_changes_nothing(twins, request_, field, words):
    for control in twins:
        control.step(X, k=0)
        control.step(X)
    with pytest.raises(mpctrack.Error, match=words) as refusal:
        twins[0].step(**request_)
    assert refusal.value.field == field
    after, undisturbed = (control.step(X) for control in twins)
    assert (after.k, after.plan.tolist()) == (undisturbed.k, undisturbed.plan.tolist())


@pytest.fixture(scope="module")
def twins():
    return [controller(ball(limits={"du_max": [0.01, 0.01]})) for _ in range(2)]


def test_a_repeated_sample_gets_the_same_move_and_advances_nothing():
    control = controller(ball(limits={"du_max": [0.001, 0.001]}))
    control.step(X)
    move = control.step(X, k=1)
    assert control.step(X.tolist(), k=np.int64(1)) is move
    assert control.step(X).k == 2
    with pytest.raises(mpctrack.StaleError):
        control.step(X, k=1)


def test_sample_zero_starts_a_new_run():
    config = ball(limits={"du_max": [0.01, 0.01]}, delay=2)
    control = controller(config, {"x": {"p1": 0.2}})
    first = control.step(X)
    close_loop(control, config, X, 5)
    assert control.step(X, k=0).plan.tolist() == first.plan.tolist()


def test_osqp_is_refused_for_cones():
    with pytest.raises(mpctrack.ConfigError, match=r"controller\.solver.*cone.*clarabel"):
        controller(ball("hmpc", solver="osqp"))


def test_a_dense_solver_is_refused_for_a_huge_problem():
    with pytest.raises(mpctrack.ConfigError, match=r"controller\.solver.*dense.*clarabel"):
        controller(ball("mpct", N=1500, solver="active-set"))


@pytest.mark.parametrize(("N", "solver"), [(150, "active-set"), (1000, "piqp")])
def test_auto_takes_the_sparse_solver_only_for_a_very_long_horizon(N, solver):
    assert f"solver={solver}" in repr(mpctrack.Controller(ball("mpct", N=N)))


@pytest.mark.parametrize(("centre", "reach"), [(0.0998, 0.2998), (0.15, 0.2999)])
def test_a_period_past_the_crossover_is_judged_and_followed(centre, reach):
    controller = mpctrack.Controller(ball("periodic", period=600))
    p1 = centre + 0.2 * np.cos(2 * np.pi * np.arange(600) / 600)
    target = controller.set_reference({"kind": "periodic", "x": {"p1": p1}})
    assert "solver=piqp" in repr(controller)
    assert target.admissible == (centre < 0.1)
    assert target.reachable.x[:, 0].max() == pytest.approx(reach, abs=1e-7)
    move = controller.step(target.reachable.x[0])
    assert move.status == "optimal"
    assert move.u == pytest.approx(target.reachable.u[0], abs=1e-5)


def test_everything_else_works_without_ecos():
    script = """
import sys; sys.modules["ecos"] = None
import mpctrack
document = mpctrack.load("ball").document
document["controller"]["deadline"] = 60
print(mpctrack.Controller(mpctrack.load(document)).step([0.0] * 8).status)
document["controller"]["solver"] = "ecos"
try:
    mpctrack.Controller(mpctrack.load(document))
except mpctrack.Error as error:
    print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.startswith('optimal\ncontroller.solver: "ecos" is not installed')


def test_limits_that_leave_no_steady_state_are_refused_with_the_file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text("[plant]\ndt = 1\nA = [[1]]\nB = [[1]]\n[limits]\nu_min = [1]\nu_max = [2]\n")
    with pytest.raises(mpctrack.ConfigError, match=r"rig\.toml: limits: .*cannot rest.*widen"):
        controller(path)


def test_a_controller_describes_itself():
    assert repr(controller("ball")).startswith("<Controller ball: hmpc, N=8, w=0.3254, dt=0.2")


def test_loops_that_share_a_pickled_design_do_not_disturb_each_other():
    design, target = pickle.loads(pickle.dumps(aim(Design(mpctrack.load(ball())), {"x": X})))
    config, one, other = ball(), Loop(design, target), Loop(design, target)
    alone = close_loop(controller(config, {"x": X}), config, resting(0.2), 20)
    for x, u in zip(alone.x, alone.u, strict=False):
        other.step(-x)
        assert one.step(x).u.tolist() == u.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_retuned_loop_carries_on_with_the_plan_the_rate_and_the_sample(kind):
    design = Design(mpctrack.load(ball(limits={"du_max": [0.02, 0.02]})))
    old = Loop(*aim(design, {"x": {"p1": 0.2}}))
    last = [old.step(X) for _ in range(3)][-1]
    new = Loop(*retune(design, old.target, {"kind": kind, "N": 12}), solve=False)
    new.restore(old.memory())
    assert new.step(X, k=2).u.tolist() == last.u.tolist()
    move = new.step(X)
    assert (move.k, move.status, move.u.tolist()) == (3, "fallback", last.plan[1].tolist())
