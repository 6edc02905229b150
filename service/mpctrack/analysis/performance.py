"""How near a loop comes to the least possible cost, and which changes would bring it nearer."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mpctrack.analysis.least import least_cost
from mpctrack.analysis.variant import varied
from mpctrack.caps import MAX_LOOKAHEAD
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.errors import ConfigWarning, Error
from mpctrack.model.config import Config
from mpctrack.model.status import Status
from mpctrack.progress import tracked
from mpctrack.simulation.simulation import Run, Simulation
from mpctrack.simulation.step import trial

Keys = dict[str, Any]  # of [controller]; None takes one out

CLOSE_ENOUGH = 1.02  # a ratio of costs
_SHORTEST, _DOUBLINGS = 60, 5  # samples
_LEFT = 1e-4  # of the cost, in the last third of a run that has settled
_ROUNDING = 1e-12  # a cost, in internal units
_MOST_MOVES, _MOST_STATES = 800, 16_000  # over a horizon that is worth a wait for its set-up
_ROUNDS = 2


class Result(NamedTuple):
    changes: Keys
    cost: float
    unsolved: int  # steps that were not optimal


class Step(NamedTuple):
    """The loop as it is, on one reference."""

    reference: Mapping[str, Any]
    run: Run
    result: Result
    settled: bool
    least: float | None  # None if it is not known

    @property
    def ratio(self) -> float | None:
        """Of its cost to the least possible."""
        floor = _ROUNDING * self.run.design.system.size**2
        return None if self.least is None else max(self.result.cost, floor) / max(self.least, floor)


def trial_references(config: Config) -> list[dict[str, Any]]:
    """The trial step, the way to the nearest rest, and a step of the slow motions as well."""
    usual = trial(config)
    every = [*map(usual.reference, usual.sizes), trial(config, slow_too=True).reference()]
    return [each for i, each in enumerate(every) if each not in every[:i]]


def worst_step(design: Design, references: list[dict[str, Any]]) -> Step:
    """The one on which the loop is farthest from the least possible cost."""
    if design.config.tuning.solver != "auto":  # the same moves, but sooner
        design = _variant(design.config, {})
    steps = [judge(design, reference) for reference in references]
    return max(steps, key=lambda step: step.ratio or 0.0)


def judge(design: Design, reference: Mapping[str, Any]) -> Step:
    """From the operating point, until the cost has stopped growing."""
    simulation, config = Simulation(*aim(design, reference)), design.config
    first = _SHORTEST + 2 * (config.tuning.delay + int(config.plant.model.depths.max()))
    floor, done = _ROUNDING * design.system.size**2, 0
    for length in (first * 2**i for i in range(1 + _DOUBLINGS)):
        simulation.advance(length - done)
        costs, done = simulation.costs, length
        if settled := sum(costs[2 * len(costs) // 3 :]) <= _LEFT * sum(costs) + floor:
            break
    run = simulation.run()
    least = None if run.diverged else least_cost(run)
    return Step(reference, run, _result({}, simulation), settled and not run.diverged, least)


def improvements(step: Step, more: list[Keys]) -> list[Result]:
    """Every change that was tried, in order. The best is built on once."""
    config = now = step.run.design.config
    base = step.result
    tried: list[Result] = []
    for _ in range(_ROUNDS):
        if step.least is not None and base.cost <= CLOSE_ENOUGH * step.least and not base.unsolved:
            break
        ideas = [base.changes | idea for idea in (*_ideas(now, step), *more)]
        ideas = [each for each in ideas if each not in [known.changes for known in tried]]
        tried += [found for each in tracked(ideas, "Trying changes") if (found := _try(step, each))]
        better = best(step, tried)
        if better is None or better is base:
            break
        base, more, now = better, [], _retuned(config, better.changes)
    return tried


def best(step: Step, tried: list[Result]) -> Result | None:
    """The first that is nearly as cheap as any, if it is clearly better than the loop as it is."""
    options = [step.result, *tried]
    least = min(option.cost for option in options)
    cheap = [option for option in options if option.cost <= CLOSE_ENOUGH * least]
    found = min(cheap, key=lambda option: option.unsolved > 0)
    return None if found is step.result else found


def as_toml(changes: Keys) -> str:
    """On one line."""
    setting = [f"{key} = {json.dumps(v)}" for key, v in changes.items() if v is not None]
    return ", ".join(setting + [f"no {key}" for key, v in changes.items() if v is None])


def _ideas(config: Config, step: Step) -> Iterator[Keys]:
    """The cheapest to run come first."""
    tuning, system = config.tuning, step.run.design.system
    stated = config.document.get("controller", {})
    if tuning.kind == "standard":
        yield {"kind": "mpct"}
    if tuning.terminal == "equality":
        # Weights that were left at the chapter's would be chosen afresh, which is another cost.
        given = stated.keys() | config.chosen.get("controller", {}).keys()
        kept: Keys = {key: 1 for key in "QR" if key not in given and getattr(tuning, key).any()}
        yield {"terminal": "lqr"} | kept
    else:
        if offsets := [key for key in ("T", "S", "Ty") if key in stated]:
            yield dict.fromkeys(offsets)
        farther = min(max(4 * tuning.lookahead, 8 * tuning.N), MAX_LOOKAHEAD)
        if farther > tuning.lookahead and not tuning.nonlinear:
            yield {"lookahead": farther}
    # A lookahead is chosen only together with N.
    kept = {"lookahead": tuning.lookahead} if tuning.lookahead and "lookahead" not in stated else {}
    for N in 2 * tuning.N, 4 * tuning.N:
        if N * system.m <= _MOST_MOVES and N * system.n <= _MOST_STATES:
            yield {"N": N} | kept


def _try(step: Step, changes: Keys) -> Result | None:
    try:
        simulation = Simulation(*aim(_variant(step.run.design.config, changes), step.reference))
    except Error:
        return None
    simulation.advance(len(step.run.signals))
    return _result(changes, simulation)


def _result(changes: Keys, simulation: Simulation) -> Result:
    statuses = simulation.run().statuses
    return Result(
        changes, math.fsum(simulation.costs), len(statuses) - statuses.count(Status.OPTIMAL)
    )


def _variant(config: Config, changes: Keys) -> Design:
    return Design(_retuned(config, changes | {"solver": "auto"}))


def _retuned(config: Config, changes: Keys) -> Config:
    with warnings.catch_warnings(action="ignore", category=ConfigWarning):  # given once already
        return varied(config, changes)
