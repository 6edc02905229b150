"""Sets the target calculation up for a reference, by which signals it names and how.

All is in internal units.
"""

import numpy as np
from scipy import linalg

from mpctrack.formulations.builder import root
from mpctrack.jit.triplets import triplets
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System
from mpctrack.targets.calculation import Method, Rule
from mpctrack.targets.completion import distances
from mpctrack.targets.projection import Metric, region
from mpctrack.targets.space import Space
from mpctrack.targets.zones import release_gains

SHARE_OF_SPAN = 1e-3  # the error in the named signals that is worth the whole range of another one

_NEGLIGIBLE = 1e-9
TIE = 1e-4  # spans of a named signal, for one span of change in an input
LIGHT, HARDLY = 0.03, 1e-6  # the least that a change counts: in a program, and outside one
_RAMPS_FIRST = 1e4
# A point this many spans downhill in cost is nearest to the cheapest steady state, if that is a
# vertex that no edge is all but level with. Otherwise the next sample goes on from the answer.
_DOWNHILL = 1e4


def plain(space: Space, given: Mask) -> Method:
    """For values alone. The other signals shift to hold those against a disturbance, linearly
    until one meets a limit, as a heater that cannot cool does. The rest then make up for it."""

    def make() -> Method:
        system, gain = space.system, space.completer.compensation(given)
        rule = _rule(space, given, np.zeros_like(given))._replace(
            adjustable=~given & gain.any(), gain=_rows(gain)
        )
        matrix = triplets(root(counted(system.offset, given)).T)
        error = SHARE_OF_SPAN * float(system.span[given].min(initial=1.0))
        metric = Metric(matrix, given.copy(), error, system.span, system.is_limited)
        return Method(rule, space.region, metric, None)

    return space.kept(make, "plain", given)


class Freedom:
    """The steady states that are open to a set-point with zones, ramps or prices."""

    def __init__(self, space: Space, exact: Mask, zoned: Mask, ramped: Mask) -> None:
        system, steady = space.system, space.steady_states
        n, self._space, self._zoned = system.n, space, np.flatnonzero(zoned)

        # What a change of each signal counts, for a whole span.
        if system.settles_alone:
            counts = 1.0 * (np.arange(len(exact)) >= n)
        else:  # the loop has to take the states there, and some may be very slow
            counts = np.sqrt(distances(system)) * system.span
        self._change, change = (
            np.diag(np.maximum(counts / counts.max(), least) / system.span)
            for least in (LIGHT, HARDLY)
        )
        self.spare = steady @ null_space(steady[exact])  # keeps the exact signals
        self.spare[exact] = 0.0
        meet = steady @ linalg.pinv(steady[exact], atol=_NEGLIGIBLE, rtol=0)
        with_inputs = steady @ linalg.pinv(steady[n:], atol=_NEGLIGIBLE, rtol=0)
        balance = _rows(space.balance.T - with_inputs @ space.balance.T[n:])  # with the same inputs
        rule = _rule(space, exact, zoned)._replace(
            is_steered=True,
            balance=balance,
            gain=balance,
            with_inputs=_rows(with_inputs),
            follow=_rows(self._follow()),
            meet=_rows(meet - self.spare @ np.linalg.pinv(change @ self.spare) @ change @ meet),
        )
        best = space.region
        if zoned.any():
            basis = linalg.block_diag(steady, np.eye(len(self._zoned)))
            best = region(system, basis, np.arange(len(exact), len(basis)))
        self._method = Method(rule, best, self._metric(exact | zoned, zoned, ramped), None)

    def method(self, prices: Array | None) -> Method:
        """Its second program goes down the prices, or else takes the weight off the zones."""
        space, rule, zoned = self._space, self._method.rule, self._zoned
        if prices is not None and (downhill := self._downhill(prices)) is not None:
            rule = rule._replace(downhill=downhill[None])
        elif (gains := space.kept(self._release, "release", rule.exact, zoned)) is not None:
            rule = rule._replace(release=_rows(gains))
        else:
            return self._method
        spare = region(space.system, self.spare, zoned, from_legal=True)
        return self._method._replace(rule=rule, spare=(spare, Metric(triplets(self._change))))

    def _metric(self, named: Mask, zoned: Mask, ramped: Mask) -> Metric:
        """The error of a signal in a zone is counted from the entry that stays inside it."""
        system, steady, size = self._space.system, self._space.steady_states, len(named)
        weight = counted(system.offset, named)[np.ix_(named, named)]
        tie = TIE * (np.sqrt(np.diag(weight)) * system.span[named]).min(initial=1.0)
        if steady.shape[1] - null_space(steady[named]).shape[1] < named.sum():
            factors = np.sqrt(np.where(ramped, _RAMPS_FIRST, 1.0))[named]
            weight = weight * np.outer(factors, factors)  # the others cannot be met on the way
        errors = np.hstack([np.eye(size), -np.eye(size)[:, zoned]])[named]
        ties = tie * linalg.block_diag(self._change, LIGHT * np.diag(1 / system.span[zoned]))
        return Metric(triplets(np.vstack([root(weight).T @ errors, ties])))

    def _downhill(self, prices: Array) -> Array | None:
        """None if all of the spare steady states cost the same."""
        slopes = prices @ self.spare
        if np.linalg.norm(slopes) <= _NEGLIGIBLE * np.linalg.norm(prices):
            return None
        whitening = np.linalg.pinv(self._change @ self.spare)
        direction = slopes @ whitening
        return np.asarray(-_DOWNHILL * self.spare @ whitening @ direction / linalg.norm(direction))

    def _release(self) -> Array | None:
        system = self._space.system
        weighed = np.setdiff1d(self._zoned[self._zoned < system.n], system.soft_zones)
        is_needed = system.settles_alone and self.spare[weighed].any()
        return release_gains(system, self.spare) if is_needed else None

    def _follow(self) -> Array:
        """(signals, n): to where along the integrators in a zone the plant is cheapest to stop."""
        system, steady = self._space.system, self._space.steady_states
        integrators = steady @ null_space(steady[system.n :])
        directions = integrators @ null_space(null_space(integrators[self._zoned]).T)
        if not directions.size:
            return np.zeros((len(steady), 0))
        P = np.eye(system.n) if system.regulator is None else system.regulator.P
        metric = root(P).T
        return np.asarray(directions @ np.linalg.pinv(metric @ directions[: system.n]) @ metric)


def counted(weight: Array, named: Mask) -> Array:
    """A signal that is named counts, even if it has no weight."""
    return np.asarray(weight + np.diag((named & (np.diag(weight) == 0)) * weight.max()))


def null_space(rows: Array) -> Array:
    """Of rows that are at most about one in length."""
    _, gains, right = np.linalg.svd(rows)
    return np.asarray(right[np.sum(gains > _NEGLIGIBLE) :].T)


def _rule(space: Space, exact: Mask, zoned: Mask) -> Rule:
    system, none = space.system, np.zeros((0, len(exact)))
    return Rule(
        is_steered=False,
        exact=np.flatnonzero(exact),
        zoned=np.flatnonzero(zoned),
        adjustable=np.ones(len(exact), bool),
        balance=space.balance,
        **dict.fromkeys(("gain", "with_inputs", "follow", "meet", "downhill", "release"), none),
        state_span=system.state_span,
        shown=system.augmented.shown,
        watched=_watched(system, exact | zoned),
    )


def _watched(system: System, named: Mask) -> Array:
    """Inputs are there to meet a disturbance, so they count only if nothing else is named."""
    named = named & (np.arange(len(named)) < system.n) if named[: system.n].any() else named
    return np.asarray((system.unit * named)[system.augmented.shown])


def _rows(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix.T)
