import numpy as np
import pytest

import mpctrack
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from tests.support.plants import ball, close_loop, controller, resting, retune


def circle(radius, period=25, centre=0.0):
    angle = 2 * np.pi * np.arange(period) / period
    path = {"p1": centre + radius * np.cos(angle), "p2": radius * np.sin(angle)}
    return {"kind": "periodic", "x": path}


def wave(amplitude, w=0.3254):
    parts = {"center": {"p1": 0.1}, "sin": {"p1": amplitude}, "cos": {"p2": amplitude}}
    return {"kind": "harmonic", "w": w} | {part: {"x": x} for part, x in parts.items()}


def two_valves(**limits):
    """A leaky tank that rests at level = 10 + 2 (a - 1) + 2 (b - 1)."""
    plant = {"dt": 1, "A": [[0.5]], "B": [[1, 1]], "x_op": [10], "u_op": [1, 1]}
    names = {"states": ["level"], "inputs": ["a", "b"]}
    tuning = {"kind": "mpct", "N": 3, "Q": 1, "R": 1, "sigma": 1e-3, "deadline": 60}
    return {"plant": plant | names, "limits": limits, "controller": tuning}


def test_a_loop_starts_with_its_operating_point_as_the_reference():
    config = two_valves()
    assert close_loop(controller(config), config, [3.0], 40).x[-1] == pytest.approx([10])


@pytest.mark.parametrize(
    ("limits", "reference", "u"),
    [
        ({}, {"x": {"level": 14}}, [2, 2]),
        ({}, {"x": {"level": 14}, "u": {"a": 0}}, [0, 4]),
        ({"u_max": [1.501, None]}, {"x": {"level": 14}}, [1.5, 2.5]),
    ],
    ids=["nearest", "named-input", "around-a-limit"],
)
def test_named_signals_are_reached_with_no_offset(limits, reference, u):
    config = two_valves(**limits)
    control = controller(config)
    target = control.set_reference(reference)
    assert target.admissible
    assert target.reachable.u == pytest.approx(u)
    assert close_loop(control, config, [10.0], 80).x[-1] == pytest.approx([14], abs=1e-6)


def test_a_full_vector_is_used_as_given():
    target = controller(two_valves()).set_reference({"x": [14]})
    assert not target.admissible
    assert 10 < target.reachable.x[0] < 13.9


def test_a_named_value_that_no_steady_state_has_is_not_admissible():
    target = controller(ball()).set_reference({"x": {"p1": 0.1, "v1": 0.05}})
    assert not target.admissible
    assert target.reachable.x.tolist() == resting(0.1).tolist()


@pytest.mark.parametrize("period", [25, 40])
def test_a_drawn_path_is_followed_exactly_and_in_phase(period):
    config, reference = ball("periodic"), circle(0.05, period)
    control = controller(config)
    x = close_loop(control, config, resting(), 7).x[-1]
    target = control.set_reference(reference)
    assert target.admissible
    assert target.reachable.x.shape == (period, 8)
    run = close_loop(control, config, x, 8 * period - 7 + period - 1)
    assert run.x[-period:, 0] == pytest.approx(reference["x"]["p1"], abs=1e-5)
    assert run.x[-period:, 4] == pytest.approx(reference["x"]["p2"], abs=1e-5)


@pytest.mark.parametrize("w", [0.3254, 0.2])
def test_a_named_sinusoid_is_followed_exactly_and_in_phase(w):
    config, k = ball("hmpc"), np.arange(201)
    control = controller(config)
    target = control.set_reference(wave(0.02, w))
    assert target.admissible
    assert (target.reachable.x[0], target.reachable.sin.x[0]) == (0.1, 0.02)
    run = close_loop(control, config, resting(), 200)
    assert run.x[-20:, 0] == pytest.approx(0.1 + 0.02 * np.sin(w * k[-20:]), abs=1e-6)
    assert run.x[-20:, 4] == pytest.approx(0.02 * np.cos(w * k[-20:]), abs=1e-6)


@pytest.mark.parametrize(("kind", "reference"), [("periodic", circle(0.05)), ("hmpc", wave(0.02))])
def test_the_phase_follows_k_across_gaps_and_restarts(kind, reference):
    config = ball(kind)
    steady = close_loop(controller(config, reference), config, resting(), 60)
    late, gappy = controller(config, reference), controller(config, reference)
    gappy.step(resting())
    for control in (late, gappy):
        assert control.step(steady.x[57], k=57).u == pytest.approx(steady.u[57], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "reference", "words"),
    [
        ("hmpc", circle(0.05), 'needs the controller kind "periodic"'),
        ("mpct", wave(0.01), 'needs the controller kind "hmpc"'),
        ("periodic", wave(0.01), 'needs the controller kind "hmpc"'),
        ("hmpc", wave(0.01, np.pi), "w"),
        ("hmpc", {"x": {"p1": 1e30}}, r"x\.p1: too far"),
        ("hmpc", {"x": {"p3": 0.1}}, "p3"),
    ],
)
def test_a_refused_reference_changes_nothing(kind, reference, words):
    control = controller(ball(kind), {"x": {"p1": 0.01}})
    before = control.step(resting())
    with pytest.raises(mpctrack.Error, match=words):
        control.set_reference(reference)
    assert control.step(resting(), k=0).u.tolist() == before.u.tolist()


@pytest.mark.parametrize(
    ("kind", "reference", "change"),
    [
        ("periodic", circle(0.05, centre=0.1), {"kind": "hmpc"}),
        ("periodic", circle(0.05, centre=0.1), {"period": 30}),
        ("hmpc", wave(0.02), {"kind": "mpct"}),
        ("hmpc", wave(0.02), {"w": 0.5}),
    ],
)
def test_a_reference_that_a_new_tuning_cannot_follow_becomes_its_mean(kind, reference, change):
    design, target = aim(Design(mpctrack.load(ball(kind))), reference)
    assert retune(design, target, {"N": 9})[1].reference == target.reference
    design, target = retune(design, target, change)
    assert target.reference == {"x": {"p1": 0.1, "p2": 0.0}}
    assert change.items() <= design.config.document["controller"].items()
