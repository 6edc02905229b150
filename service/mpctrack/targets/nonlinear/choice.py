"""Chooses among the steady states that zones and prices leave open.

It is the target calculation of targets/calculation.py, repeated on the linearisation: limits come
first, then values and zones, then prices, and last the least change from an *anchor*. Each answer
is then brought back onto the equations. All is in internal units.
"""

import numpy as np
from scipy import linalg

from mpctrack.formulations.builder import root
from mpctrack.jit import Box, bind, boxed, entry
from mpctrack.jit.triplets import triplets
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.system import System
from mpctrack.targets.nonlinear.equilibrium import SteadyStates
from mpctrack.targets.projection import Metric, Objective, Projection, Projector, pose, region
from mpctrack.targets.rules import HARDLY, LIGHT, TIE, counted

_SETTLED = 1e-7  # spans
# Of a step down the prices, in spans. It grows while it pays, as a trust region does.
_FIRST_STEP, _LONGEST_STEP, _GROWTH = 1e-2, 1e4, 4.0


class _Program:
    """The nearest legal point among steady states that are given anew at each solve."""

    def __init__(self, system: System, metric: Array, box: Indices) -> None:
        self._system, self._box, self._metric = system, box, Metric(triplets(metric))
        self._extra = metric.shape[1] - len(system.unit)  # entries after the signals, each free
        self._by_freedoms: dict[int, tuple[Projection, Objective, Array]] = {}

    def nearest(self, origin: Array, directions: Array, wanted: Array, ends: Array) -> Array | None:
        size, count = len(origin), len(directions)
        if count not in self._by_freedoms:
            self._by_freedoms[count] = self._set_up(count)
        data, objective, rows = self._by_freedoms[count]
        data.region.directions[:count, :size] = directions
        np.matmul(data.region.directions, rows.T, out=data.region.slopes)
        data.origin[:size], data.wanted[:], (data.low[:], data.high[:]) = origin, wanted, ends
        objective.renew()
        bind(_pose, boxed(data))()
        return origin + data.step[:size] if objective.solve() else None

    def _set_up(self, count: int) -> tuple[Projection, Objective, Array]:
        basis = linalg.block_diag(np.ones((len(self._system.unit), count)), np.eye(self._extra))
        projector = Projector(region(self._system, basis, self._box))
        sparse = projector.data.region.rows
        rows = np.zeros((projector.data.region.slopes.shape[1], len(basis)))
        rows[sparse.rows, sparse.columns] = sparse.entries
        return projector.data, Objective(projector, self._metric), rows


@entry
def _pose(box: Box[Projection]) -> None:
    pose(box.value)


class Chooser:
    """It leaves its choice in `steady_states.found`, which is also where it starts from."""

    def __init__(
        self, system: System, steady_states: SteadyStates, goal: Array, prices: Array | None
    ) -> None:
        """`goal` is (2, signals): equal for a value, and infinite where nothing is asked."""
        span, size = system.span, len(system.unit)
        self._steady, self._span, self._prices, self._step = steady_states, span, prices, 1.0
        self._named = named = np.asarray(np.isfinite(goal).any(axis=0))
        # A plant that settles under held inputs keeps them. Any other has its states taken there.
        counts = np.arange(size) >= system.n if system.settles_alone else np.ones(size)
        self._change = np.maximum(counts, HARDLY) / span
        # Each named signal has one more entry, which stays between its ends and stands for them.
        self._errors = root(counted(system.offset, named)[np.ix_(named, named)]).T
        errors = self._errors @ np.hstack([np.eye(size), -np.eye(size)[:, named]])[named]
        tie = TIE * (np.linalg.norm(self._errors, axis=0) * span[named]).min(initial=1.0)
        ties = tie * np.diag(np.append(np.maximum(counts, LIGHT) / span, LIGHT / span[named]))
        self._best = _Program(system, np.vstack([errors, ties]), size + np.arange(named.sum()))
        self._cheaper = _Program(system, np.diag(1 / span), np.flatnonzero(named))

    def choose(self, anchor: Array, ends: Array, passes: int, stop: float) -> bool | None:
        """Returns whether the choice has settled within so many passes; None if there is none."""
        found = self._steady.found
        for _ in range(passes):
            before = found.copy()
            if not self._meet(anchor if self._prices is None else before, ends, stop):
                return None
            if has_settled := self._is_near(found, before):
                break
        if self._prices is None:
            return has_settled
        self._step = max(self._step, _FIRST_STEP)
        return any(self._descend(self._prices, ends, stop) for _ in range(passes))

    def _meet(self, anchor: Array, ends: Array, stop: float) -> bool:
        if (tangent := self._steady.tangent(stop)) is None:
            return False
        (origin, directions), change = tangent, self._change
        shares = np.linalg.lstsq((directions * change).T, (anchor - origin) * change)[0]
        last = origin + shares @ directions
        wanted = np.append(last, np.clip(last, *ends)[self._named])
        best = self._best.nearest(origin, directions, wanted, ends[:, self._named])
        return self._restore(last if best is None else best, ends, stop)

    def _descend(self, prices: Array, ends: Array, stop: float) -> bool:
        """Try a step of projected gradient descent. Returns whether no step is left to take."""
        found, span = self._steady.found, self._span
        before, tangent = found.copy(), self._steady.tangent(stop)
        wanted = before - self._step * span**2 * prices / np.linalg.norm(span * prices)
        box = np.array([np.minimum(ends[0], before), np.maximum(ends[1], before)])[:, self._named]
        trial = tangent and self._cheaper.nearest(before, tangent[1], wanted, box)
        if trial is None or self._is_near(trial, before):
            return True
        is_legal = self._restore(trial, ends, stop) and self._steady.keeps_limits
        allowed = self._miss(before, ends) + _SETTLED * np.linalg.norm(
            self._errors * span[self._named]
        )
        if is_legal and prices @ found < prices @ before and self._miss(found, ends) <= allowed:
            self._step = min(self._step * _GROWTH, _LONGEST_STEP)
        else:
            found[:], self._step = before, self._step / _GROWTH
        return False

    def _restore(self, signals: Array, ends: Array, stop: float) -> bool:
        """Find the true steady state near one of the linearisation."""
        self._steady.asked[:] = np.clip(signals, *ends)
        return self._steady.improve(stop)

    def _miss(self, signals: Array, ends: Array) -> float:
        return float(
            np.linalg.norm(self._errors @ (signals - np.clip(signals, *ends))[self._named])
        )

    def _is_near(self, first: Array, second: Array) -> bool:
        return bool((abs(first - second) / self._span).max() <= _SETTLED)
