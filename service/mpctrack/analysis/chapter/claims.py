"""What the chapter claims, in our words, each with a measurement and a test of it.

The chapter's wording is qualitative, so the thresholds are ours.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpctrack.analysis.chapter import experiments as ex
from mpctrack.analysis.chapter.experiments import P1, POSITIONS, V1, Results
from mpctrack.analysis.chapter.regions import area, contains
from mpctrack.analysis.metrics import cost, worst_violation
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.simulation.simulation import Run

_CONVERGED = 1e-6
_NEAR = 0.005  # m
_SIMILAR = 0.05
_CLEARLY = 1.25
_TRANSIENT = 30  # samples
_TRACKING = ("mpct", "periodic", "hmpc")

Finding = tuple[str, bool]  # what was measured, and whether it passes


class Verdict(NamedTuple):
    key: str
    section: str  # of the chapter
    claim: str
    test: str
    measured: str
    holds: bool


_Judge = Callable[[Results], Finding]
_CLAIMS: list[tuple[str, str, str, _Judge]] = []


def verdicts(results: Results) -> list[Verdict]:
    found = [(judge.__name__.lstrip("_"), *words, *judge(results)) for *words, judge in _CLAIMS]
    return [Verdict._make((*row[:-1], bool(row[-1]))) for row in found]


def _claim(section: str, claim: str, test: str) -> Callable[[_Judge], _Judge]:
    def register(judge: _Judge) -> _Judge:
        _CLAIMS.append((section, claim, test, judge))
        return judge

    return register


@_claim("1", "A new reference can leave standard MPC without a solution", "some step has none")
def _standard_fails(r: Results) -> Finding:
    count = _unsolved(r.runs["standard jumps"])
    return f"{count} of {ex.JUMP_SAMPLES} steps under jumps", count > 0


@_claim("2-4", "The three tracking formulations always have one", "no step without")
def _recursive_feasibility(r: Results) -> Finding:
    runs = [r.runs[f"{kind} jumps"] for kind in _TRACKING]
    count = sum(map(_unsolved, runs))
    return f"{count} of {len(runs) * ex.JUMP_SAMPLES} steps without, under jumps", count == 0


@_claim("2-4", "They keep the limits", "no violation")
def _limits_kept(r: Results) -> Finding:
    runs = [run for name, run in r.runs.items() if name.startswith(_TRACKING)]
    count = sum(worst_violation(run) is not None for run in runs)
    return f"{count} of {len(runs)} runs break one", count == 0


@_claim("2", "MPCT is feasible from far more states than standard MPC", "twice the area")
def _mpct_region(r: Results) -> Finding:
    short, long = (_areas(r, f"mpct {N}", f"standard {N}") for N in (8, 15))
    return f"area {short:.0f} times at N=8, {long:.1f} times at N=15", min(short, long) >= 2


@_claim("2", "With a long horizon the two regions meet", "areas within 5%")
def _regions_meet(r: Results) -> Finding:
    ratio = _areas(r, "mpct 40", "standard 40")
    return f"area {ratio:.2f} times at N=40", abs(ratio - 1) <= _SIMILAR


@_claim("2", "MPCT and its artificial reference reach an admissible set-point", "error < 1e-6")
def _mpct_admissible(r: Results) -> Finding:
    return _comes_to_rest(r.runs["mpct admissible"], "admissible")


@_claim("2", "Otherwise they reach the nearest admissible one", "error < 1e-6")
def _mpct_inadmissible(r: Results) -> Finding:
    return _comes_to_rest(r.runs["mpct inadmissible"], "inadmissible")


@_claim("2", "MPCT takes about as long to solve as standard MPC", "at most 3 times")
def _mpct_time(r: Results) -> Finding:
    return _times(r.runs["mpct near"], r.runs["standard near"])


@_claim("3", "Periodic MPCT follows an admissible path", "error < 1e-6")
def _periodic_admissible(r: Results) -> Finding:
    run = r.runs["periodic admissible"]
    error = abs(run.signals - run.asked)[-ex.PERIOD :].max()
    return f"error {error:.0e} in the last period", error < _CONVERGED


@_claim("3", "Otherwise it follows the optimal reachable path", "error < 1e-6")
def _periodic_inadmissible(r: Results) -> Finding:
    run = r.runs["periodic inadmissible"]
    error = abs(run.signals - run.reachable)[-ex.PERIOD :].max()
    return f"error {error:.0e} in the last period", error < _CONVERGED and not run.target.admissible


@_claim("3.1", "It stays on the part of such a path that is inside the limits", "within 5 mm")
def _periodic_partly(r: Results) -> Finding:
    run = r.runs["periodic inadmissible"]
    asked, signals = run.asked[-ex.PERIOD :, POSITIONS], run.signals[-ex.PERIOD :, POSITIONS]
    errors = np.linalg.norm(signals - asked, axis=1)[abs(asked).max(axis=1) <= ex.EDGE]
    measured = f"up to {_mm(errors.max())} off it, median {_mm(np.median(errors))}"
    return measured, errors.max() <= _NEAR


@_claim("3", "Its problem grows with the period", "more variables and constraints")
def _periodic_size(r: Results) -> Finding:
    (v0, c0), (v1, c1) = r.sizes["periodic 15"], r.sizes["periodic 100"]
    return f"{v0} variables at period 15, {v1} at 100", v1 > v0 and c1 > c0


@_claim("4", "MPCT gets much slower as N shrinks", "cost rises at every cut; +25% at N=8")
def _short_horizons(r: Results) -> Finding:
    costs = {N: cost(r.runs[f"mpct {N}"]) for N in ex.HORIZONS[::-1] if N <= 15}
    rising = bool(np.all(np.diff(list(costs.values())) > 0))
    measured = "cost " + ", ".join(f"{costs[N]:.1f} at N={N}" for N in (15, 8, 5))
    return measured, rising and costs[8] >= _CLEARLY * costs[15]


@_claim("4", "Beyond N=15 it hardly improves", "gain under 1%")
def _long_horizons(r: Results) -> Finding:
    best = min(cost(r.runs[f"mpct {N}"]) for N in ex.HORIZONS if N > 15)
    gain = 1 - best / cost(r.runs["mpct 15"])
    return f"gain {gain:.2%} up to N={max(ex.HORIZONS)}", gain < 0.01


@_claim("4", "At N=8 the speed stays near 0.05 m/s, half its limit", "0.04 to 0.06 m/s")
def _crawl(r: Results) -> Finding:
    speed = _top_speed(r.runs["mpct 8"])
    return f"top speed {speed:.4f} m/s", 0.04 <= speed <= 0.06


@_claim("4", "The cause: each plan must stop, with limited inputs", "ends at rest; inputs at limit")
def _cause(r: Results) -> Finding:
    plan = r.runs["mpct 8"].plans[ex.SNAPSHOT]
    full, end = int(np.sum(abs(plan.u[:, 0]) > ex.TOP_INPUT - _CONVERGED)), abs(plan.x[-1, V1])
    measured = f"sample {ex.SNAPSHOT}: ends at {end:.4f} m/s, {full} of {len(plan.u)} at the limit"
    return measured, end < _CONVERGED and full > 0


@_claim("4", "Periodic MPCT (N=8, period 15) matches MPCT at N=15", "cost within 5%; full speed")
def _periodic_matches(r: Results) -> Finding:
    return _matches(r.runs["periodic 8"], r.runs["mpct 15"])


@_claim("4.1", "HMPC's problem is the same size at any frequency", "equal sizes")
def _hmpc_size(r: Results) -> Finding:
    fast, slow = r.sizes["hmpc 15"], r.sizes["hmpc 100"]
    return f"{fast[0]} variables at period 15, {slow[0]} at 100", fast == slow


@_claim("4.1", "HMPC and its centre reach an admissible set-point", "error < 1e-6")
def _hmpc_admissible(r: Results) -> Finding:
    return _comes_to_rest(r.runs["hmpc admissible"], "admissible")


@_claim("4.1", "Otherwise they stop where MPCT does", "error < 1e-6")
def _hmpc_inadmissible(r: Results) -> Finding:
    return _comes_to_rest(r.runs["hmpc inadmissible"], "inadmissible")


@_claim("4.1", "Its sine and cosine terms die out", "last value < 1e-6")
def _harmonics_vanish(r: Results) -> Finding:
    sizes = abs(np.array([ex.harmonics(r.runs[f"hmpc {case}"])[:, 1:] for case in ex.SET_POINTS]))
    return f"from {sizes.max():.2f} to {sizes[:, -1].max():.0e}", sizes[:, -1].max() < _CONVERGED


@_claim("4.1", "HMPC takes about as long to solve as MPCT", "at most 3 times")
def _hmpc_time(r: Results) -> Finding:
    return _times(r.runs["hmpc admissible"], r.runs["mpct admissible"])


@_claim("4.2", "HMPC at N=8 matches MPCT at N=15", "cost within 5%; full speed")
def _hmpc_matches(r: Results) -> Finding:
    return _matches(r.runs["hmpc admissible"], r.runs["mpct 15"])


@_claim("4.2", "The ball moves alike under the two", "within 5% of the travel")
def _same_motion(r: Results) -> Finding:
    return _alike(r, lambda run: run.signals[:, POSITIONS])


@_claim("4.2", "HMPC's centre moves like MPCT's artificial reference", "within 5% of the travel")
def _same_artificial(r: Results) -> Finding:
    return _alike(r, lambda run: ex.artificial_states(run)[:, P1])


@_claim("4.2", "HMPC is feasible from more states than MPCT", "contains it; 5% more area")
def _hmpc_region(r: Results) -> Finding:
    ratio, covers = (
        _areas(r, "hmpc 8", "mpct 8"),
        contains(r.regions["hmpc 8"], r.regions["mpct 8"]),
    )
    return f"area {ratio:.2f} times at N=8", covers and ratio >= 1 + _SIMILAR


@_claim("4.2", "Towards w=0 that advantage vanishes", "areas within 5%")
def _hmpc_degenerates(r: Results) -> Finding:
    ratio = _areas(r, "hmpc slow", "mpct 8")
    return f"area {ratio:.2f} times at w={ex.SLOW_W}", abs(ratio - 1) <= _SIMILAR


def _comes_to_rest(run: Run, case: str) -> Finding:
    """With diagonal weights the optimal reachable set-point is known without a solver."""
    rest = np.zeros(run.design.system.n)
    rest[POSITIONS] = np.clip(ex.SET_POINTS[case], ex.SIGMA - ex.EDGE, ex.EDGE - ex.SIGMA)
    ends = np.array([run.signals[-1, : len(rest)], ex.artificial_states(run)[-1]])
    error = abs(ends - rest).max()
    return f"p1 = {ends[0, P1]:.4f} m, error {error:.0e}", error < _CONVERGED


def _matches(run: Run, benchmark: Run) -> Finding:
    own, other, speed = cost(run), cost(benchmark), _top_speed(run)
    holds = abs(own / other - 1) <= _SIMILAR and speed > 0.99 * ex.TOP_SPEED
    return f"cost {own:.2f} against {other:.2f}; {speed:.4f} m/s", holds


def _alike(r: Results, course: Callable[[Run], Array]) -> Finding:
    gap = max(
        abs(course(r.runs[f"hmpc {case}"]) - course(r.runs[f"mpct {case}"])).max()
        for case in ex.SET_POINTS
    )
    share = gap / (ex.SET_POINTS["admissible"][0] - ex.START[0])
    return f"up to {_mm(gap)} apart, {share:.0%}", share <= _SIMILAR


def _times(run: Run, benchmark: Run) -> Finding:
    ratio = float(np.median(run.seconds[:_TRANSIENT]) / np.median(benchmark.seconds[:_TRANSIENT]))
    return f"median step {ratio:.1f} times", ratio <= 3


def _areas(r: Results, name: str, other: str) -> float:
    return area(r.regions[name]) / area(r.regions[other])


def _unsolved(run: Run) -> int:
    return len(run.statuses) - run.statuses.count(Status.OPTIMAL)


def _top_speed(run: Run) -> float:
    return float(abs(run.signals[:, V1]).max())


def _mm(metres: float) -> str:
    return f"{1e3 * metres:.1f} mm"
