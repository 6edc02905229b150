"""`[robust]`: limits that hold under a bounded disturbance."""

import re
from collections import deque

import numpy as np
import pytest

import mpctrack
from mpctrack.control.design import Design
from mpctrack.model.robust import limit_costs
from tests.support.oracle import Oracle
from tests.support.plants import (
    PATIENT,
    TRACKING,
    ball,
    controller,
    random_plant,
    random_reference,
    resting,
)


def cart(w_max=0.1, limits=(), plant=(), **tuning):
    return {
        "plant": {"dt": 0.2, "continuous": True, "A": [[0, 1], [0, 0]], "B": [[0], [1]]}
        | {"states": ["p", "v"], "inputs": ["a"], **dict(plant)},
        "limits": {"x_min": [-1, -0.5], "x_max": [1, 0.5], "u_min": -1, "u_max": 1, **dict(limits)},
        "controller": {"Q": [10, 1], "R": 1, "N": 8, "deadline": PATIENT} | tuning,
        "robust": {"G": [[0], [1]], "w_max": w_max},
    }


def pushed(config, pushes, references, rng, late=0):
    """The statuses and the worst violation, where each push is the worst for the nearest limit."""
    control, model = controller(config), Oracle(config)
    x, previous, statuses, worst = model.x_op, model.u_op, set(), -np.inf
    pending = deque([model.u_op] * late)
    rows = np.vstack([model.E, -model.E])
    room = np.r_[model.upper, -model.lower]
    kept = rows.any(axis=1) & np.isfinite(room)
    rows, room = rows[kept], room[kept]
    ahead = np.linalg.matrix_power(model.A, 2)
    for reference in references:
        control.set_reference(reference)
        for _ in range(rng.integers(10, 60)):
            move = control.step(x)
            statuses.add(move.status)
            assert np.all(abs(move.u - previous) <= model.du_max)
            pending.append(previous := move.u)
            u = pending.popleft()
            # A dead time is part of the plant, so a coupled row is about the move as it is issued.
            coupled = move.u if "dead_time" in config["plant"] else u
            worst, x = max(worst, model.violation(x, coupled)), model.advance(x, u)
            nearest = rows[np.argmin((room - rows @ x) / (room - rows @ model.x_op))]
            signs = np.sign(nearest @ (pushes + 1e-3 * ahead @ pushes))
            x = x + pushes @ np.where(signs == 0, rng.choice([-1, 1], len(signs)), signs)
    return statuses, worst


@pytest.mark.parametrize("kind", TRACKING)
def test_the_ball_keeps_its_limits_only_with_the_guarantee(kind):
    config = ball(kind, N=8, period=6, terminal="lqr")
    G = np.kron(np.eye(2), [[0.02], [0.2], [0], [0]])  # an acceleration of the ball
    corners = np.random.default_rng(0).choice([-0.5, -0.2, 0.5], (8, 2))
    references = [{"x": resting(*corner), "u": [0, 0]} for corner in corners]
    robust = config | {"robust": {"G": G, "w_max": 0.005}}
    statuses, worst = pushed(robust, 0.005 * G, references, np.random.default_rng(1))
    assert statuses == {"optimal"}
    assert worst <= 1e-12
    assert pushed(config, 0.005 * G, references[:3], np.random.default_rng(1))[1] > 5e-4


@pytest.mark.parametrize("seed", range(9))
def test_random_plants_keep_their_limits_at_nearly_the_largest_bound(seed):
    rng = np.random.default_rng(seed)
    config = random_plant(rng, TRACKING[seed % 3], rate_limited=seed % 2 == 1)
    late = (0, 0, 0, 0, 0, 2, 1, 2, 1)[seed]
    config["controller"] |= {"terminal": "lqr", "lookahead": 30 * (seed == 4)}
    if seed > 6:
        config["plant"]["dead_time"] = 0.1 * late
    else:
        config["controller"]["delay"] = late
    G = rng.normal(size=(len(config["plant"]["A"]), 2))
    w_max = 0.7 * largest(config | {"robust": {"G": G, "w_max": 100}})
    references = [random_reference(rng, config, size) for size in (2, 50, 0.3, 5, 1e3)]
    robust = config | {"robust": {"G": G, "w_max": w_max}}
    statuses, worst = pushed(robust, w_max * G, references, rng, late)
    assert statuses == {"optimal"}
    assert worst <= 1e-12


def largest(config):
    with pytest.raises(mpctrack.ConfigError, match="no room") as refusal:
        mpctrack.load(config)
    assert refusal.value.field == "robust.w_max"
    return float(re.search(r"largest that fits is (\S+)\. ", str(refusal.value))[1])


@pytest.mark.parametrize("limits", [{}, {"du_max": 0.05}, {"x_min": [-1, -0.02]}])
def test_a_bound_that_leaves_no_room_is_refused_with_the_largest_that_fits(limits):
    fits = largest(cart(5, limits))
    assert controller(cart(fits, limits)).step([0, 0]).status == "optimal"
    assert largest(cart(1.011 * fits, limits)) == fits


def test_the_cost_of_the_guarantee_is_the_sum_of_the_regulators_answers():
    a, b, w = 0.9, 0.5, 0.05
    config = {
        "plant": {"dt": 1, "A": a, "B": b},
        "limits": {"x_min": -2, "x_max": 2, "u_min": -1, "u_max": 1},
        "controller": {"Q": 1, "R": 1, "sigma": 1e-3},
        "robust": {"w_max": w},
    }
    P = np.roots([b**2, 1 - a**2 - b**2, -1]).max()
    K = a * b * P / (1 + b**2 * P)
    spread = w / (1 - (a - b * K))
    design = Design(mpctrack.load(config))
    x, u = limit_costs(design.config, design.system)
    assert (x.name, u.name) == ("x1", "u1")
    assert [x.amount, x.share, u.amount] == pytest.approx([spread, spread / 2, K * spread], 1e-5)
    reached = controller(config).set_reference({"x": {"x1": 9}}).reachable.x
    assert reached == pytest.approx(2 - spread - 1e-3)


def test_a_limit_on_an_output_holds_and_no_load_is_estimated():
    config = cart(limits={"y_max": 0.6}, plant={"C": [[1, 0.5]], "outputs": ["lead"]})
    control, x, highest = controller(config, {"y": {"lead": 2}}), np.zeros(2), 0
    for _ in range(150):
        move = control.step(x)
        assert move.status == "optimal"
        assert move.disturbance.size == 0
        x = np.array([[1, 0.2], [0, 1]]) @ x + np.array([0.02, 0.2]) * (move.u + 0.1)
        highest = max(highest, x @ [1, 0.5])
    assert 0.59 < highest <= 0.6


@pytest.mark.parametrize(
    ("push", "fits"), [([0.002, 0.02], True), ([-0.00202, -0.0202], False), ([1e-3, 0], False)]
)
def test_only_a_disturbance_beyond_the_bound_raises_an_alarm(push, fits):
    control, x, codes = controller(cart()), np.zeros(2), set()
    for _ in range(8):
        move = control.step(x)
        codes |= {alarm.code for alarm in move.alarms}
        x = np.array([[1, 0.2], [0, 1]]) @ x + np.array([0.02, 0.2]) * move.u + push
    assert codes == (set() if fits else {"disturbance_exceeded"})


@pytest.mark.parametrize(
    ("changes", "field", "remedy"),
    [
        ({"estimator": {"measurement_std": 0.1}}, "robust", r"remove \[estimator\]"),
        ({"controller": {"terminal": "equality"}}, "controller.terminal", '"lqr"'),
        ({"robust": {}}, "robust.w_max", "is missing"),
        ({"robust": {"w_max": -1}}, "robust.w_max", "at least 0"),
        ({"robust": {"w_max": [1, 2, 3]}}, "robust.w_max", "one for each state"),
        ({"robust": {"G": [1, 2, 3], "w_max": 1}}, "robust.G", "one for each state"),
        ({"robust": {"w_max": 1e50}}, "robust.w_max", "largest that fits is 0.[0-9]"),
    ],
)
def test_a_guarantee_that_cannot_be_given_is_refused(changes, field, remedy):
    with pytest.raises(mpctrack.ConfigError, match=remedy) as refusal:
        mpctrack.load(cart() | changes)
    assert refusal.value.field == field


def test_a_bound_that_does_not_cover_the_operating_point_is_warned_of():
    def lopsided(w_max):
        limits = {"u_min": -0.5, "u_max": 1.5, "x_min": -20, "x_max": 20}
        return {"plant": {"dt": 1, "A": 1.1, "B": 1}, "limits": limits, "robust": {"w_max": w_max}}

    with pytest.warns(mpctrack.ConfigWarning, match="does not cover a start") as caught:
        mpctrack.load(lopsided(0.8))
    covered = 0.8 * int(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100
    for push in covered, -covered:
        control, x = controller(lopsided(covered)), 0.0
        for _ in range(40):
            move = control.step([x])
            assert move.status == "optimal"
            x = 1.1 * x + move.u[0] + push
