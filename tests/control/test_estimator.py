import numpy as np
import pytest

import mpctrack
from plant_sim import ball_and_plate
from tests.support.plants import KINDS, PATIENT, TRACKING, controller, example, resting

BIAS = np.array([0, 0.01, 0, -0.01])
A, B, C = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.0], [0.5]]), np.array([[2.0, 0.0]])
X_OP, U_OP, Y_OP = np.array([50.0, 3.0]), np.array([7.0]), np.array([20.0])


def camera(**tuning):
    document = mpctrack.load("ball-camera").document
    return document | {"controller": document["controller"] | {"deadline": PATIENT} | tuning}


def lag(kind="mpct", estimator=(), **tuning):
    """Two lags, far from the origin, with one sensor that has its own zero."""
    return {
        "plant": {"dt": 1, "A": A, "B": B, "x_op": X_OP, "u_op": U_OP},
        "limits": {"u_min": U_OP - 4, "u_max": U_OP + 4},
        "controller": {"kind": kind, "N": 8, "period": 6, "deadline": PATIENT} | tuning,
        "estimator": {"C": C, "y_op": Y_OP, "measurement_std": [0.01]} | dict(estimator),
    }


def advance(x, u):
    return X_OP + A @ (x - X_OP) + B @ (u - U_OP)


def measure(x):
    return Y_OP + C @ (x - X_OP)


def watch_the_ball(control, seed, samples, start=(0, 0), blind=0.0):
    plant, rng, x, states = ball_and_plate(), np.random.default_rng(seed), resting(*start), []
    for k in range(samples):
        y = x[::2] + BIAS + rng.normal(0, 1e-3, 4)
        move = control.step(y=[None if rng.random() < blind else v for v in y], k=k)
        assert move.status != "fallback"
        x = plant.advance(x, move.u)
        states.append(x)
    return np.array(states)[:, [0, 4]]


@pytest.mark.parametrize("kind", TRACKING)
def test_the_camera_preset_removes_the_bias(kind):
    control = controller(camera(kind=kind), {"x": {"p1": 0.2, "p2": -0.1}})
    for seed in range(3):
        errors = watch_the_ball(control, seed, 200, start=(-0.1, 0.1))[100:] - [0.2, -0.1]
        assert np.linalg.norm(errors, axis=1).mean() < 1e-3


def test_the_camera_preset_keeps_the_ball_on_with_the_target_beyond_the_edge():
    control = controller(camera(), {"x": {"p1": 0.5, "p2": -0.5}})
    for seed in range(10):
        positions = watch_the_ball(control, seed, 200)
        assert np.abs(positions).max() < 0.3
        # Noise at a limit can only push the ball away from it.
        assert positions[100:].mean(axis=0) == pytest.approx([0.288, -0.288], abs=3e-3)


def test_missing_measurements_are_bridged():
    control = controller(camera(), {"x": {"p1": 0.2}})
    errors = watch_the_ball(control, 0, 200, blind=0.3)[100:] - [0.2, 0]
    assert np.linalg.norm(errors, axis=1).mean() < 2e-3


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_named_signal_has_no_offset_under_a_disturbance_that_comes_and_changes(kind, delay):
    control = controller(lag(kind, {"Bd": B}, delay=delay), {"x": {"x1": 53}})
    x, under_way = X_OP, [U_OP] * delay
    for load in (0.8, -1.2):
        for _ in range(150):
            under_way.append(control.step(y=measure(x)).u)
            x = advance(x, under_way.pop(0) + load)
        assert x[0] == pytest.approx(53, abs=1e-5)


@pytest.mark.parametrize("kind", ["periodic", "hmpc"])
def test_a_moving_reference_has_no_offset_either(kind):
    w = 2 * np.pi / 6
    wave = {"kind": "harmonic", "w": w, "center": {"x": {"x1": 51}}, "sin": {"x": {"x1": 0.1}}}
    path = {"kind": "periodic", "x": {"x1": 51 + 0.1 * np.sin(w * np.arange(6))}}
    control, x = controller(lag(kind, {"Bd": B}), wave if kind == "hmpc" else path), X_OP
    for _ in range(200):
        x = advance(x, control.step(y=measure(x)).u + 0.8)
    assert x[0] == pytest.approx(51 + 0.1 * np.sin(w * 200), abs=1e-5)


def test_a_disturbance_too_large_to_balance_is_opposed_with_full_input():
    config = lag("hmpc", {"Bd": B})
    config["limits"]["x_max"] = X_OP + 5
    control, x = controller(config), X_OP
    for _ in range(60):
        move = control.step(y=measure(x))
        x = advance(x, move.u + 10)
    assert move.status == "relaxed"
    assert move.u == pytest.approx(U_OP - 4)


def test_the_estimate_is_that_of_a_textbook_filter_through_gaps_and_overrides():
    stds = {"process_std": [0.02, 0.05], "initial_std": [1.0, 2.0]}
    control, rng = controller(lag(estimator=stds), {"x": {"x1": 52}}), np.random.default_rng(0)
    x, mean, P = X_OP + 0.5, X_OP, np.diag([1.0, 4.0])
    plan, override = None, None
    for k in range(40):
        if k % 7 in (3, 4):  # lost: the plant plays the plan
            plan = plan[1:]
        else:
            y = None if k % 5 == 1 else measure(x) + rng.normal(0, 0.01)
            if y is not None:
                gain = P @ C.T / (C @ P @ C.T + 1e-4)
                mean, P = mean + gain @ (y - measure(mean)), P - gain @ C @ P
            plan = control.step(y=[None] if y is None else y, k=k, applied=override).plan
            assert control._loop.estimate == pytest.approx(mean, abs=1e-9)
        override = plan[0] + 0.3 if k % 7 in (0, 4) else None
        u = plan[0] if override is None else override
        x, mean, P = advance(x, u), advance(mean, u), A @ P @ A.T + np.diag([0.02, 0.05]) ** 2


def test_after_a_long_silence_the_state_is_found_again():
    control = controller(camera(), {"x": {"p1": 0.1}})
    watch_the_ball(control, 0, 50)
    control.step(y=np.array([-0.2, 0, 0.2, 0]) + BIAS, k=10**12)
    assert control._loop.estimate[::2] == pytest.approx([-0.2, 0, 0.2, 0], abs=3e-3)


def test_a_controller_that_joins_a_run_does_not_assume_that_the_plant_is_at_rest():
    control, plant = controller(camera()), ball_and_plate()
    x = np.array([-0.1, 0.08, 0.01, -0.02, 0, 0, 0, 0])
    for k in range(50, 56):
        seen, x = x, plant.advance(x, control.step(y=x[::2] + BIAS, k=k).u)
    assert control._loop.estimate == pytest.approx(seen, abs=1e-3)


def test_an_absurd_measurement_counts_as_missing():
    controls = [controller(lag(), {"x": {"x1": 52}}) for _ in range(2)]
    for control, y, status in zip(controls, (1e30, None), ("fallback", "optimal"), strict=True):
        control.step(y=Y_OP)
        assert control.step(y=[y]).status == status
    after, expected = (control.step(y=Y_OP + 0.5, applied=U_OP) for control in controls)
    assert after.u == pytest.approx(expected.u, abs=1e-9)


def test_a_new_period_keeps_the_estimate():
    control, x = controller(lag("periodic", {"Bd": B}), {"x": {"x1": 53}}), X_OP
    for k in range(160):
        if k == 150:
            control.set_reference({"kind": "periodic", "x": {"x1": [53] * 9}})
        x = advance(x, control.step(y=measure(x)).u + 0.8)
    assert x[0] == pytest.approx(53, abs=1e-5)


def test_zero_noise_and_an_unstable_plant_left_unmeasured_stay_finite():
    config = example("afti16") | {"estimator": {"measurement_std": 1e-6, "process_std": 0}}
    control = controller(config, {"x": {"pitch": 0.1}})
    control.step(y=[0, 0.01, 0, 0])
    for _ in range(400):
        move = control.step(y=[None] * 4, applied=[1, 1])
    assert np.isfinite(control._loop.estimate).all()
    assert np.abs(move.plan).max() <= 25


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"x": X_OP}, "takes 1 measurement, as y"),
        ({"y": [1.0, 2.0]}, "y has 2 entries"),
        ({"y": [np.nan]}, r"y\[0\] is NaN"),
        ({"x": X_OP, "y": Y_OP}, "not both"),
    ],
)
def test_a_bad_measurement_is_refused(request_, words):
    with pytest.raises(mpctrack.InputError, match=words):
        controller(lag()).step(**request_)
