"""An upgrade does not change the moves of a loop that worked."""

import numpy as np
import pytest

from tests.release import scenarios_0_1, scenarios_0_2
from tests.release.closed_loop import RELEASES, chosen, released, run

SCENARIOS = {"0.1": scenarios_0_1.SCENARIOS, "0.2": scenarios_0_2.SCENARIOS}
MOVES = {release: released(release, "moves") for release in RELEASES}


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in MOVES[r]])
def test_a_closed_loop_moves_as_it_did_in_the_release(release, name):
    now, pinned = run(SCENARIOS[release][name]), MOVES[release][name]
    assert now["status"] == pinned["status"]
    assert now["admissible"] == pinned["admissible"]
    travel = np.ptp(pinned["u"])
    np.testing.assert_allclose(now["u"], pinned["u"], rtol=0, atol=1e-5 * travel)
    for plan, then in zip(now["plan"], pinned["plan"], strict=True):
        np.testing.assert_allclose(plan, then, rtol=0, atol=1e-4 * travel)
    for part in pinned.keys() & {"reachable", "ends"}:
        np.testing.assert_allclose(now[part], pinned[part], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", scenarios_0_2.CHOSEN)
def test_the_defaults_of_0_2_are_chosen_as_they_were(name):
    now = chosen(scenarios_0_2.CHOSEN[name])
    for key, value in released("0.2", "chosen")[name].items():
        if isinstance(value, str):
            assert now[key] == value
        else:
            np.testing.assert_allclose(now[key], value, rtol=1e-6, atol=1e-10, err_msg=key)
