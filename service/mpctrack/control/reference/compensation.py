"""Shifts the signals that a reference does not name, to hold the named ones against a load."""

from collections.abc import Callable

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.reference.priority import favouring
from mpctrack.control.reference.reachable import Reachable
from mpctrack.formulations import mpct
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference


class Compensation:
    """The shift is linear in the disturbance until it meets a limit: a heater cannot cool.

    If it is to stay `within_limits`, the other signals then make up for it. Of a moving reference,
    only the mean is kept inside them.
    """

    def __init__(self, design: Design, asked: Reference, given: Mask, within_limits: bool) -> None:
        self._gain = design.completer.compensation(given)  # (signals, q)
        self._steady: Reachable | None = None
        if within_limits and self._gain.any():
            self._given, self._mean = given, asked.mean
            at_rest = Reference("setpoint", self._mean[None])
            draft = mpct.artificial_reference(favouring(design.system, at_rest, given[None]))
            self._steady = Reachable(draft, solver="active-set")

    def open(self) -> Callable[[Array], Array]:
        """One loop's function from the estimated disturbance to the shift, in internal units."""
        if self._steady is None:
            return self._gain.dot
        find = self._steady.open()

        def shift(disturbance: Array) -> Array:
            linear = self._gain @ disturbance
            steady = find(self._mean + linear, disturbance)
            return linear if steady is None else np.where(self._given, 0.0, steady - self._mean)

        return shift
