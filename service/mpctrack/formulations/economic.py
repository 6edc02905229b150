"""Economic MPC: the plan keeps zones that vary with time, at the least bill.

    minimise    sum of  price(k) z(k) + heavy |distance of z(k) from its zone|^2
                + value of what is stored at the end
    subject to  the dynamics under the forecast, the limits and the rate limits

A light weight on the priced signals and on the inputs' changes makes the answer unique. Prices
enter as that weight's centre, since |z + p / (2 light)|^2 light is p z and next to nothing else.

The first `N` stages are one sample long. Any later ones grow, with the inputs held (move
blocking), so that the size of the problem does not depend on the look-ahead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import Linear
from mpctrack.formulations.draft import Draft
from mpctrack.formulations.penalties import limit_penalties, penalty_scale
from mpctrack.formulations.prediction import Horizon, pushes, soft_constraint
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.demand import Demand
from mpctrack.model.system import System

# In the mean price of a whole span of the priced signals, for one sample:
HEAVY = 1e4  # for leaving a zone by as much as full inputs move its signal in one sample
_LIGHT = 1e-4  # for a span of a priced signal
_SMOOTH = 1e-3  # for a span of change in an input

_SINGLE_STAGES, _BLOCKS = 96, 32
_MOST_GROWTH = 1e3  # of an unstable mode over the look-ahead, for which inputs can be held
_LEAST_EFFECT = 1e-4  # spans


class Economy(NamedTuple):
    """What the program is about, and where its own parameters are in the point.

    Each table has a row for each stage. There, a state is the one at the stage's end.
    """

    edges: Indices  # the samples at which the stages begin, and the last one ends
    zoned: Indices  # of the system's signals
    priced: Indices
    levelled: Indices  # of its inputs
    low: Indices
    high: Indices
    prices: Indices  # the mean over each stage, and then one more row: the mean over all
    later: Indices  # a row for each block: the measured disturbances, less those in `d`
    fixed: Indices  # (2, samples, levelled): bounds on the first moves


def looking_ahead(system: System) -> System:
    """With the horizon of single samples. No weight and no terminal of the tuning bears on it."""
    N = max(system.tuning.N, _SINGLE_STAGES)
    return replace(system, tuning=replace(system.tuning, kind="mpct", N=N, preview=False))


def formulate(system: System, demand: Demand, holds: Indices) -> tuple[Draft, Horizon, Economy]:
    """`holds` has the least dwell of each input that has levels, and zero for the others."""
    n, m, N = system.n, system.m, system.tuning.N
    zoned, priced = (system.augmented.shown[list(each)] for each in (demand.zoned, demand.priced))
    edges, levelled = _edges(system, demand.look_ahead), np.flatnonzero(holds)
    widths, committed = np.diff(edges), min(int(holds.max(initial=0)), N)
    S = len(widths)
    shapes = [(S, len(zoned))] * 2 + [(S + 1, len(priced)), (S - N, system.Dv.shape[1])]
    shapes += [(committed, len(levelled))] * 2
    ends = np.cumsum([0, *(rows * columns for rows, columns in shapes)])
    draft = Draft(system, "setpoint", rows=1, extra=int(ends[-1]))
    low, high, prices, later, least, most = (
        Linear(draft.extra.matrix[first:last], shape)
        for first, last, shape in zip(ends, ends[1:], shapes, strict=False)
    )

    x, u = _predict(draft, widths, later)
    signals = x[1:] @ np.eye(n, n + m) + u @ np.eye(m, n + m, n)
    each_sample = np.diag(np.sqrt(widths))
    if len(zoned):
        excess = soft_constraint(draft, signals[:, zoned], low, high)
        draft.minimise(each_sample @ excess, np.diag(HEAVY / effects(system)[zoned] ** 2))
    if len(priced):
        spans, light = np.diag(system.span[priced]), _LIGHT * np.eye(len(priced))
        in_spans = np.diag(1 / system.span[priced])
        bought = signals[:, priced] @ in_spans
        draft.minimise(each_sample @ (bought + prices[:S] @ (spans / (2 * _LIGHT))), light)
        stored = x[S] @ store_values(system, zoned, priced).T @ in_spans
        draft.minimise(stored + prices[S] @ (spans * edges[-1] / (2 * _LIGHT)), light / edges[-1])
    changes = u - draft.previous.then(u[:-1])
    draft.minimise(changes, np.diag(_SMOOTH / system.input_span**2))
    is_free = ~np.isin(n + np.arange(m), priced)  # so it keeps as near to `u_op` as it may
    draft.minimise(each_sample @ u, np.diag(_LIGHT * is_free / system.input_span**2))

    _limit(draft, x, u, zoned)
    rates = system.rates
    draft.bound(
        changes @ rates.matrix.T, *(np.outer(widths, end) for end in (rates.lower, rates.upper))
    )
    for room in (
        (u[:committed, levelled] - least, most - u[:committed, levelled]) if committed else ()
    ):
        draft.bound(room, np.zeros(1), np.full(1, np.inf))
    # Past its last row, a plan holds the mean input.
    draft.equate(draft.xs, x[N])
    draft.equate(draft.us, widths[None] / edges[-1] @ u)

    places = low.entries, high.entries, prices.entries, later.entries
    economy = Economy(
        edges, zoned, priced, levelled, *places, np.array([least.entries, most.entries])
    )
    return draft, Horizon(x[: N + 1], u[:N], u[:N]), economy


def effects(system: System) -> Array:
    """(signals,): the most that one sample of a full input moves each, up to its span."""
    peak = system.responses(system.input_span).max(axis=0)
    return np.asarray(np.clip(peak, _LEAST_EFFECT * system.span, system.span))


def store_values(system: System, zoned: Indices, priced: Indices) -> Array:
    """(priced, n): what a unit of each state adds to the later bill, at a price of one.

    It is the multiplier of the dynamics at a steady state that holds the zoned and the limited
    states in place. A full store thus counts as what it cost to fill.
    """
    n, size = system.n, len(system.unit)
    held = np.union1d(zoned[zoned < n], np.flatnonzero(system.limits.bounded[:n]))
    rows = np.vstack([system.dynamics(), np.eye(size)[held]]) * system.span
    return np.asarray(np.linalg.lstsq(rows.T, -np.diag(system.span)[:, priced])[0][:n].T)


def _edges(system: System, look_ahead: int) -> Indices:
    N, radius = system.tuning.N, abs(np.linalg.eigvals(system.augmented.model.A)).max()
    if look_ahead <= N or look_ahead * np.log(max(radius, 1.0)) > np.log(_MOST_GROWTH):
        return np.arange(N + 1)
    blocks = np.rint(np.geomspace(N, look_ahead, _BLOCKS + 1)).astype(np.int64)
    return np.union1d(np.arange(N), blocks)


def _predict(draft: Draft, widths: Indices, later: Linear) -> tuple[Linear, Linear]:
    system, N, S = draft.system, draft.system.tuning.N, len(widths)
    n, m, q = system.n, system.m, system.Bd.shape[1]
    ahead, u = draft.variable(S, n), draft.variable(S, m)
    x = draft.x0.then(ahead)
    draft.define(ahead[:N], x[:N] @ system.A.T + u[:N] @ system.B.T + pushes(draft))
    held = np.block([[system.A, system.B, system.Bd], [np.eye(m + q, n + m + q, n)]])
    for j in range(N, S):
        A, B, Bd = np.hsplit(np.linalg.matrix_power(held, int(widths[j]))[:n], [n, n + m])
        d = draft.d + later[j - N] @ np.eye(later.shape[1], q, q - later.shape[1])
        draft.define(ahead[j], x[j] @ A.T + u[j] @ B.T + d @ Bd.T)
    if system.regulator is not None:
        draft.guess(u[:N], x[:N] @ system.regulator.K.T)
    draft.stages += [each for pair in zip(u.entries, ahead.entries, strict=True) for each in pair]
    if system.tuning.pinned.any():
        draft.equate(u[:, system.tuning.pinned])
    return x, u


def _limit(draft: Draft, x: Linear, u: Linear, zoned: Indices) -> None:
    """In the softened problem, a limit outweighs any zone."""
    system, S = draft.system, u.shape[0]
    limits, n, m = system.limits, system.n, system.m
    signals = x @ np.eye(n, n + m) + u.then(u[-1]) @ np.eye(m, n + m, n)
    lower, upper = (np.tile(bound, (S + 1, 1)) for bound in (limits.lower, limits.upper))
    for row, is_void in ((0, ~system.involves_input), (S, system.involves_input)):
        lower[row, is_void], upper[row, is_void] = -np.inf, np.inf
    watched = np.union1d(zoned, np.flatnonzero(limits.bounded[: n + m]))
    dearest = HEAVY * ((system.span / effects(system))[watched] ** 2).max(initial=1.0)
    penalties = limit_penalties(system, S + 1) * dearest / penalty_scale(system)
    draft.bound(signals @ limits.matrix.T, lower, upper, penalties)
