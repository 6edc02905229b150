"""What all formulations share: N steps of the plant, which lead to the artificial reference."""

from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import HARD, Builder, Linear
from mpctrack.formulations.draft import Draft
from mpctrack.formulations.penalties import TERMINAL, limit_penalties, penalty_scale, tail_penalties
from mpctrack.formulations.tail import SHORTEST_PLAN, Tail
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.structure import reach
from mpctrack.model.system import System


class Horizon(NamedTuple):
    x: Linear  # (N + 1, n)
    u: Linear  # (N, m)
    plan: Linear  # u, and the inputs that follow it


def predict(draft: Draft) -> Horizon:
    """Add the stage costs, the dynamics, the limits and the terminal:

    minimise    sum over k < N of |(x(k) - xs(k), u(k) - us(k))|_stage^2
    subject to  x(k+1) = A x(k) + B u(k) + Bd d(k),   x(0) = x0
                lower <= E x(k) + F u(k) <= upper  for k < N
                |u(k) - u(k-1)| <= du_max          for k <= N

    The equality asks for x(N) = xs(N) and u(N) = us(N). The LQR terminal instead adds
    |x(N) - xs(N)|_P^2 to the cost, and keeps the limits along the `tail`.
    Under [robust], each step has tighter bounds than the one before.
    A state with a soft zone pays for its distance from that, and not from xs.
    With a `preview`, every error is counted from what it is in the plan that follows the path.
    """
    system, N = draft.system, draft.system.tuning.N
    n, m, limits, rates = system.n, system.m, system.limits, system.rates
    x, u, own = _trajectory(draft)
    ahead = x[1:]
    signals = x[:N] @ np.eye(n, n + m) + u @ np.eye(m, n + m, n)
    errors = signals - draft.sampled(draft.artificial, range(N))
    draft.minimise(errors - draft.preview.ahead[:N] if draft.preview else errors, system.stage)
    following = signals @ np.hstack([system.A, system.B])[own].T + pushes(draft)[:, own]
    draft.define(ahead[:, own], following)
    if system.regulator is not None:
        draft.guess(u, x[:N] @ system.regulator.K.T)
    stages = zip(u.entries, ahead.entries[:, own], strict=True)
    draft.stages += [each for pair in stages for each in pair]
    if system.soft_zones:
        low, high = (np.ones((N, 1)) @ draft.zones[end] for end in (0, 1))
        excess = soft_constraint(draft, ahead[:, list(system.soft_zones)], low, high)
        draft.minimise(excess, np.eye(len(system.soft_zones)))  # as their weights were

    bounded = limits.bounded
    values = signals @ limits.matrix[bounded].T
    lower, upper = (bound[:, bounded] for bound in limits.at(np.arange(N)))
    # The measured state cannot be changed: bounding it would make any overshoot infeasible.
    given = ~system.involves_input[bounded]
    lower[0, given], upper[0, given] = -np.inf, np.inf

    miss, rows = x[N] - draft.sampled(draft.xs, [N]), max(N, SHORTEST_PLAN)
    if system.tuning.terminal == "equality":
        directions = _terminal_rows(system)
        draft.equate(miss @ directions, penalty=TERMINAL * penalty_scale(system))
        draft.bound(values, lower, upper, limit_penalties(system, N)[:, bounded])
        later, last_step = draft.sampled(draft.us, range(N, rows + 1)), HARD
    else:
        tail = Tail(draft, miss)
        last_step = _bound_with_tail(draft, tail, values, lower, upper)
        later = tail.moves(rows + 1 - N)

    # The step out of the horizon counts too, or the shifted plan would not be legal.
    moves, penalty = draft.previous.then(u).then(later[0]), np.r_[[HARD] * N, last_step][:, None]
    draft.bound((moves[1:] - moves[:-1]) @ rates.matrix.T, *rates.at(np.arange(N + 1)), penalty)
    return Horizon(x, u, u.then(later)[:rows])


def _trajectory(draft: Draft) -> tuple[Linear, Linear, Mask]:
    """x and u, and the states that are variables of their own. The others only hold past inputs."""
    system, N = draft.system, draft.system.tuning.N
    plant, own = np.hstack([system.A, system.B]), np.ones(system.n, bool)
    past = system.augmented.past
    own[past] = (plant[past].sum(axis=1) != 1) | system.Bd[past].any(axis=1)
    ahead, u = draft.variable(N, int(own.sum())), draft.variable(N, system.m)
    entries = np.tile(draft.x0.entries, (N + 1, 1))
    entries[1:, own], earlier = ahead.entries, plant[~own].argmax(axis=1)
    for k, moves in enumerate(u.entries):
        entries[k + 1, ~own] = np.append(entries[k], moves)[earlier]
    return draft.aliases(entries), u, own


def soft_constraint(draft: Builder, values: Linear, low: Linear, high: Linear) -> Linear:
    """Returns slack variables: by how much each value is outside its ends, once they are priced."""
    excess = draft.variable(*values.shape)
    for room in (values - excess - low, high - values + excess):
        draft.bound(room, np.zeros(1), np.full(1, np.inf))
    return excess


def pushes(draft: Draft) -> Linear:
    """(N, n): what the disturbances add at each step."""
    system, N = draft.system, draft.system.tuning.N
    added = np.ones((N, 1)) @ draft.d @ system.Bd.T
    if measured := system.Dv.shape[1]:
        now, following = draft.forecast, np.eye(N, k=1) @ draft.forecast
        added += now @ system.Bd[:, -measured:].T + (following - now) @ system.Dv.T
    return added


def _bound_with_tail(draft: Draft, tail: Tail, values: Linear, lower: Array, upper: Array) -> float:
    """Bound the horizon's `values` and the tail as one table, so that a warm start can shift from
    one to the other. Returns the penalty on the tail's first rate."""
    system, limits, rates = draft.system, tail.limits(), tail.rates()
    penalties = tail_penalties(system, limits.steps)[0][:, system.limits.bounded]
    lower, upper = np.vstack([lower, limits.lower]), np.vstack([upper, limits.upper])
    draft.bound(values.then(limits.values), lower, upper, penalties)
    _, on_rates = tail_penalties(system, rates.steps)
    draft.bound(rates.values, rates.lower, rates.upper, on_rates)
    return float(on_rates[0, 0])


def _terminal_rows(system: System) -> Array:
    """(n, rank): the directions, in spans, in which x(N) must meet the artificial reference.

    A mode that no input reaches is left out. It is stable, so it gets there by itself.
    """
    span = system.state_span
    reachable = reach(system.A, system.B).basis
    if reachable.shape[1] == system.n:
        return np.diag(1 / span)
    return np.asarray(np.linalg.qr(reachable / span[:, None])[0] / span[:, None])
