"""Chooses where to rest: limits come first, then the reference, then cost, and then least change.

All is in internal units.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.formulations.builder import root
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System
from mpctrack.targets.completion import distances
from mpctrack.targets.priority import counted
from mpctrack.targets.projection import Projection, Projector

_NEGLIGIBLE = 1e-9
_TIE = 1e-4  # spans of a named signal, for one span of change in an input
_LIGHT, _HARDLY = 0.03, 1e-6  # the least that a change counts: in a program, and outside one
_GONE, _MARGINAL = 0.3, 1 - 1e-6  # of a pole's modulus
_LEAST_DAMPING = 0.3
_RAMPS_FIRST = 1e4
# A point this many spans downhill in cost is nearest to the cheapest rest, if that is a vertex
# that no edge is all but level with. Otherwise the next sample goes on from the answer.
_DOWNHILL = 1e4
_MOST_PASSES, _SETTLED = 200, 1e-11


class Choices:
    """The rests that are open to a reference, by which signals it names and how."""

    def __init__(self, system: System, exact: Mask, zoned: Mask, ramped: Mask) -> None:
        self.exact, self.zoned = exact, np.flatnonzero(zoned)
        n, size, rests = system.n, len(exact), system.steady_states()
        span = np.concatenate([system.state_span, system.input_span])

        # The rest with given inputs, and the one with the same inputs under a disturbance.
        self.with_inputs = rests @ linalg.pinv(rests[n:], atol=_NEGLIGIBLE, rtol=0)
        self.balance = system.balance() - self.with_inputs @ system.balance()[n:]
        self.integrators = rests @ null_space(rests[n:])
        self.follow = self._follow(system)

        # What a change of each signal counts, for a whole span.
        self.settles_alone = _settles_alone(system, self.integrators.shape[1])
        if self.settles_alone:
            counts = 1.0 * (np.arange(size) >= n)
        else:  # the loop has to take the states there, and some may be very slow
            counts = np.sqrt(distances(system)) * span
        self.change, change = (
            np.diag(np.maximum(counts / counts.max(), least) / span) for least in (_LIGHT, _HARDLY)
        )

        self.spare = rests @ null_space(rests[exact])  # keeps the exact signals
        self.spare[exact] = 0.0
        # Meets the exact signals with the least change.
        meet = rests @ linalg.pinv(rests[exact], atol=_NEGLIGIBLE, rtol=0)
        self.meet = meet - self.spare @ np.linalg.pinv(change @ self.spare) @ change @ meet
        self.among = None
        if self.spare.size:
            self.among = Projection(system, self.spare, self.change, self.zoned, from_legal=True)

        # Each zone has one more coordinate, which stays inside it and stands for its value.
        named, extra = exact | zoned, size + np.arange(len(self.zoned))
        weight = counted(system.offset, named)[np.ix_(named, named)]
        tie = _TIE * (np.sqrt(np.diag(weight)) * span[named]).min(initial=1.0)
        if rests.shape[1] - null_space(rests[named]).shape[1] < named.sum():
            factors = np.sqrt(np.where(ramped, _RAMPS_FIRST, 1.0))[named]
            weight = weight * np.outer(factors, factors)  # the others cannot be met on the way
        errors = np.hstack([np.eye(size), -np.eye(size)[:, zoned]])[named]
        ties = tie * linalg.block_diag(self.change, _LIGHT * np.diag(1 / span[zoned]))
        basis = linalg.block_diag(rests, np.eye(len(extra)))
        self.best = Projection(system, basis, np.vstack([root(weight).T @ errors, ties]), extra)

    def downhill(self, prices: Array) -> Array | None:
        """A long step down the cost, among the spare rests. None if they all cost the same."""
        slopes = prices @ self.spare
        if np.linalg.norm(slopes) <= _NEGLIGIBLE * np.linalg.norm(prices):
            return None
        whitening = np.linalg.pinv(self.change @ self.spare)
        direction = slopes @ whitening
        return np.asarray(-_DOWNHILL * self.spare @ whitening @ direction / linalg.norm(direction))

    def _follow(self, system: System) -> Array:
        """(signals, n): moves a rest along the integrators in a zone, to where the plant is the
        cheapest to stop."""
        directions = self.integrators @ null_space(null_space(self.integrators[self.zoned]).T)
        P = np.eye(system.n) if system.regulator is None else system.regulator.P
        metric = root(P).T
        return np.asarray(directions @ np.linalg.pinv(metric @ directions[: system.n]) @ metric)


class Goal(NamedTuple):
    """What a set-point with zones, ramps or prices asks for."""

    choices: Choices
    ends: Array  # (2, signals): equal for an exact signal, and infinite for one that is not named
    downhill: Array | None


class Chooser:
    """A goal at work, for one thread."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._choices = goal, goal.choices
        self._best = Projector(goal.choices.best)
        self._among = None if goal.choices.among is None else Projector(goal.choices.among)

    def rest(self, last: Array, d: Array, ends: Array) -> Array | None:
        """The best one under the disturbance, and of those the nearest to the `last`. None if no
        rest is legal."""
        choices, (low, high) = self._choices, ends[:, self._choices.zoned]
        values = ends[0, choices.exact]
        wanted = last + choices.meet @ (values - last[choices.exact])
        wanted[choices.exact] = values
        origin = np.append(choices.balance @ d, np.zeros(len(low)))
        best = self._best.nearest(origin, np.append(wanted, wanted[choices.zoned]), low, high)
        if best is None:
            return None
        best = best[: len(last)]
        downhill = self._goal.downhill
        return best if downhill is None else self.moved(best, downhill, ends)

    def moved(self, best: Array, step: Array, ends: Array) -> Array:
        """As far along the step as it can go, and still meet the reference as well."""
        if self._among is None:
            return best
        zoned = self._choices.zoned
        low, high = np.minimum(ends[0], best)[zoned], np.maximum(ends[1], best)[zoned]
        found = self._among.nearest(best, best + step, low, high)
        return best if found is None else found

    def settled(self, d: Array) -> Array | None:
        """Where a loop comes to rest that starts at the operating point."""
        last = self._choices.balance @ d
        for _ in range(_MOST_PASSES):
            rest = self.rest(last, d, self._goal.ends)
            if rest is None or abs(rest - last).max() <= _SETTLED * max(1.0, abs(rest).max()):
                break
            last = rest
        return rest


def _settles_alone(system: System, integrators: int) -> bool:
    """Whether the plant comes to rest under held inputs, and without ringing."""
    poles = np.linalg.eigvals(system.augmented.model.A) + 0j
    rates = np.log(poles[(abs(poles) > _GONE) & (abs(poles) <= _MARGINAL)])
    is_damped = np.all(-rates.real >= _LEAST_DAMPING * abs(rates))
    return bool(is_damped and np.sum(abs(poles) > _MARGINAL) <= integrators)


def null_space(rows: Array) -> Array:
    """Of rows that are at most about one in length."""
    _, gains, right = np.linalg.svd(rows)
    return np.asarray(right[np.sum(gains > _NEGLIGIBLE) :].T)
