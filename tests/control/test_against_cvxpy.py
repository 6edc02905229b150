import numpy as np
import pytest

from tests.support.oracle import Oracle
from tests.support.plants import (
    KINDS,
    TRACKING,
    ball,
    controller,
    random_plant,
    random_reference,
    resting,
)


def compare_along_a_run(config, x, references, checked):
    """Run warm, with a new reference every 10 samples, and solve the `checked` samples afresh."""
    oracle, control, previous, solved = Oracle(config), controller(config), None, 0
    for k in range(10 * len(references)):
        if k % 10 == 0:
            control.set_reference(references[k // 10])
        move = control.step(x)
        if k in checked:
            expected = oracle.moves(x, references[k // 10], k, previous)
            assert move.status == ("relaxed" if expected is None else "optimal")
            if expected is not None:
                solved += 1
                assert move.u == pytest.approx(expected[0], abs=1e-5)
                assert move.plan[: oracle.N] == pytest.approx(expected, abs=1e-4)
        x, previous = oracle.advance(x, move.u), move.u
    assert solved


@pytest.mark.parametrize("kind", KINDS)
def test_moves_on_the_ball_match(kind):
    config, rng = ball(kind, N=8 if kind != "standard" else 15, period=12), np.random.default_rng(0)
    references = [{"x": resting(*p), "u": [0, 0]} for p in [(0.1, -0.05), (0.45, 0.2)]]
    references.append(random_reference(rng, config, size=0.1))
    compare_along_a_run(config, resting(0.05, 0), references, {3, 16, 24})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_moves_on_random_plants_match(kind, seed):
    rng = np.random.default_rng(seed)
    config = random_plant(rng, kind, rate_limited=seed % 2 == 1)
    size = 0.02 if kind == "standard" else 2.0
    references = [random_reference(rng, config, size, moving) for moving in (False, True)]
    compare_along_a_run(config, config["plant"]["x_op"], references, {1, 13})


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("kind", TRACKING)
def test_the_reachable_reference_matches(kind, moving):
    rng = np.random.default_rng(7)
    config = random_plant(rng, kind, rate_limited=True)
    reference = random_reference(rng, config, 5.0, moving)
    target, expected = (
        controller(config).set_reference(reference),
        Oracle(config).reachable(reference),
    )
    assert not target.admissible
    for k in range(4):
        assert target.settled.at(k) == pytest.approx(np.concatenate(expected(k)), abs=1e-5)


@pytest.mark.parametrize("kind", TRACKING)
def test_relaxed_is_reported_exactly_when_there_is_no_solution(kind):
    config, rng = ball(kind, N=8, period=6), np.random.default_rng(1)
    reference = {"x": resting(0.1), "u": [0, 0]}
    oracle, control, statuses = Oracle(config), controller(config, reference), set()
    for size in (0.5, 1, 1.5, 2, 3):
        x = size * rng.uniform(-1, 1, 8) * ([0.1, 0.05, 0.005, 0.01] * 2)
        status = control.step(x).status
        assert status == ("relaxed" if oracle.moves(x, reference) is None else "optimal")
        statuses.add(status)
    assert statuses == {"optimal", "relaxed"}
