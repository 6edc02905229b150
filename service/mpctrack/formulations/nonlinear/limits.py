"""The rows of a nonlinear loop's quadratic programs, in the order of condensing.py."""

from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import HARD
from mpctrack.formulations.penalties import (
    DISTURBANCE,
    TERMINAL,
    limit_penalties,
    stake,
    tail_penalties,
)
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.structure import reach
from mpctrack.model.system import System

_EVERY_STEP, _PER_STRIDE, _MOST_STRIDES = 8, 6, 10
_DECAYED = 1e-3


class Limits(NamedTuple):
    rows: Array  # each limit is rows @ (s, u) + earlier @ (u of the step before)
    earlier: Array
    rates: int  # the last limits, which alone have an earlier part
    strides: Indices  # of the tail
    late: Array  # its part for the tail is still to be filled in
    at_rest: Indices
    lower: Array
    upper: Array
    penalty: Array
    successor: Indices


def limits_of(system: System, N: int) -> Limits:
    """With N = 0 there is only the artificial reference."""
    n, limits, rates = system.n, system.limits, system.rates
    own, rated = limits.bounded, rates.bounded
    rows = np.vstack([limits.matrix[own], np.pad(rates.matrix[rated], ((0, 0), (n, 0)))])
    earlier = np.vstack([np.zeros((own.sum(), system.m)), -rates.matrix[rated]])
    has_tail = N > 0 and system.tuning.terminal == "lqr"
    strides = _strides(system) if has_tail else np.zeros(0, np.int64)
    equality = _terminal_rows(system) if N > 0 and not has_tail else np.zeros((0, n))
    steps, count = N + 1 + len(strides), len(rows)

    def table(of_limits: Array, of_rates: Array | float, length: int) -> Array:
        parts = (of_limits, own), (of_rates, rated)
        return np.hstack([np.broadcast_to(a, (length, len(used)))[:, used] for a, used in parts])

    lower, upper = table(limits.lower, rates.lower, steps), table(limits.upper, rates.upper, steps)
    # The measured state cannot be changed: bounding it would make any overshoot infeasible.
    matter = np.ones((steps, count), bool)
    matter[0] = rows[:, n:].any(axis=1) & (N > 0)
    if has_tail:
        on_limits, on_rates = tail_penalties(system, np.cumsum([0, *strides]))
        penalty = table(on_limits, np.vstack([np.full((N, 1), HARD), on_rates]), steps)
    else:
        penalty = table(limit_penalties(system, steps), HARD, steps)
        penalty[N], matter[N] = TERMINAL * stake(system), matter[N] & earlier.any(axis=1)
    at_rest = np.where(system.involves_state, DISTURBANCE * stake(system), HARD)

    def flat(along: Array, of_equality: float, of_rest: Array, of_rates: float) -> Array:
        ends = np.full(len(equality), of_equality), table(of_rest, of_rates, 1)[0]
        return np.concatenate([along.ravel(), *ends])

    successor = np.arange(steps * count + len(equality) + count)
    dense = (N + 1 + int(np.sum(strides == 1))) * count
    successor[:dense] = np.maximum(successor[:dense] - count, -1)
    return Limits(
        rows,
        earlier,
        int(rated.sum()),
        strides,
        late=np.vstack([np.zeros((len(strides) * count, n)), equality]),
        at_rest=np.append(np.tile(np.arange(count), len(strides)), np.full(len(equality), -1)),
        lower=flat(np.where(matter, lower, -np.inf), 0.0, limits.interior[0], -np.inf),
        upper=flat(np.where(matter, upper, np.inf), 0.0, limits.interior[1], np.inf),
        penalty=flat(penalty, TERMINAL * stake(system), at_rest, HARD),
        successor=successor,
    )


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
