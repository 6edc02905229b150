"""An upgrade does not change the moves of a loop that worked."""

import json

import numpy as np
import pytest

from tests.release.scenarios import DATA, SCENARIOS, run

RELEASED = json.loads((DATA / "moves.json").read_text())


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_closed_loop_moves_as_it_did_in_the_release(name):
    now, released = run(SCENARIOS[name]), RELEASED[name]
    assert now["status"] == released["status"]
    assert now["admissible"] == released["admissible"]
    travel = np.ptp(released["u"])
    np.testing.assert_allclose(now["u"], released["u"], rtol=0, atol=1e-5 * travel)
    np.testing.assert_allclose(now["plan"], released["plan"], rtol=0, atol=1e-4 * travel)
    np.testing.assert_allclose(now["reachable"], released["reachable"], rtol=1e-5, atol=1e-6)
