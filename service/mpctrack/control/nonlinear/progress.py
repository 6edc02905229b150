"""Keeps a loop from sticking on its way to the equilibrium that is aimed at.

The cost may weigh only the outputs, and then has a local optimum behind any peak of one. So a plan
that has stuck is drawn by its states and inputs too, until it has arrived.
"""

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System

_PROGRESS = 0.999  # a factor on the way that is left to go
_ARRIVED, _FAR = 1e-3, 0.2  # spans: in the named signals, and in any
_LEAST_PATIENCE = 20  # samples
_ON_OFFSET, _ON_STAGES = 100.0, 10.0  # times the dearest span of each


class Progress:
    def __init__(self, system: System, offset: Array, stage: Array) -> None:
        """These are the weights that the search reads."""
        self._spans = spans = np.append(system.state_span, system.input_span)
        self._drawn = 1 / spans
        self._drawn[system.augmented.outputs] = 0.0
        self._weights = [
            (weight, weight.copy(), factor * (weight.diagonal() * spans**2).max())
            for weight, factor in ((offset, _ON_OFFSET), (stage, _ON_STAGES))
        ]
        self._patience = max(2 * system.tuning.N, _LEAST_PATIENCE)
        self._is_drawn = False

    def begin(self, given: Mask) -> None:
        self._named, self._nearest, self._idle = given / self._spans, np.inf, 0
        self._draw(False)

    def is_blocked(self, plan: Array, rest: Array) -> bool:
        """Take a sample's plan, whose last row is the artificial reference. Returns whether even
        drawing it has not helped."""
        away = (plan[0] - rest) * self._drawn if self._is_drawn else (plan[-1] - rest) * self._named
        gap = abs(away).max()
        self._idle += 1
        if self._is_drawn and gap < _FAR / 2:
            self._nearest, self._idle = np.inf, 0
            self._draw(False)
        elif gap < max(_PROGRESS * self._nearest, _ARRIVED) or self._nearest < _ARRIVED:
            self._nearest, self._idle = gap, 0
        is_stuck = self._idle >= self._patience and not self._is_drawn
        if is_stuck and abs((plan[0] - rest) * self._drawn).max() > _FAR:
            self._nearest, self._idle = np.inf, 0
            self._draw(True)
        return self._idle >= self._patience

    def _draw(self, is_drawn: bool) -> None:
        for weight, stated, pull in self._weights if is_drawn != self._is_drawn else ():
            weight[:] = stated + is_drawn * pull * np.diag(self._drawn**2)
        self._is_drawn = is_drawn
