"""Chooses among the structures that were found, by how each simulates rows it was not fitted to.

The likeliest Box-Jenkins model is the best one if the plant is linear, and the only sound one
under feedback. On a real plant its noise filter may absorb much of the response. So in open loop
it has to stand against plain output-error models, in a blocked cross-validation.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpctrack.identify.noise import Noise
from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, refine
from mpctrack.identify.search import Search
from mpctrack.identify.starts import has_feedback
from mpctrack.identify.structure import Block, Structure
from mpctrack.model.arrays import Array

STRETCHES = 6  # each is held out in turn but the first, which shows the state at the start
_HELD_OUT = 0.01  # a weight that fixes only what no other row shows, such as a state after a gap
_FINALISTS = 3  # for each cost of complexity
_CLEAR = 3  # evidence, in the likelihood's costs of a parameter
# Of a parameter, in the logarithm of the squared error. The first decides; all pick finalists.
_COSTS = (0.05, 0.1, 0.3)
_HANDICAP = 0.2  # of every model but the likeliest, in the same measure
_UNPROVEN = 1.4  # of a source that the likeliest model lacks: it has to halve the error
_FINE = 0.005  # of the output's deviation: a smaller error is as good as none
_CREDIBLE = 0.7  # of the output's deviation: a plain model whose error is larger cannot win


@dataclass(frozen=True, eq=False)
class Validated:
    fit: Fit
    folds: list[Fit]  # each without one stretch of the log

    def held_out(self, errors: list[Array]) -> Array:
        """Of each fold's `errors`, those in the stretch that it was not fitted to."""
        parts = (np.array_split(rows, STRETCHES)[i] for i, rows in enumerate(errors, start=1))
        return np.concatenate(list(parts))

    @property
    def error(self) -> float:
        """The root mean square of the held-out simulation's error."""
        errors = [f.errors - np.average(f.errors, weights=f.weights) for f in self.folds]
        return float(np.sqrt(np.mean(self.held_out(errors) ** 2)))


@dataclass(frozen=True)
class Selection:
    chosen: Validated
    whitened: Fit  # the same form, fitted with a noise filter
    likeliest: Fit
    rivals: list[Fit]  # the other forms that do about as well
    feedback: bool


def select(seen: Observations) -> Selection:
    feedback = has_feedback(seen)
    plain = [] if feedback else Search(seen, Noise(), feedback).ranked()
    seeds = [min(plain, key=partial(_loss, cost=cost)).structure for cost in _COSTS if plain]
    ranked = Search(seen, Noise.typical(seen.count), feedback).ranked(*dict.fromkeys(seeds))
    # An output is expected to respond, so clear evidence for any model rules out having none.
    nothing = next(fit for fit in ranked if not fit.structure.blocks)
    clear = [
        f for f in ranked if nothing.deviance - f.deviance > max(_CLEAR, f.size / 2) * f.penalty
    ]
    likeliest, *others = clear if clear and ranked[0] is nothing else ranked

    def loss(fit: Fit, cost: float, error: float | None = None) -> float:
        unproven = sum(
            _unproven(block, likeliest.structure, seen.log.moves) for block in fit.structure.blocks
        )
        if not likeliest.structure.blocks:  # then it does not tell one source from another
            unproven = min(unproven, 1)
        return _loss(fit, cost, error) + _HANDICAP * (fit is not likeliest) + _UNPROVEN * unproven

    fits = [likeliest]
    if not feedback:
        fits.append(refine(seen, replace(likeliest.structure, noise=Noise())))
        for cost in _COSTS:
            fits += sorted(plain, key=partial(loss, cost=cost))[:_FINALISTS]
    losses = {
        each: loss(each.fit, _COSTS[0], each.error)
        for each in map(validated, dict.fromkeys(fits))
        if each.fit is likeliest or each.error < _CREDIBLE * seen.y.std()
    }
    best, closest = min(losses, key=losses.__getitem__), min(losses, key=lambda each: each.error)
    # The likelihood has already paid for the likeliest form, so held-out rows need only agree.
    if closest.fit.structure.form == likeliest.structure.form and best.fit is not likeliest:
        best = closest
    if best.fit is likeliest:
        rivals = [fit for fit in others if fit.score < likeliest.score + likeliest.penalty / 2]
        return Selection(best, likeliest, likeliest, rivals, feedback)
    noises = likeliest.structure.noise, Noise.typical(seen.count)
    refits = (refine(seen, replace(best.fit.structure, noise=noise)) for noise in noises)
    rivals = [each.fit for each in losses if losses[each] < losses[best] + _HANDICAP]
    return Selection(best, min(refits, key=lambda fit: fit.score), likeliest, rivals, feedback)


def _unproven(block: Block, likeliest: Structure, inputs: int) -> float:
    """Its sources that the likeliest model lacks.

    A measured disturbance is expected to act, and can mimic little with another source's poles.
    """
    new = {branch.source for branch in block.branches} - likeliest.sources
    is_tied = len(new) < len(block.branches)
    return sum(1 / 3 if is_tied and source >= inputs else 1 for source in new)


def _loss(fit: Fit, cost: float, error: float | None = None) -> float:
    return (
        2 * math.log(math.hypot(error or fit.errors.std(), _FINE * fit.seen.y.std()))
        + cost * fit.size
    )


def validated(fit: Fit) -> Validated:
    folds = []
    for stretch in np.array_split(np.arange(fit.seen.count), STRETCHES)[1:]:
        weights = fit.weights.copy()
        weights[stretch] *= _HELD_OUT
        folds.append(refine(fit.seen, fit.structure, weights))
    return Validated(fit, folds)
