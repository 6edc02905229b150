"""The experiments of Krupa, Limon and Alamo's chapter, on the linear ball and plate.

The chapter gives its tuning but not its start or its references, so those are ours.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpctrack.analysis.chapter.regions import feasible_region
from mpctrack.config import load, retuned
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.progress import tracked
from mpctrack.simulation.simulation import Run, Simulation

P1, V1, P2, ALPHA1 = 0, 1, 4, 8  # among the signals
POSITIONS = np.array([P1, P2])
EDGE, TOP_SPEED, TOP_INPUT, SIGMA = 0.3, 0.1, 0.1, 1e-4

START = (-0.2, -0.1)
SET_POINTS = {"admissible": (0.25, 0.15), "inadmissible": (0.4, 0.15)}
CENTRES = {"admissible": (0.15, 0.1), "inadmissible": (0.25, 0.1)}
RADIUS, PERIOD = 0.07, 25
SAMPLES, JUMP_SAMPLES = 150, 300
HORIZONS = (5, 6, 8, 10, 12, 15, 20, 30)
REGION_HORIZONS = (8, 15, 40)
SNAPSHOT = 20
SLOW_W = 0.001

SETUP = (
    f"Runs are on the linear model, start at rest at {START} m, and last {SAMPLES} samples.",
    f"Set-points: {SET_POINTS['admissible']} m is admissible and {SET_POINTS['inadmissible']} m "
    "is not.",
    f"Periodic references: circles of radius {RADIUS} m and {PERIOD} samples. The one about "
    f"{CENTRES['admissible']} m is admissible, and the one about {CENTRES['inadmissible']} m "
    "crosses the edge.",
    f"Jumps: a new seeded random reference, up to 0.5 m from the centre on each axis, every 1 to "
    f"12 samples for {JUMP_SAMPLES} samples.",
    "Feasible regions: the plate is level and still, the other axis is at rest, and standard MPC "
    "aims at the centre.",
)

_NEAR = (-0.15, -0.1)  # within the reach of standard MPC
_CHAPTER_HORIZON = {"standard": 15, "mpct": 15, "periodic": 15, "hmpc": 8}


@dataclass(frozen=True, eq=False)
class Results:
    runs: dict[str, Run]
    regions: dict[str, Array]  # the corners of a polygon in (p1, v1)
    sizes: dict[str, tuple[int, int]]  # variables and constraints


def run_experiments() -> Results:
    results, ball = Results({}, {}, {}), load("ball")
    for group, name, tuning, work in tracked(list(_jobs()), "Experiments", keep=True):
        config = retuned(ball, {"N": _CHAPTER_HORIZON[tuning["kind"]]} | tuning)
        getattr(results, group)[name] = work(Design(config))
    return results


def _jobs() -> Iterator[tuple[str, str, dict[str, Any], Callable[[Design], object]]]:
    """Each result's field and name, its `[controller]` keys, and how it is computed."""
    for case, place in SET_POINTS.items():
        for kind in ("mpct", "hmpc"):
            yield "runs", f"{kind} {case}", {"kind": kind}, partial(_follow, _set_point(place))
        circle = partial(_follow, _circle(CENTRES[case]))
        yield "runs", f"periodic {case}", {"kind": "periodic"}, circle
    crossing = partial(_follow, _set_point(SET_POINTS["admissible"]))
    for N in HORIZONS:
        yield "runs", f"mpct {N}", {"kind": "mpct", "N": N}, crossing
    yield "runs", "periodic 8", {"kind": "periodic", "N": 8, "period": 15}, crossing
    for kind in ("standard", "mpct"):
        yield "runs", f"{kind} near", {"kind": kind}, partial(_follow, _set_point(_NEAR))
    for kind in _CHAPTER_HORIZON:
        yield "runs", f"{kind} jumps", {"kind": kind}, _jump
    region = partial(feasible_region, plane=(P1, V1))
    for N in REGION_HORIZONS:
        for kind in ("standard", "mpct", "hmpc"):
            yield "regions", f"{kind} {N}", {"kind": kind, "N": N}, region
    yield "regions", "hmpc slow", {"kind": "hmpc", "w": SLOW_W}, region
    for period in (15, 100):
        yield "sizes", f"periodic {period}", {"kind": "periodic", "N": 8, "period": period}, _size
        yield "sizes", f"hmpc {period}", {"kind": "hmpc", "w": 2 * np.pi / period}, _size


def harmonics(run: Run) -> Array:
    """(samples, 3, n): the centre, sine and cosine of HMPC's artificial state at each sample."""
    motions = np.array([plan.artificial_x for plan in run.plans])
    return np.asarray(np.linalg.pinv(run.design.basis.samples(0, motions.shape[1])) @ motions)


def artificial_states(run: Run) -> Array:
    """(samples, n): where the artificial reference is at each sample; for HMPC, its centre."""
    if run.design.w:
        return harmonics(run)[:, 0]
    return np.array([plan.artificial_x[0] for plan in run.plans])


def _set_point(place: Any) -> dict[str, Any]:
    return {"x": {"p1": place[0], "p2": place[1]}}


def _circle(centre: Any) -> dict[str, Any]:
    angles = 2 * np.pi * np.arange(PERIOD) / PERIOD
    path = np.reshape(centre, (2, 1)) + RADIUS * np.array([np.cos(angles), np.sin(angles)])
    return {"kind": "periodic", **_set_point(path)}


def _started(design: Design, reference: dict[str, Any], *, plans: bool) -> Simulation:
    start = np.zeros(design.system.n)
    start[POSITIONS] = START
    return Simulation(*aim(design, reference), start, plans=plans)


def _follow(reference: dict[str, Any], design: Design) -> Run:
    simulation = _started(design, reference, plans=True)
    simulation.advance(SAMPLES)
    return simulation.run()


def _jump(design: Design) -> Run:
    simulation, random = _started(design, _set_point(START), plans=False), np.random.default_rng(0)
    shape = _circle if design.basis.shape == "periodic" else _set_point
    left = JUMP_SAMPLES
    while left:
        samples = min(int(random.integers(1, 13)), left)
        simulation.advance(samples)
        simulation.loop.retarget(aim(design, shape(random.uniform(-0.5, 0.5, 2)))[1])
        left -= samples
    return simulation.run()


def _size(design: Design) -> tuple[int, int]:
    program = design.stated.program
    return program.size - program.parameters, program.equalities.shape[0] + len(program.lower)
