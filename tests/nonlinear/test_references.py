"""Paths, motions that repeat, zones and prices on nonlinear loops."""

import json

import numpy as np
import pytest

from mpctrack import InputError
from mpctrack.control.loop import Loop
from mpctrack.targets.nonlinear.anticipation import Anticipation
from tests.support.equations import (
    CART_POLE,
    DRONE,
    FOUR_TANKS,
    REACTOR,
    TANK,
    VAN_DE_VUSSE,
    varied,
)

PROFILE = {"kind": "path", "t": [0, 30, 150, 300, 400], "x": {"T": [350, 350, 380, 380, 340]}}


def reachable(target, samples, signal):
    """After each move."""
    return np.array([target.settled.at(k + 1)[signal] for k in range(samples)])


@pytest.mark.parametrize(
    "tables", [{}, {"controller": {"delay": 2}}, {"plant": {"dead_time": 6}}], ids=str
)
def test_the_reactor_follows_a_profile_and_stays_at_its_end(closed, tables):
    loop = closed(varied(REACTOR, **tables), PROFILE)
    loop.rig = type(loop.rig)(loop.rig.plant, delay=loop.config.tuning.delay)
    run = loop.run(300)
    asked = np.interp(3 * np.arange(1, 301), PROFILE["t"], PROFILE["x"]["T"])
    assert loop.target.admissible
    assert run.x[:, 1] == pytest.approx(asked, abs=0.01)
    assert (run.statuses, run.alarms) == ({"optimal"}, set())


def test_an_impossible_path_gives_the_motion_that_the_loop_then_makes(closed):
    jump = {"kind": "path", "t": [0, 60, 60, 200, 200], "x": {"T": [350, 350, 420, 420, 330]}}
    loop = closed(REACTOR, jump)
    run = loop.run(120)
    assert not loop.target.admissible
    assert run.x[:, 1] == pytest.approx(reachable(loop.target, 120, 1), abs=0.01)
    assert run.x[:, 1].max() == pytest.approx(400, abs=0.02)
    assert run.x[17, 1] > 351  # it sets out before the jump


def test_a_load_leaves_no_offset_on_a_plateau_of_a_path(closed):
    path = {"kind": "path", "t": [0, 30, 150, 900, 1000], "y": {"T": [350, 350, 380, 380, 340]}}
    run = closed(varied(REACTOR, plant={"outputs": ["T"]}), path, loads={0: {"Tc": 3}}).run(280)
    assert run.y[-1] == pytest.approx(380, abs=0.005)


def test_a_plant_that_is_already_moving_joins_a_path_with_less_error(closed):
    angle = 1.5 * 0.05 * np.arange(120)
    path = {"kind": "path", "y": {"x": np.sin(angle).tolist(), "z": (1 - np.cos(angle)).tolist()}}
    starts = None, [0, 0, 0, 1.5, 0, 0]
    resting, moving = (closed(DRONE, path, start=start).run(60).y[:, 0] for start in starts)
    assert abs(resting - np.sin(angle[1:61])).max() > 0.1
    assert moving == pytest.approx(np.sin(angle[1:61]), abs=0.01)


def late_errors(closed, monkeypatch, reference, **faults):
    """The drone's, with its disturbances foreseen and then with them taken for constants."""
    for _ in range(2):
        loop = closed(DRONE, reference, **faults)
        asked = np.array([loop.target.asked.at(k + 1)[-2:] for k in range(300)])
        yield np.linalg.norm((loop.run(300).y - asked)[150:])
        monkeypatch.setattr(Anticipation, "update", lambda _: None)


def test_a_drag_that_the_model_lacks_is_foreseen_along_a_circle(closed, monkeypatch):
    rates = DRONE["plant"]["derivatives"]
    draggy = rates | {name: f"{rates[name]} - 0.5 * {name}" for name in ("vx", "vz")}
    circle = {"kind": "harmonic", "w": 0.075, "sin": {"y": [1, 0]}, "cos": {"y": [0, 1]}}
    true = varied(DRONE, plant={"derivatives": draggy})
    foreseen, constant = late_errors(closed, monkeypatch, circle, true=true)
    assert foreseen < constant / 2


def test_a_kick_along_a_path_teaches_nothing(closed, monkeypatch):
    path = {
        "kind": "path",
        "t": [0, 2, 5, 8, 11],
        "y": {"x": [0, 0, 2, 2, 0], "z": [0, 0, 0, 2, 2]},
    }
    foreseen, constant = late_errors(closed, monkeypatch, path, kicks={50: [0, 0, 0, 1, 0, 0]})
    assert foreseen == pytest.approx(constant, rel=0.05)


def test_a_loop_that_takes_over_keeps_its_place_on_a_path(closed):
    loop = closed(REACTOR, PROFILE)
    loop.run(25)
    worker, other = (Loop(loop.loop.design, loop.target.lean(), solve=on) for on in (False, True))
    worker.restore(loop.loop.memory())
    other.restore(json.loads(json.dumps(worker.memory())))
    assert other.step(loop.rig.x).u == pytest.approx(loop.step().u, abs=1e-3)


def test_a_harmonic_whose_period_is_not_whole_is_followed(closed):
    loop = closed(CART_POLE, {"kind": "harmonic", "w": 0.0731, "sin": {"x": {"p": 1}}})
    run = loop.run(300)
    assert loop.target.admissible
    assert run.x[200:, 0] == pytest.approx(np.sin(0.0731 * np.arange(201, 301)), abs=1e-3)


def test_a_swing_that_is_too_fast_is_made_smaller_and_the_pole_stays_up(closed):
    loop = closed(CART_POLE, {"kind": "harmonic", "w": 0.2, "sin": {"x": {"p": 2}}})
    run = loop.run(200)
    assert not loop.target.admissible
    assert run.x[100:, 0] == pytest.approx(reachable(loop.target, 200, 0)[100:], abs=0.05)
    assert abs(run.x[:, 2]).max() < 1.2


def test_a_square_wave_settles_on_its_reachable_period(closed):
    loop = closed(TANK, {"kind": "periodic", "x": {"h": [1] * 20 + [2] * 20}})
    run = loop.run(120)
    assert not loop.target.admissible
    assert run.x[79:119] == pytest.approx(loop.target.reachable.x, abs=1e-3)


def test_a_level_is_brought_to_the_nearer_edge_of_its_zone(closed):
    loop = closed(TANK, {"x": {"h": {"min": 2, "max": 3}}})
    assert loop.target.admissible
    assert [*loop.run(150).x[-1], *loop.target.reachable.x] == pytest.approx([2, 2], abs=2e-3)


def test_inside_its_zones_a_load_moves_no_input(closed):
    zones = {"y": {"h1": {"min": 8, "max": 16}, "h2": {"min": 10, "max": 18}}}
    run = closed(FOUR_TANKS, zones, loads={10: {"p1": 0.1}}).run(80)
    assert run.y[-1, 1] > run.y[0, 1] + 0.3
    assert run.u == pytest.approx(3.15, abs=1e-3)


def test_prices_pick_the_cheapest_steady_state_that_meets_the_reference(closed):
    reference = {"y": {"h1": 12, "h2": {"min": 8, "max": 18}}, "prices": {"p1": 1, "p2": 3}}
    loop = closed(FOUR_TANKS, reference)
    # At rest each outflow is linear in the pumps, so the cheapest is at an end of the zone.
    shares = np.array([[0.43 * 3.14, 0.66 * 3.29], [0.57 * 3.14, 0.34 * 3.29]])
    flows = np.array([[0.071], [0.057]]) * np.sqrt(2 * 981 * np.array([[12, 12], [8, 18]]))
    assert loop.target.cost == pytest.approx(([1, 3] @ np.linalg.solve(shares, flows)).min(), 1e-5)
    assert loop.run(400).u[-1] == pytest.approx(loop.target.reachable.u, abs=0.01)


def test_a_revenue_finds_the_peak_of_a_yield(closed):
    loop = closed(VAN_DE_VUSSE, {"prices": {"Cb": -1}})
    assert loop.target.reachable.u == pytest.approx(77.5, abs=0.1)
    assert loop.run(120).y[-1] == pytest.approx(1.266, abs=2e-3)


def test_a_cost_with_no_floor_is_refused(closed):
    with pytest.raises(InputError, match="no floor, since h could rise"):
        closed(varied(TANK, limits={"u_max": None}), {"prices": {"h": -1}})
