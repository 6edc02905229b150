"""Shifts the signals that a reference does not name, to hold the named ones against a load."""

from collections.abc import Callable
from dataclasses import dataclass

from mpctrack.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Compensation:
    gain: Array  # (signals, q)

    def open(self) -> Callable[[Array], Array]:
        """One loop's function from the estimated disturbance to the shift, in internal units."""
        return self.gain.dot
