"""Fits a model to a log, one output at a time."""

import math
from dataclasses import replace

import numpy as np

from mpctrack.identify.log import Log
from mpctrack.identify.margins import curvature, early_error, margins
from mpctrack.identify.model import Link, Model, Output
from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, solve
from mpctrack.identify.selection import Selection, select
from mpctrack.identify.structure import Block
from mpctrack.model.arrays import Array
from mpctrack.progress import tracked

_FORECASTS = 40  # over the log, of a plant that cannot be simulated for long


def fit_model(log: Log) -> Model:
    outputs = tracked(range(len(log.outputs)), "Fitting")
    selections = _with_common_unstable_poles([select(Observations(log, i)) for i in outputs])
    return Model(log, tuple(map(_output, selections)))


def _with_common_unstable_poles(selections: list[Selection]) -> list[Selection]:
    """Two estimates of one unstable mode would be two modes, and one input could not hold both."""
    known: list[complex] = []

    def common(pole: complex) -> complex:
        if pole.real > 0:
            known.append(pole)
        return next((other for other in known if abs(other - pole) < abs(pole) / 4), pole)

    def tied(fit: Fit) -> Fit:
        blocks = (replace(b, poles=tuple(map(common, b.poles))) for b in fit.structure.blocks)
        return solve(fit.seen, replace(fit.structure, blocks=tuple(blocks)))

    return [replace(s, chosen=replace(s.chosen, fit=tied(s.chosen.fit))) for s in selections]


def _output(selection: Selection) -> Output:
    fit, folds = selection.chosen.fit, selection.chosen.folds
    seen, structure, log = fit.seen, fit.structure, fit.seen.log
    halves = margins(selection)
    links = [Link(margin=margin) for margin in halves]
    forced, steps = np.zeros((2, *log.u.shape))
    # An integrated load has no mean to speak of, so such an output starts from its first level.
    offset = 0 if any(block.integrators for block in structure.blocks) else fit.errors.mean()
    level = seen.mean + fit.level + offset
    for j, (block, branch, numerator) in fit.numerators().items():
        own = Block((branch,), block.poles, block.integrators)
        links[j] = Link(numerator, halves[j], own, early_error(selection, j))
        forced[j] = numerator @ block.response(branch, seen.drive(j, "rest", structure.same_row))
        steps[j] = numerator @ block.response(branch, np.ones(log.count))
        level += numerator[0] * (log.u[j, 0] - log.before(structure.start == "off")[j])

    simulated = seen.mean + fit.response() + offset
    predicted, held_out, horizon = simulated + fit.errors.mean() - offset, selection.chosen.error, 0
    # Loads pile up in an integrator, and feedback hides them, so a long simulation tells little.
    is_unstable = any(block.growth for block in structure.blocks)
    drifts = (selection.feedback or not structure.settles) and held_out > seen.y.std() / 4
    if structure.noise.values and (is_unstable or drifts):
        horizon = math.ceil(seen.count / _FORECASTS)
        forecast = fit.errors - offset - _forecast_errors(fit, horizon)
        predicted = simulated + np.interp(range(log.count), seen.samples, forecast)
        held_out = _rms(selection.chosen.held_out([_forecast_errors(f, horizon) for f in folds]))
    variance = seen.group * (np.mean(selection.whitened.innovations**2) - seen.floor**2)
    noise = math.sqrt(max(variance, seen.floor**2 / 100))
    # Averaging in groups has taken noise out of the held-out errors.
    held_out = math.hypot(held_out, noise * math.sqrt(1 - 1 / seen.group))
    shares, lateness = curvature(selection.whitened)
    spread = float(np.nanstd(seen.readings))

    def percent(error: float) -> float:
        return 100 * (1 - error / spread) if spread else 0.0

    return Output(
        links=tuple(links),
        start=structure.start,
        same_row=structure.same_row,
        feedback=selection.feedback or is_unstable,
        predicted=predicted,
        horizon=horizon * log.count / seen.count,
        unforced=simulated - forced.sum(axis=0),
        steps=steps,
        level=level,
        fit=percent(_rms(seen.readings - predicted)),
        held_out=percent(held_out),
        ceiling=percent(noise),
        noise=noise,
        local_gains=(1 + shares.min(), 1 + shares.max()),
        lateness=np.abs(lateness).max(),
    )


def _forecast_errors(fit: Fit, horizon: int) -> Array:
    """Of forecasts that start every `horizon` observations, from the readings until then."""
    noise = fit.structure.noise
    parts = np.split(noise.whiten(fit.errors), range(horizon, len(fit.errors), horizon))
    return np.concatenate([noise.colour(part) for part in parts])


def _rms(errors: Array) -> float:
    return math.sqrt(np.nanmean(errors**2))
