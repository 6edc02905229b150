import json
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from tests.support.plants import PATIENT, ball, close_loop, controller, resting

KNOWN = json.loads((Path(__file__).parents[1] / "data" / "known-answers.json").read_text())
TOLERANCES = {"active-set": 1e-6, "clarabel": 1e-5, "ecos": 1e-4, "osqp": 1e-4}


@pytest.mark.parametrize("solver", TOLERANCES)
@pytest.mark.parametrize("preset", ["ball", "ball-mpct", "ball-periodic", "ball-standard"])
def test_presets_give_the_known_first_moves(preset, solver):
    if (preset, solver) == ("ball", "osqp"):
        solver = "auto"
    if solver == "ecos":
        pytest.importorskip("ecos")
    document = mpctrack.load(preset).document
    document["controller"] |= {"solver": solver, "deadline": PATIENT}
    control = controller(document)
    cases = [case for case in KNOWN["first_moves"] if case["preset"] == preset]
    assert len(cases) == 3
    for case in cases:
        control.set_reference({"x": case["x_r"]})
        move = control.step(case["x"], k=0)
        assert move.status == case["status"]
        if case["u"] is not None:
            assert move.u == pytest.approx(case["u"], abs=TOLERANCES.get(solver, 1e-6))


@pytest.mark.parametrize(
    "known", KNOWN["closed_loop"]["runs"], ids=lambda r: f"{r['kind']}{r['N']}"
)
def test_closed_loops_give_the_known_figures(known):
    config = ball(**{key: known[key] for key in ("kind", "N", "w", "period") if key in known})
    target = resting(0.25, 0.15)
    run = close_loop(controller(config, {"x": target}), config, resting(-0.2, -0.1), 150)
    errors = run.x[:-1] - target
    cost = np.sum(errors**2 * config["controller"]["Q"]) + 0.5 * np.sum(run.u**2)
    assert run.statuses == {"optimal"}
    assert cost == pytest.approx(known["cost"], abs=0.006)
    assert np.abs(run.x[:, [1, 5]]).max() == pytest.approx(known["top_speed"], abs=6e-5)
    unsettled = np.flatnonzero(np.abs(errors[:, [0, 4]]).max(axis=1) > 0.005)
    assert unsettled[-1] + 1 == known["settled_at"]
