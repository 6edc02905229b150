"""The LQR terminal: past the horizon, the regulator brings the plant to the artificial reference.

At step N + j of this *tail*, u - us = K (x - xs) + c(j). The limits hold along it, until what is
left of x - xs fits inside the margin sigma.

With no `lookahead`, c is zero. Otherwise it is a free sum of slow exponentials. They let the plan
hold the regulator back for longer than the horizon, as it must where inputs saturate for long.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from mpctrack.formulations.builder import Linear
from mpctrack.formulations.draft import EXPONENTIALS, Draft
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.system import Rows, System

_EVERY_STEP = 128  # and as many more as the longest dead time
_PER_STRIDE = 32  # after those, so many steps 2 apart, so many 4 apart, and so on
_LONGEST_STRIDE = 2**16
_LEAST_SIGMA = 1e-6  # spans
_DIED_OUT, _SPACING = 0.03, 1.15
_TURN = 0.4  # radians of a live mode, between two steps that are kept
SHORTEST_PLAN = 32  # at 5 Hz, enough to outlast a restart of the daemon
_LONG = 300  # states
_STILL = 1e-12
_FENCE_STEPS, _FENCE_TOLERANCE = 32, 1e-3


class Bounds(NamedTuple):
    """Some limits along the tail: a row for each step, and a column for each limit."""

    steps: Indices  # counted from the end of the horizon
    values: Linear
    lower: Array
    upper: Array


class Tail:
    """Adds its cost to the draft. Its state is e = x(N) - xs(N), and then the exponentials'."""

    def __init__(self, draft: Draft, miss: Linear) -> None:
        self._draft, self._system = draft, draft.system
        system, n, m = draft.system, draft.system.n, draft.system.m
        assert system.regulator is not None
        P, K = system.regulator
        decay, mix, sizes = _exponentials(system)
        self.start = draft.variable(1, n + len(decay))
        draft.define(self.start[:, :n], miss)
        draft.stages.append(self.start.entries[0, :n])
        # Whatever is added to the regulator's move costs this much more than the regulator.
        price = system.stage[n:, n:] + system.B.T @ P @ system.B
        added = np.kron(price, np.eye(len(decay) // m)) * np.outer(sizes, sizes)
        errors, width = self.start, n + len(decay)
        if preview := draft.preview:
            errors -= preview.ahead[-1, :n] @ np.eye(n, width)
            errors -= preview.exponentials @ np.eye(EXPONENTIALS * m, width, n)
        draft.minimise(errors, linalg.block_diag(P, added))
        self._signals = np.vstack([np.eye(n, n + len(decay)), np.hstack([K, mix])])
        plant = np.hstack([system.A, system.B]) @ self._signals
        self._ahead = np.vstack([plant, np.hstack([np.zeros((len(decay), n)), decay])])

    def limits(self) -> Bounds:
        """The bounded rows of the system's limits."""
        draft, limits = self._draft, self._system.limits
        rows = limits.matrix[limits.bounded]
        steady = np.hstack([self._system.steady_states(), self._system.balance()])
        is_still = np.asarray((abs(rows @ steady) <= _STILL).all(axis=1))
        steps, decaying, lower, upper = self._along(rows @ self._signals, limits, 0, is_still)
        artificial = draft.sampled(draft.artificial @ rows.T, self._system.tuning.N + steps)
        return Bounds(steps, artificial + decaying, lower, upper)

    def rates(self) -> Bounds:
        """The bounded rates, from each step to the next."""
        draft, rates = self._draft, self._system.rates
        rows = rates.matrix[rates.bounded]
        moves = rows @ self._signals[self._system.n :]
        steps, decaying, lower, upper = self._along(moves @ self._ahead - moves, rates, 1, True)
        us, at = draft.us @ rows.T, self._system.tuning.N + steps
        return Bounds(
            steps, draft.sampled(us, at + 1) - draft.sampled(us, at) + decaying, lower, upper
        )

    def moves(self, count: int) -> Linear:
        """The inputs at the first `count` steps."""
        draft, N, gains = self._draft, self._system.tuning.N, [self._signals[self._system.n :]]
        for _ in range(count - 1):
            gains.append(gains[-1] @ self._ahead)
        return draft.sampled(draft.us, range(N, N + count)) + self._applied(np.array(gains))

    def _along(
        self, rows: Array, limits: Rows, later: int, is_still: Mask | bool
    ) -> tuple[Indices, Linear, Array, Array]:
        """The steps, these rows of the tail's state at each, and their bounds while they matter.

        A row is about the sample that is so many `later` than its step. One that `is_still` is zero
        at every steady state, such as a speed, and so has far more room than sigma.
        """
        system, bounded = self._system, limits.bounded
        low, high = (bound[bounded] for bound in limits.interior)
        spare = np.where(
            is_still & (self._draft.basis.shape == "setpoint"), np.minimum(-low, high), 0
        )
        room = np.maximum(limits.sigma[bounded] + spare, _LEAST_SIGMA)
        count = _EVERY_STEP + int(system.augmented.model.depths.max())
        ahead, stride, steps, decays = self._ahead, 1, [0], [rows]

        def matter(tables: list[Array]) -> Mask:
            return np.asarray(np.linalg.norm(np.array(tables), axis=-1) * system.widest_span > room)

        while stride == 1 or (stride <= _LONGEST_STRIDE and matter(decays[-_PER_STRIDE:]).any()):
            # Most of a long state is a delay line, which one step only shifts.
            step = sparse.csr_array(ahead) if stride == 1 and len(ahead) > _LONG else ahead
            for _ in range(count):
                steps.append(steps[-1] + stride)
                decays.append(decays[-1] @ step)
            stride, count, ahead = 2 * stride, _PER_STRIDE, ahead @ ahead
        widths = (limits.upper - limits.lower)[bounded]
        reach = _reach(np.array(decays), widths, system.widest_span)
        alive = np.logical_or.accumulate((reach > room)[::-1])[::-1]
        length = max(int(alive.any(axis=1).sum()), 1)
        chosen = self._thinned(steps[:length])
        kept, alive = np.array(steps)[chosen], alive[chosen]
        lower, upper = limits.at(system.tuning.N + later + kept)
        lower = np.where(alive, lower[:, bounded], -np.inf)
        upper = np.where(alive, upper[:, bounded], np.inf)
        return kept, self._applied(np.array(decays)[chosen]), lower, upper

    def _thinned(self, steps: list[int]) -> list[int]:
        """Which of the steps to keep. Later ones may lie ever farther apart, as what is left by
        then is slow. A preview always thins them, since along a path every row is at work."""
        system, tuning = self._system, self._system.tuning
        if not (tuning.preview or tuning.tail_spacing) or system.limits.reserve.any():
            return list(range(len(steps)))
        poles, late = self._poles, int(system.augmented.model.depths.max())
        lives = math.log(_DIED_OUT) / np.log(np.maximum(abs(poles), 0.5))
        if tuning.tail_spacing is None:
            dense, late, spacing = lives.max() + late, 0, _SPACING
        else:
            late *= bool(system.involves_state[system.limits.bounded].any())
            dense, spacing = max(SHORTEST_PLAN - tuning.N, late), tuning.tail_spacing
        chosen = [0]
        for i, step in enumerate(steps[1:], start=1):
            last, turn = steps[chosen[-1]], abs(np.angle(poles[lives > step])).max(initial=0.0)
            is_far = step - late >= spacing * (last - late) or (step - last) * turn > _TURN
            if step <= dense or is_far or step == steps[-1]:
                chosen.append(i)
        return chosen

    @cached_property
    def _poles(self) -> NDArray[np.complex128]:
        """The regulator's."""
        n = self._system.n
        return np.linalg.eigvals(self._ahead[:n, :n]) + 0j

    def _applied(self, matrices: Array) -> Linear:
        """A row for each of the matrices: its product with the tail's first state."""
        count, rows, size = matrices.shape
        return (self.start @ matrices.reshape(count * rows, size).T).reshape(count)


def _reach(decays: Array, widths: Array, widest: float) -> Array:
    """(steps, rows): how large each row can get, while the early ones keep their bounds.

    A two-sided row is at most its width, since the artificial reference is inside it too. A few of
    those fence the tail's state in. Where they do not, it is taken to be `widest` at most.
    """
    lengths = np.linalg.norm(decays, axis=-1) * widest
    closed = np.isfinite(widths)
    early = (decays[:_FENCE_STEPS, closed] / widths[closed, None]).reshape(-1, decays.shape[-1])
    if not early.any() or decays.shape[-1] > _LONG:
        return np.asarray(lengths)
    triangle, order = linalg.qr(early.T, mode="r", pivoting=True)
    sizes = abs(np.diag(triangle))
    fence = early[order[: np.sum(sizes > _FENCE_TOLERANCE * sizes[0])]]
    shares = decays @ np.linalg.pinv(fence)
    outside = np.linalg.norm(decays - shares @ fence, axis=-1) * widest
    return np.asarray(np.minimum(abs(shares).sum(axis=-1) + outside, lengths))


def _exponentials(system: System) -> tuple[Array, Array, Array]:
    """c(j) = mix @ decay^j @ z. Also the sizes that z is counted in.

    They are orthonormal in time (a Takenaka-Malmquist basis, like Laguerre functions), so the sum
    of c(j)^2 for an input is the squared length of its part of sizes * z.
    """
    assert system.regulator is not None
    longest, shortest = system.tuning.lookahead, max(system.tuning.N / 4, 1)
    octaves = math.ceil(math.log2(longest / shortest)) + 1 if longest > shortest else 0
    count = min(octaves, EXPONENTIALS)
    times = np.geomspace(shortest, max(longest, shortest), count)
    decay, mix = np.zeros((count, count)), np.zeros(count)
    for i, pole in enumerate(np.exp(-1 / times)):
        across = math.sqrt(1 - pole**2)
        decay[i], mix = across * mix, -pole * mix
        decay[i, i], mix[i] = pole, across
    gains = np.maximum(np.linalg.norm(system.regulator.K, axis=1), 1.0)
    sizes, one = np.kron(gains, np.sqrt(times)), np.eye(system.m)
    return np.kron(one, decay) * sizes / sizes[:, None], np.kron(one, mix) * sizes, sizes
