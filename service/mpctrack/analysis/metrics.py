"""The figures by which a run is judged."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.status import Status
from mpctrack.simulation.simulation import Run, held_input, stage_costs

_BAND_SHARE = 0.02
_NARROWEST_BAND = 1e-6  # internal units
_NO_STEP = 1e-3  # spans: ten times as far as sigma keeps a reference from its limit
_ROUNDING = 1e-9  # spans
_INSIDE = 1e-4  # spans


class Excess(NamedTuple):
    amount: float  # in the units of what is named
    name: str
    sample: int


def cost(run: Run) -> float:
    """The sum of the stage costs, for the reference as asked."""
    if run.diverged:
        return math.inf
    return float(stage_costs(run.design.config, run.signals, run.asked).sum())


def default_band(runs: Sequence[Run], watched: Indices) -> Array:
    """(watched,): 2% of the step that is asked, with signals compared by their weights.

    What a controller does has no say, or a violent one would widen its own band. Only where no
    step is asked is it 2% of the largest error, in the run that keeps that smallest.
    """
    system = runs[0].design.system
    own = system.augmented.shown[watched]
    unit = system.unit[own]
    steps = np.max([abs(run.reachable - run.signals[0]).max(axis=0) for run in runs], axis=0)
    sizes = [steps]
    if np.all(steps[watched] < _NO_STEP * system.limits.span[own]):
        whole = [run for run in runs if not run.diverged]
        sizes = [abs(run.signals - run.reachable).max(axis=0) for run in whole] or sizes
    size = min((each[watched] / unit).max() for each in sizes)
    return np.asarray(unit * max(_BAND_SHARE * size, _NARROWEST_BAND))


def settled_at(run: Run, watched: Indices, band: Array | float) -> int | None:
    """The first sample from which the watched signals stay near the reachable reference."""
    outside = np.asarray((abs(run.signals - run.reachable)[:, watched] > band).any(axis=1))
    if outside[-1] or run.diverged:
        return None
    return int(np.flatnonzero(outside).max(initial=-1)) + 1


def overshoot(run: Run, watched: Indices, band: Array) -> Excess | None:
    """The farthest, in bands, that a watched signal goes past its reference, or the wrong way from
    its start. None if that is within a tenth of the band."""
    signals, names = run.signals[:, watched], run.design.config.plant.signals
    way = np.vstack([signals[0], run.reachable[:, watched]])
    excess = np.maximum(way.min(axis=0) - signals, signals - way.max(axis=0))
    return _worst(excess, band, [names[i] for i in watched], 0.1)


def worst_violation(run: Run) -> Excess | None:
    """The limit that was broken by the largest share of its span. A margin is no limit."""
    config, system = run.design.config, run.design.system
    plant, limits = config.plant, config.limits
    x, u, _ = plant.split(run.signals).values()
    steps = np.diff(u, axis=0, prepend=held_input(config)[None])
    values = np.hstack([run.signals, x @ limits.E.T + u @ limits.F.T, steps])
    lower = np.concatenate([limits.bounds[0], limits.lower, -limits.du_max])
    upper = np.concatenate([limits.bounds[1], limits.upper, limits.du_max])
    own, coupled = np.split(system.limits.span, [len(system.unit)])
    spans = np.concatenate([own[system.augmented.shown], coupled, system.rates.span])
    rows = (f"coupled row {i + 1}" for i in range(len(limits.E)))
    names = (*plant.signals, *rows, *(f"step of {name}" for name in plant.inputs))
    return _worst(np.maximum(lower - values, values - upper), spans, names, _ROUNDING)


def tally(run: Run) -> str:
    """Such as `147 optimal, 3 relaxed`."""
    counts = Counter(run.statuses)
    return ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])


def outside_zones(run: Run) -> Excess | None:
    """Of a schedule."""
    system, names = run.design.system, run.design.config.plant.signals
    spans = system.limits.span[system.augmented.shown]
    return _worst(abs(run.signals - run.asked), spans, names, _INSIDE)


def label(design: Design) -> str:
    """Such as `hmpc N=8 w=0.3254`."""
    tuning = design.config.tuning
    if design.economy is not None:
        return f"economic look-ahead={design.economy.edges[-1]}"
    extra = {"hmpc": f" w={design.w:g}", "periodic": f" period={tuning.period}"}
    terminal = " terminal=lqr" if tuning.terminal == "lqr" else ""
    return f"{tuning.kind} N={tuning.N}{extra.get(tuning.kind, '')}{terminal}"


def _worst(excess: Array, sizes: Array, names: Sequence[str], least: float) -> Excess | None:
    shares = excess / sizes
    sample, i = divmod(int(shares.argmax()), shares.shape[1])
    return Excess(float(excess[sample, i]), names[i], sample) if shares[sample, i] > least else None
