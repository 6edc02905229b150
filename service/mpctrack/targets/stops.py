"""For each sample of a path, a legal way to come to rest from there.

Every plan has to end in such a stop. Centring the plan's cost on this one lets the plan stay on the
path at no cost, and with no constraint in the way.
"""

import math
from dataclasses import replace

import numpy as np

from mpctrack.formulations import mpct
from mpctrack.formulations.draft import EXPONENTIALS
from mpctrack.formulations.tail import Tail
from mpctrack.model.arrays import Array
from mpctrack.model.system import System
from mpctrack.solvers.qp.problem import Problem

_GENTLE = 10.0  # against the regulator's own cost, so that a stop leaves room for feedback
_FROM_THE_PATH = 1e9  # against that: a stop begins elsewhere only if there is none from the path


class Stops:
    def __init__(self, system: System) -> None:
        n, m, limits, rates = system.n, system.m, system.limits, system.rates
        gentle = _GENTLE * system.widest_span**2
        in_spans = np.diag(gentle / system.span**2)
        draft = mpct.artificial_reference(replace(system, offset=in_spans))
        x = draft.variable(1, n)  # the draft's own preview stays zero
        draft.minimise(x - draft.reference[:, :n], _FROM_THE_PATH * in_spans[:n, :n])
        tail = Tail(draft, x - draft.xs)
        along, changes = tail.limits(), tail.rates()
        at_rest = draft.sampled(draft.artificial @ limits.matrix[limits.bounded].T, along.steps)
        for rows, bounds, rest in ((limits, along, at_rest), (rates, changes, None)):
            values, inset = bounds.values, rows.sigma[rows.bounded] / 2
            draft.minimise(values - rest if rest else values, gentle * np.eye(len(inset)))
            draft.bound(values, bounds.lower + inset, bounds.upper - inset)
        draft.bound((tail.moves(1) - draft.previous) @ rates.matrix.T, *rates.interior)

        self._problem, self._layout, self._n = (
            Problem(draft.program(), "active-set"),
            draft.layout,
            n,
        )
        self._found = np.append(draft.artificial.entries, tail.start.entries[0, n:])
        self._rests, self._width = system.steady_states(), EXPONENTIALS * m

    def along(self, path: Array) -> Array:
        """The rows of the preview: the path's signals, and each one's stop."""
        point, size = np.zeros(self._problem.program.size), path.shape[1]
        previous, signals = point[self._layout.previous], point[self._layout.reference]
        attempt, stops = self._problem.open(point).attempt, np.zeros((len(path), len(self._found)))
        for k in range(len(path)):
            previous[:], signals[:] = path[max(k - 1, 0), self._n :], path[k]
            stops[k] = point[self._found] if attempt(math.inf) else stops[k - 1]
        unused = np.zeros((len(path), self._width + size - len(self._found)))
        return np.hstack([path, stops[:, :size] @ self._rests, stops[:, size:], unused])

    def resting(self, rest: Array) -> Array:
        """One such row, for a plant that stays where it is."""
        return np.concatenate([rest, rest @ self._rests, np.zeros(self._width)])
