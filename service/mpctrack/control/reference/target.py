"""A reference that is ready to be followed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpctrack.control.reference.compensation import Compensation
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference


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
