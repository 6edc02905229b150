import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plant_sim import Rig, ball_and_plate, linear_plant

CART = {"dt": 0.5, "A": [[1, 0.5], [0, 1]], "B": [[0.125], [0.5]]}


def integrated(derivative, x, seconds):
    return solve_ivp(derivative, (0, seconds), x, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


def ball_equations(u):
    share, g = 0.05 / (0.05 + 2e-6 / 0.01**2), 9.81

    def derivative(t, x):
        p1, v1, theta1, omega1, p2, v2, theta2, omega2 = x
        a1 = share * (p1 * omega1**2 + p2 * omega1 * omega2 + g * np.sin(theta1))
        a2 = share * (p2 * omega2**2 + p1 * omega1 * omega2 + g * np.sin(theta2))
        return [v1, a1, omega1, u[0], v2, a2, omega2, u[1]]

    return derivative


def test_the_ball_agrees_with_scipy_over_its_whole_range():
    rng = np.random.default_rng(0)
    for _ in range(50):
        x = rng.uniform(-1, 1, 8) * np.tile([0.3, 0.5, np.pi / 4, 0.5], 2)
        u = rng.uniform(-0.1, 0.1, 2)
        expected = integrated(ball_equations(u), x, 0.2)
        assert ball_and_plate().advance(x, u) == pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize("axis", [0, 4])
def test_the_ball_falls_one_radius_past_its_limit(axis):
    fall, along = ball_and_plate().mishap, np.eye(8)[axis]
    assert fall(0.309 * along) is None
    assert "left the plate" in fall(-0.311 * along)


def test_a_continuous_plant_is_sampled_about_its_operating_point():
    A, B = np.array([[0, 1], [-4, -0.3]]), np.array([[0, 1], [2, 0]])
    x_op, u_op, x, u = np.array([[10, 20], [1, 2], [11, 19], [1.5, 0]])
    model = {"dt": 0.3, "continuous": True, "A": A, "B": B, "x_op": x_op, "u_op": u_op}
    expected = integrated(lambda t, x: A @ (x - x_op) + B @ (u - u_op), x, 0.3)
    assert linear_plant({"plant": model}).advance(x, u) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("given", "y"), [({}, 8), ({"y_op": [100]}, 102)])
def test_a_configs_sensor_reads_in_absolute_units(given, y):
    plant = linear_plant({"plant": CART | {"x_op": [3, 0]}, "estimator": {"C": [[2, 0]]} | given})
    assert not plant.full_state
    assert Rig(plant, start=[4, 1]).measure().tolist() == [y]


def test_a_delayed_move_acts_later_and_the_operating_input_until_then():
    rig = Rig(linear_plant({"plant": CART | {"u_op": [5]}, "controller": {"delay": 2}}))
    assert [rig.advance([u])[0] for u in (7, 8, 9)] == [5, 5, 7]
    assert rig.x.tolist() == [0.25, 1]


def test_a_kick_comes_just_before_its_sample():
    rig = Rig(linear_plant({"plant": CART}), kicks={0: [1, 0], 2: [0, 2]})
    seen = []
    for _ in range(4):
        seen.append(rig.measure().tolist())
        rig.advance([0])
    assert seen == [[1, 0], [1, 0], [1, 2], [2, 2]]


def test_the_camera_sees_positions_and_angles_with_their_noise_and_bias():
    noise, bias = np.array([1e-3, 2e-3, 0, 0]), np.array([0, 0.01, 0, -0.01])
    rig = Rig(ball_and_plate(camera=True), start=np.arange(8), noise=noise, bias=bias)
    readings = np.array([rig.measure() for _ in range(4000)])
    assert readings.mean(axis=0) == pytest.approx(np.array([0, 2, 4, 6]) + bias, abs=2e-4)
    assert readings.std(axis=0) == pytest.approx(noise, rel=0.05, abs=1e-9)


def test_the_seed_alone_decides_noise_and_losses():
    def run(seed):
        rig, seen = Rig(linear_plant({"plant": CART}), noise=1, loss=0.2, seed=seed), []
        for _ in range(1000):
            seen.append((rig.lost, *rig.measure()))
            rig.advance([0])
        return np.array(seen)

    assert np.array_equal(run(1), run(1))
    assert np.all(np.any(run(1) != run(2), axis=0))
    assert run(1)[:, 0].mean() == pytest.approx(0.2, abs=0.04)
