"""How well a model is known."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from mpctrack.identify.regression import Fit, regressors, solve, span
from mpctrack.identify.selection import Selection
from mpctrack.identify.structure import Block, Branch
from mpctrack.model.arrays import Array

_QUANTILE = 0.975  # of a 95% interval
_TOLD_APART = 0.999  # the most of a source's variance that the others may explain


def margins(selection: Selection) -> Array:
    """For each source, half the width of an interval around the chosen gain.

    It reaches over the interval of the whitened fit, over those of the rival forms, and
    over the jackknife's, which shows whether the stretches of the log agree. It is wider still by
    as much as the gain varies with the output's level.
    """
    fit, log = selection.chosen.fit, selection.chosen.fit.seen.log
    gains, integrators = _gains(fit)
    folds = np.array([_gains(fold)[0] for fold in selection.chosen.folds])

    def reach(other: Fit, otherwise: float) -> Array:
        """A gain with another number of integrators cannot be compared."""
        theirs, chain = _gains(other)
        half = _half_widths(other) if other.structure.noise.values else 0
        return np.where(chain == integrators, np.abs(theirs - gains) + half, otherwise)

    likeliest = reach(selection.likeliest, np.inf)
    is_there = np.isin(range(len(gains)), [*selection.likeliest.structure.sources])
    reaches = [
        np.where(is_there & np.isfinite(likeliest), likeliest, reach(selection.whitened, np.inf)),
        _jackknife(folds),
        *(reach(rival, 0) for rival in selection.rivals),
    ]
    found = np.max(reaches, axis=0) + np.abs(gains) * curvature(selection.whitened)[0].std()
    for source in set(np.flatnonzero(log.moved).tolist()) - fit.structure.sources:
        lent = _lent(selection.whitened, source)
        found[source] = abs(_gains(lent)[0][source]) + _half_widths(lent)[source] or np.inf
    return np.where(log.moved & (shared_variance(log.u) < _TOLD_APART), found, np.inf)


def early_error(selection: Selection, source: int) -> float:
    """By what share the first part of a step response may be off, which is what a loop acts on.

    A lag that is long beside the log leaves the gain in far more doubt than that.
    """
    fit = selection.chosen.fit
    count, (block, branch, _) = fit.seen.log.count, fit.numerators()[source]
    lag = block.lag + count * block.integrators
    when = math.ceil((branch.dead_time or 0) + min(lag, count / 10))

    def step(other: Fit) -> float:
        block, branch, numerator = other.numerators()[source]
        return float(numerator @ block.response(branch, np.ones(count))[:, when])

    rivals = [r for r in (selection.whitened, *selection.rivals) if source in r.structure.sources]
    spread = _jackknife(np.array([step(fold) for fold in selection.chosen.folds]))
    return max(float(spread), *(abs(step(rival) - step(fit)) for rival in rivals)) / abs(step(fit))


def _jackknife(estimates: Array) -> Array:
    """Twice the standard error, from estimates that each leave out one stretch."""
    return np.asarray(2 * estimates.std(axis=0) * math.sqrt(len(estimates) - 1))


def curvature(fit: Fit) -> tuple[Array, Array]:
    """At each observation, by what share the local gain is larger, and by how many samples the lag.

    It is Ramsey's RESET: the innovations are regressed on the square of the response, for a gain
    that varies with the level, and on the slope of that, for a lag that does.
    """
    seen, whiten = fit.seen, fit.structure.noise.whiten
    level = fit.response() - fit.response().mean()
    rows = whiten(seen.of(np.array([level**2, -np.gradient(level**2)]) / 2))
    known = span(np.vstack([fit.basis, whiten(fit.sensitivities())]))[0]
    basis, mixing = span(rows - rows @ known.T @ known)
    slopes = basis @ fit.innovations @ mixing
    errors = fit.innovations.std() * np.linalg.norm(mixing, axis=0)
    gain, lag = slopes**3 / (slopes**2 + (2 * errors) ** 2 + 1e-200)  # shrunk if not significant
    return gain * seen.of(level), lag * seen.of(level)


def shared_variance(rows: Array) -> Array:
    """For each row, the part of its variance that the other rows explain."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    along = [span(np.delete(rows, j, axis=0))[0] @ row for j, row in enumerate(rows)]
    return np.array([a @ a / (row @ row or 1) for a, row in zip(along, rows, strict=True)])


def _gains(fit: Fit) -> Array:
    """A row of each source's gain, and one of its integrators."""
    found = np.zeros((2, len(fit.seen.log.u)))
    for source, (block, _, numerator) in fit.numerators().items():
        found[:, source] = numerator[0], block.integrators
    return found


def _half_widths(fit: Fit) -> Array:
    """Of the gains' intervals, from the covariance of the linearised fit."""
    seen, structure = fit.seen, fit.structure
    shapes = structure.noise.whiten(fit.sensitivities())
    rows = np.vstack([structure.noise.whiten(regressors(seen, structure)), shapes])
    freedom = max(seen.count - len(rows) - len(structure.noise.values), 1)
    deviation = np.linalg.norm(fit.innovations) / math.sqrt(freedom)
    # A weak prior keeps a shape that the log does not show from making every gain unknown.
    prior = np.eye(len(rows))[:, len(rows) - len(shapes) :] * deviation / 3
    widths = np.linalg.norm(span(np.hstack([rows, prior]))[1], axis=0)
    places = [np.arange(len(b)) for b in fit.coefficients]
    starts = np.cumsum([1, *map(len, places)])
    errors = replace(
        fit, coefficients=[widths[a + b] for a, b in zip(starts, places, strict=False)]
    )
    return np.asarray(stdtrit(freedom, _QUANTILE) * deviation * _gains(errors)[0])


def _lent(fit: Fit, source: int) -> Fit:
    """With a likely channel from a source that has none, to bound what may have been missed."""
    settling = [block.poles for block in fit.structure.blocks if not block.integrators]
    poles = settling[0] if settling else (complex(-20 / fit.seen.log.count),)
    return solve(fit.seen, fit.structure.swapped(None, Block((Branch(source),), poles).mirrored()))
