import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import linprog

import mpctrack
from mpctrack.analysis.chapter import experiments
from mpctrack.analysis.chapter.claims import verdicts

TIMED = {"mpct_time", "hmpc_time"}
NOT_AS_CLAIMED = {"periodic_partly", "same_artificial"}


@pytest.fixture(scope="module")
def results():
    return experiments.run_experiments()


def holding(results):
    return {verdict.key: verdict.holds for verdict in verdicts(results)}


def swap(group, name, other):
    return lambda r: replace(r, **{group: getattr(r, group) | {name: getattr(r, group)[other]}})


def alter(name, field, change):
    def altered(r):
        run = r.runs[name]
        return replace(r, runs=r.runs | {name: replace(run, **{field: change(run)})})

    return altered


def drift(name):
    return alter(name, "signals", lambda run: run.signals + 1e-5)


def stuck(name):
    return alter(name, "plans", lambda run: run.plans[:1] * len(run.plans))


def slow(name):
    return alter(name, "seconds", lambda run: run.seconds + 100)


def same_controller(r):
    return replace(
        r, runs=r.runs | {f"mpct {c}": r.runs[f"hmpc {c}"] for c in experiments.SET_POINTS}
    )


# For each claim, other results that must reverse its verdict.
REVERSALS = {
    "standard_fails": swap("runs", "standard jumps", "mpct jumps"),
    "recursive_feasibility": swap("runs", "hmpc jumps", "standard jumps"),
    "limits_kept": drift("mpct 15"),
    "mpct_region": swap("regions", "standard 15", "mpct 8"),
    "regions_meet": swap("regions", "standard 40", "standard 15"),
    "mpct_admissible": stuck("mpct admissible"),
    "mpct_inadmissible": drift("mpct inadmissible"),
    "mpct_time": slow("mpct near"),
    "periodic_admissible": drift("periodic admissible"),
    "periodic_inadmissible": drift("periodic inadmissible"),
    "periodic_partly": alter("periodic inadmissible", "signals", lambda run: run.asked),
    "periodic_size": swap("sizes", "periodic 100", "periodic 15"),
    "short_horizons": swap("runs", "mpct 8", "mpct 12"),
    "long_horizons": swap("runs", "mpct 15", "mpct 12"),
    "crawl": swap("runs", "mpct 8", "mpct 15"),
    "cause": swap("runs", "mpct 8", "hmpc admissible"),
    "periodic_matches": swap("runs", "periodic 8", "mpct 8"),
    "hmpc_size": swap("sizes", "hmpc 100", "periodic 100"),
    "hmpc_admissible": drift("hmpc admissible"),
    "hmpc_inadmissible": swap("runs", "hmpc inadmissible", "hmpc admissible"),
    "harmonics_vanish": stuck("hmpc inadmissible"),
    "hmpc_time": slow("hmpc admissible"),
    "hmpc_matches": swap("runs", "mpct 15", "mpct 8"),
    "same_motion": swap("runs", "mpct admissible", "mpct 8"),
    "same_artificial": same_controller,
    "hmpc_region": swap("regions", "hmpc 8", "mpct 8"),
    "hmpc_degenerates": swap("regions", "hmpc slow", "hmpc 8"),
}


def test_every_claim_has_a_reversal(results):
    assert holding(results).keys() == REVERSALS.keys()


@pytest.mark.parametrize("key", REVERSALS)
def test_a_claim_has_its_known_verdict_and_could_have_the_other(results, key):
    if key not in TIMED:
        assert holding(results)[key] == (key not in NOT_AS_CLAIMED)
    assert holding(REVERSALS[key](results))[key] == (key in NOT_AS_CLAIMED)


def farthest_feasible(kind, N, direction):
    """By a linear program over (p, v, u(0), ..., u(N-1)) for one axis of the ball."""
    plant = mpctrack.load("ball").plant
    x, rows, bounds = np.eye(4, N + 2) * [[1], [1], [0], [0]], [], []
    for k in range(N):
        rows, bounds = [*rows, *x[:3]], [*bounds, 0.3, 0.1, np.pi / 4]
        x = plant.A[:4, :4] @ x + np.outer(plant.B[:4, 0], np.eye(N + 2)[k + 2])
    rows, bounds = np.array([*rows, x[0]]), [*bounds, 0.2999]
    resting = x if kind == "standard" else x[1:]
    return -linprog(
        -np.r_[direction, np.zeros(N)],
        *(np.vstack([rows, -rows]), bounds * 2, resting, np.zeros(len(resting))),
        bounds=[(None, None)] * 2 + [(-0.1, 0.1)] * N,
    ).fun


@pytest.mark.parametrize("kind", ["standard", "mpct"])
@pytest.mark.parametrize("N", [8, 15])
def test_a_region_reaches_as_far_as_a_linear_program_says(results, kind, N):
    for angle in np.linspace(0, 2 * np.pi, 11, endpoint=False):
        direction = np.array([np.cos(angle) / 0.3, np.sin(angle) / 0.1])
        found = (results.regions[f"{kind} {N}"] @ direction).max()
        assert found == pytest.approx(farthest_feasible(kind, N, direction), abs=2e-3)


def test_the_command_writes_the_figures_and_admits_what_does_not_hold(
    command, results, monkeypatch
):
    monkeypatch.setattr(experiments, "run_experiments", lambda: results)
    done = command("reproduce", "--out", "made")
    assert done.code == 0
    assert "100%" in done.err
    pictures = list(Path("made").glob("*.png"))
    assert len(pictures) == 8
    assert all(imread(p).std() > 0.01 and p.with_suffix(".svg").exists() for p in pictures)
    table = Path("made/claims.md").read_text()
    for verdict in verdicts(results):
        word = "yes" if verdict.holds else "NO"
        assert f"| {verdict.measured} | {word} |" in table
        assert re.search(f"{re.escape(verdict.measured)} +{word}", done.out)
    assert "(0.25, 0.15) m" in table


def test_the_manual_lists_each_claim_with_its_verdict(results):
    page = (Path(__file__).parents[2] / "docs/chapter.md").read_text()
    for verdict in verdicts(results):
        word = "yes" if verdict.holds or verdict.key in TIMED else "NO"
        words = re.escape(f"| {verdict.claim} | {verdict.test} |")
        assert re.search(rf"{words} [^|]+ \| {word} \|", page)
