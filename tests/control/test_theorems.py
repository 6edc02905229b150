"""The chapter's theorems, on the ball and on seeded random plants."""

import numpy as np
import pytest

from tests.support.oracle import Oracle
from tests.support.plants import (
    TRACKING,
    ball,
    close_loop,
    controller,
    random_plant,
    random_reference,
    resting,
)


def assert_feasible_under_jumps(config, rng, sizes):
    oracle, control = Oracle(config), controller(config)
    x, previous = oracle.x_op, oracle.u_op
    for size in sizes:
        control.set_reference(random_reference(rng, config, size, moving=rng.random() < 0.5))
        for _ in range(rng.integers(1, 25)):
            move = control.step(x)
            assert move.status == "optimal"
            assert oracle.violation(x, move.u) < 1e-8
            assert np.all(np.abs(move.u - previous) <= oracle.du_max)
            x, previous = oracle.advance(x, move.u), move.u


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", TRACKING)
def test_random_plants_stay_feasible_whatever_the_reference(kind, seed):
    rng = np.random.default_rng(seed)
    config = random_plant(rng, kind, rate_limited=seed % 2 == 1)
    assert_feasible_under_jumps(config, rng, [0.3, 2, 50, 2, 1e3, 2, 0.3, 2])


@pytest.mark.parametrize("limits", [{}, {"du_max": [0.03, 0.05]}], ids=["free", "rate-limited"])
@pytest.mark.parametrize("N", [4, 8, 15])
@pytest.mark.parametrize("kind", TRACKING)
def test_the_ball_stays_feasible_whatever_the_reference(kind, N, limits):
    sizes = [0.1, 0.5, 0.5, 100, 0.2, 1e4, 0.5, 0.05, 3, 0.5]
    assert_feasible_under_jumps(ball(kind, limits, N=N), np.random.default_rng(N), sizes)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TRACKING)
def test_the_loop_converges_to_the_optimal_reachable_reference(kind, seed, moving):
    rng = np.random.default_rng(100 + seed)
    config = random_plant(rng, kind, rate_limited=seed == 2)
    control = controller(config)
    target = control.set_reference(random_reference(rng, config, 2.0, moving))
    run = close_loop(control, config, config["plant"]["x_op"], 1500)
    motion = np.hstack([run.x[-11:-1], run.u[-10:]])
    assert motion == pytest.approx(target.settled.samples(1490, 10), abs=1e-5)


@pytest.mark.parametrize("kind", ["standard", *TRACKING])
def test_a_target_beyond_the_edge_is_approached_as_far_as_sigma_allows(kind):
    config = ball(kind)
    control = controller(config)
    target = control.set_reference({"x": {"p1": 0.5, "p2": -0.1}})
    assert not target.admissible
    assert target.reachable.x.tolist() == resting(0.2999, -0.1).tolist()
    run = close_loop(control, config, resting(), 300)
    assert run.x[-1] == pytest.approx(target.reachable.x, abs=1e-6)
    assert np.all(np.abs(run.x) <= config["limits"]["x_max"] + 1e-9)
    assert run.statuses == {"relaxed" if kind == "standard" else "optimal"}


@pytest.mark.parametrize("p1", [0.2, 0.5])
def test_the_harmonic_terms_die_out_for_a_set_point(p1):
    config = ball("hmpc")
    control = controller(config, {"x": {"p1": p1}})

    def swing():
        loop = control._loop
        return np.ptp(loop.design.prediction(loop.point).artificial_x[:, 0])

    under_way = close_loop(control, config, resting(-0.25), 10)
    assert swing() > 0.05
    close_loop(control, config, under_way.x[-1], 300)
    assert swing() < 1e-7
