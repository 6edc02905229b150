"""Recommends HMPC's frequency by simulating steps. docs/commands.md describes the method."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.analysis.metrics import cost
from mpctrack.config import retuned
from mpctrack.control.design import Design
from mpctrack.errors import ConfigWarning
from mpctrack.model.status import Status
from mpctrack.progress import tracked
from mpctrack.simulation.step import Trial

_GRID_POINTS = 8
_FASTEST = 2.0  # radians per sample
_SIZES = (1.0, -1.0)
_WORTH_A_CHANGE = 0.01  # of the cost
_ROUNDING = 1e-15  # a cost, in internal units


class Score(NamedTuple):
    """Lower is better."""

    unsolved: int  # steps that were not optimal
    cost: float


class Search(NamedTuple):
    scores: dict[float, Score]  # by w, ascending
    recommended: float


def search_frequency(design: Design, trial: Trial) -> Search:
    grid = np.geomspace(math.pi / (8 * design.config.tuning.N), _FASTEST, _GRID_POINTS)
    scores: dict[float, Score] = {}

    def best_with(candidates: list[float]) -> float:
        for w in tracked([w for w in candidates if w not in scores], "Trying frequencies"):
            scores[w] = _score(design, trial, w)
        return min(scores, key=scores.__getitem__)

    best = best_with([design.w, *map(_rounded, grid)])
    half_step = math.sqrt(grid[1] / grid[0])
    best = best_with([_rounded(best / half_step), _rounded(min(best * half_step, _FASTEST))])
    now, found = scores[design.w], scores[best]
    better = found.unsolved < now.unsolved or found.cost < (1 - _WORTH_A_CHANGE) * now.cost
    return Search(dict(sorted(scores.items())), best if better else design.w)


def _score(design: Design, trial: Trial, w: float) -> Score:
    with warnings.catch_warnings(action="ignore", category=ConfigWarning):  # given once already
        candidate = Design(retuned(design.config, {"w": w, "solver": "auto"}))
    tuning = design.config.tuning
    samples = (
        min(max(60, 3 * tuning.N), 200) + tuning.delay + int(design.config.plant.model.depths.max())
    )
    run = trial.play(candidate, _SIZES, samples).run()
    # The part of the error that no controller can remove would hide the differences.
    total = cost(replace(run, asked=run.reachable))
    rounding = _ROUNDING * design.system.size**2
    unsolved = len(_SIZES) * samples - run.statuses.count(Status.OPTIMAL)
    return Score(unsolved, total if total > rounding else 0.0)


def _rounded(w: float) -> float:
    return float(f"{w:.3g}")
