"""The limits of a nonlinear loop's problem, as tables with a column for each limit.

Outputs are states here, so every limit is linear in the signals. A table has a row for each of the
steps 0 to N, then the *late* rows, of the tail or of the terminal equality, and last a row for the
artificial reference.
"""

from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import HARD
from mpctrack.formulations.penalties import (
    DISTURBANCE,
    TERMINAL,
    limit_penalties,
    penalty_scale,
    tail_penalties,
)
from mpctrack.jit.simd import padded
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.structure import reach
from mpctrack.model.system import System

_EVERY_STEP, _PER_STRIDE, _MOST_STRIDES = 8, 6, 10
_DECAYED = 1e-3


class Limits(NamedTuple):
    """A limit's value is (s, u) @ present + (s, u of the step before) @ earlier. In a late row it
    is (s(N) - ss) @ late, and along the tail the artificial reference's value adds to that."""

    present: Array  # (n + m, limits)
    earlier: Array
    has_rates: bool  # else `earlier` is zero
    late: Array  # (late rows, n, limits); for the tail it is still to be filled in
    strides: Indices  # from each step of the tail to the next: each is the last one, or twice it
    lower: Array
    upper: Array
    penalty: Array  # for a span of violation, once the limits are soft
    consecutive: int  # how many rows are for steps that follow one another


def steady_limits(system: System, N: int) -> Limits:
    """For a plan that ends at an artificial reference. With N = 0 there is only that."""
    n, limits, rates, price = system.n, system.limits, system.rates, penalty_scale(system)
    has_tail = N > 0 and system.tuning.terminal == "lqr"
    strides = _strides(system) if has_tail else np.zeros(0, np.int64)
    steps = np.append(np.arange(N), N + np.cumsum([0, *strides]))
    if has_tail:
        on_limits, on_rates = tail_penalties(system, steps[N:] - N)
        penalty = _table(system, on_limits, np.vstack([np.full((N, 1), HARD), on_rates]), 0.0)
    else:
        penalty = _table(system, limit_penalties(system, N + 1), HARD, 0.0)
        penalty[N] = TERMINAL * price
    plan = _along(system, N, limits.at(steps), (rates.lower, rates.upper), penalty)
    width = penalty.shape[1]

    late, ends = padded(len(strides), n, width), np.zeros((0, width))
    if not has_tail:  # the artificial reference's limits are then those of step N too
        is_rate = plan.earlier.any(axis=0) & (N > 0)
        plan.lower[N, ~is_rate], plan.upper[N, ~is_rate] = -np.inf, np.inf
        equality = _terminal_rows(system) if N else np.zeros((0, n))
        equality = np.pad(equality, ((0, -len(equality) % width), (0, 0))).reshape(-1, width, n)
        late, ends = padded(len(equality), n, width), np.where(equality.any(axis=2), 0.0, np.inf)
        late[:] = equality.transpose(0, 2, 1)
    lower, upper = (bound[None] for bound in limits.interior)
    own = np.where(system.involves_state, DISTURBANCE * price, HARD)[None]
    return plan._replace(
        late=late,
        strides=strides,
        lower=np.vstack([plan.lower, -ends, _table(system, lower, -np.inf, -np.inf)]),
        upper=np.vstack([plan.upper, ends, _table(system, upper, np.inf, np.inf)]),
        penalty=np.vstack(
            [penalty, np.full(ends.shape, TERMINAL * price), _table(system, own, HARD, 0.0)]
        ),
        consecutive=N + 1 + int(np.sum(strides == 1)),
    )


def trajectory_limits(system: System, N: int, *, interior: bool = False) -> Limits:
    """For a plan with no artificial reference, and no move at step N. To keep to their `interior`
    is to stay `sigma` inside those that involve a state."""
    inset = system.limits.sigma * system.involves_state * interior
    limits = system.limits.lower + inset, system.limits.upper - inset
    rates = system.rates.lower, system.rates.upper
    penalty = _table(system, limit_penalties(system, N + 2), HARD, 0.0)
    plan = _along(system, N, limits, rates, penalty)
    is_open = np.array([plan.present[system.n :].any(axis=0), np.ones(penalty.shape[1], bool)])
    plan.lower[N:][is_open], plan.upper[N:][is_open] = -np.inf, np.inf
    return plan


def _along(
    system: System, N: int, limits: tuple[Array, Array], rates: tuple[Array, Array], penalty: Array
) -> Limits:
    """With no late rows. The penalties say how many steps there are."""
    n, shape = system.n, (len(penalty), len(system.limits.lower))
    on_inputs = np.pad(system.rates.matrix, ((0, 0), (n, 0))).T
    present = _table(system, system.limits.matrix.T, on_inputs, 0.0)
    earlier = _table(system, 0 * system.limits.matrix.T, -on_inputs, 0.0)
    lower, upper = (
        _table(system, np.broadcast_to(limits[side], shape), rates[side], far)
        for side, far in enumerate((-np.inf, np.inf))
    )
    # The measured state cannot be changed: bounding it would make any overshoot infeasible.
    is_given = ~present[n:].any(axis=0)
    lower[0, is_given], upper[0, is_given] = -np.inf, np.inf
    late, strides = padded(0, n, penalty.shape[1]), np.zeros(0, np.int64)
    return Limits(
        present, earlier, bool(earlier.any()), late, strides, lower, upper, penalty, N + 1
    )


def _table(system: System, of_limits: Array, of_rates: Array | float, padding: float) -> Array:
    """The columns of the limits and of the rates that have a bound."""
    is_rated = system.rates.bounded
    of_rates = np.broadcast_to(of_rates, (len(of_limits), len(is_rated)))
    used = np.hstack([of_limits[:, system.limits.bounded], of_rates[:, is_rated]])
    table = padded(*used.shape)
    table[:, : used.shape[1]], table[:, used.shape[1] :] = used, padding
    return table


def _strides(system: System) -> Indices:
    """Ever longer, until the regulator of the operating point has all but finished."""
    assert system.regulator is not None
    closed = system.A + system.B @ system.regulator.K
    strides = [1] * (_EVERY_STEP + int(system.augmented.model.depths.max()))
    for doubling in range(1, _MOST_STRIDES):
        if np.linalg.norm(np.linalg.matrix_power(closed, sum(strides)), 2) < _DECAYED:
            break
        strides += [2**doubling] * _PER_STRIDE
    return np.array(strides)


def _terminal_rows(system: System) -> Array:
    """The directions, in spans, in which s(N) must meet the artificial reference. The outputs
    follow from the rest, and a mode that no input reaches gets there by itself."""
    kept = np.delete(np.arange(system.n), system.augmented.outputs)
    span, reachable = system.state_span[kept], reach(system.A[np.ix_(kept, kept)], system.B[kept])
    directions = np.eye(len(kept))
    if reachable.basis.shape[1] < len(kept):
        directions = np.linalg.qr(reachable.basis / span[:, None])[0]
    return np.asarray(directions.T / span @ np.eye(system.n)[kept])
