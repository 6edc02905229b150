"""A reference that is ready to be followed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpctrack.control.reference.compensation import Compensation
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Plant
from mpctrack.model.reference import Reference
from mpctrack.model.system import System


@dataclass(frozen=True, eq=False)
class Signals:
    """States, inputs and outputs: vectors, or one row per sample of a period.

    For a harmonic reference they are its centre, and `sin` and `cos` hold its amplitudes.
    """

    x: Array
    u: Array
    sin: "Signals | None" = None
    cos: "Signals | None" = None
    y: Array = field(default_factory=lambda: np.zeros(0))

    def _json(self) -> dict[str, Any]:
        body: dict[str, Any] = {"x": self.x.tolist(), "u": self.u.tolist()}
        if self.y.size:
            body["y"] = self.y.tolist()
        if self.sin and self.cos:
            body |= {"sin": self.sin._json(), "cos": self.cos._json()}
        return body


@dataclass(frozen=True, eq=False)
class Target:
    """A reference, and where the loop will really settle if there is no disturbance.

    `reference`, `admissible` and `reachable` are public.
    """

    reference: dict[str, Any]  # as the user gave it
    admissible: bool  # whether the plant can follow it exactly, inside its limits
    reachable: Signals
    asked: Reference = field(repr=False)  # with every signal filled in
    settled: Reference = field(repr=False)  # `reachable`, as a motion
    course: Reference = field(repr=False)  # `asked` in internal units and the design's shape
    compensation: Compensation = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "reference": self.reference,
            "admissible": self.admissible,
            "reachable": self.reachable._json(),
        }


def tidy(table: Array, system: System) -> Array:
    """Round away the noise in the last digits, so that 0.2999 reads as 0.2999."""
    scales = 10.0 ** (10 - np.floor(np.log10(system.unit[system.augmented.shown])))
    return np.asarray(np.rint(table * scales) / scales + 0.0)


def as_signals(reference: Reference, plant: Plant) -> Signals:
    def of(table: Array, sin: Signals | None = None, cos: Signals | None = None) -> Signals:
        x, u, y = plant.split(table).values()
        return Signals(x, u, sin, cos, y)

    table = reference.table
    return of(table) if reference.shape == "periodic" else of(table[0], *map(of, table[1:]))
