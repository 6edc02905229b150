"""The figures by which a run is judged."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.control.design import Design
from mpctrack.control.move import Status
from mpctrack.control.trial.simulation import Run
from mpctrack.model.arrays import Array, Indices

_BAND_SHARE = 0.02
_NARROWEST_BAND = 1e-6  # internal units
_ROUNDING = 1e-9  # spans


class Violation(NamedTuple):
    amount: float  # in the units of the limit
    limit: str
    sample: int


def cost(run: Run) -> float:
    """The sum over the samples of |x - xr|_Q^2 + |u - ur|_R^2, for the reference as asked."""
    if run.diverged:
        return math.inf
    tuning, errors = run.design.config.tuning, run.signals - run.asked
    return float(np.sum(errors @ linalg.block_diag(tuning.Q, tuning.R) * errors))


def default_band(runs: Sequence[Run], watched: Indices) -> Array:
    """(watched,): 2% of the largest error in any run, with signals compared by their weights."""
    unit = runs[0].design.system.unit[watched]
    errors = [abs(run.signals - run.reachable)[: 1 if run.diverged else None] for run in runs]
    largest = max((error[:, watched] / unit).max() for error in errors)
    return np.asarray(unit * max(_BAND_SHARE * largest, _NARROWEST_BAND))


def settled_at(run: Run, watched: Indices, band: Array | float) -> int | None:
    """The first sample from which the watched signals stay near the reachable reference."""
    outside = np.asarray((abs(run.signals - run.reachable)[:, watched] > band).any(axis=1))
    if outside[-1] or run.diverged:
        return None
    return int(np.flatnonzero(outside).max(initial=-1)) + 1


def worst_violation(run: Run) -> Violation | None:
    """The limit that was broken by the largest share of its span. A margin is no limit."""
    config, system = run.design.config, run.design.system
    plant, limits = config.plant, config.limits
    u = run.signals[:, system.n :]
    steps = np.diff(u, axis=0, prepend=np.clip(plant.u_op, limits.u_min, limits.u_max)[None])
    values = np.hstack([run.signals, run.signals @ np.hstack([limits.E, limits.F]).T, steps])
    lower = np.concatenate([limits.x_min, limits.u_min, limits.lower, -limits.du_max])
    upper = np.concatenate([limits.x_max, limits.u_max, limits.upper, limits.du_max])
    excess = np.maximum(lower - values, values - upper)
    shares = excess / np.concatenate([system.limits.span, system.rates.span])
    sample, row = divmod(int(shares.argmax()), shares.shape[1])
    if shares[sample, row] <= _ROUNDING:
        return None
    coupled = (f"coupled row {i + 1}" for i in range(len(limits.E)))
    names = (*plant.states, *plant.inputs, *coupled, *(f"step of {name}" for name in plant.inputs))
    return Violation(float(excess[sample, row]), names[row], sample)


def tally(run: Run) -> str:
    """Such as `147 optimal, 3 relaxed`."""
    counts = Counter(run.statuses)
    return ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])


def label(design: Design) -> str:
    """Such as `hmpc N=8 w=0.3254`."""
    tuning = design.config.tuning
    extra = {"hmpc": f" w={design.w:g}", "periodic": f" period={tuning.period}"}
    return f"{tuning.kind} N={tuning.N}{extra.get(tuning.kind, '')}"
