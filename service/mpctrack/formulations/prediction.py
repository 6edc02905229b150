"""What all formulations share: N steps of the plant, ending on the artificial reference."""

from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import Linear
from mpctrack.formulations.draft import Draft
from mpctrack.model.structure import reach


class Horizon(NamedTuple):
    x: Linear  # (N + 1, n)
    u: Linear  # (N, m)


def predict(draft: Draft) -> Horizon:
    """Add the stage costs, the dynamics, the limits and the terminal equality:

    minimise    sum over k < N of |x(k) - xs(k)|_Q^2 + |u(k) - us(k)|_R^2
    subject to  x(k+1) = A x(k) + B u(k) + Bd d,   x(0) = x0,   x(N) = xs(N)
                lower <= E x(k) + F u(k) <= upper  for k < N
                |u(k) - u(k-1)| <= du_max          for k <= N, with u(N) = us(N)
    """
    system, tuning = draft.system, draft.system.tuning
    N, n = tuning.N, system.n
    x = draft.x0.then(draft.variable(N, n))
    u = draft.variable(N, system.m)
    xs, us = draft.sampled(draft.xs, N + 1), draft.sampled(draft.us, N + 1)

    draft.minimise(x[:N] - xs[:N], tuning.Q)
    draft.minimise(u - us[:N], tuning.R)
    push = np.ones((N, 1)) @ draft.d @ system.Bd.T
    draft.equate(x[1:], x[:N] @ system.A.T + u @ system.B.T + push)
    terminal = _terminal_rows(draft)
    draft.equate(x[N] @ terminal, xs[N] @ terminal, draft.penalties.terminal)

    limits = system.limits
    lower, upper = np.tile(limits.lower, (N, 1)), np.tile(limits.upper, (N, 1))
    # The measured state cannot be changed: bounding it would make any overshoot infeasible.
    lower[0, ~system.involves_input], upper[0, ~system.involves_input] = -np.inf, np.inf
    E, F = limits.matrix[:, :n], limits.matrix[:, n:]
    draft.bound(x[:N] @ E.T + u @ F.T, lower, upper, draft.penalties.limits)

    # The step onto the artificial reference counts too, or the shifted plan would not be legal.
    moves, rates = draft.previous.then(u).then(us[N]), system.rates
    draft.bound((moves[1:] - moves[:-1]) @ rates.matrix.T, rates.lower, rates.upper)
    return Horizon(x, u)


def _terminal_rows(draft: Draft) -> np.ndarray:
    """(n, rank): the directions, in spans, in which x(N) must meet the artificial reference.

    A mode that no input reaches is left out. It is stable, so it gets there by itself.
    """
    system = draft.system
    span = system.state_span
    reachable = reach(system.A, system.B).basis
    if reachable.shape[1] == system.n:
        return np.diag(1 / span)
    return np.asarray(np.linalg.qr(reachable / span[:, None])[0] / span[:, None])
