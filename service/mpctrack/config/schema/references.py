"""The keys of a reference."""

import math
from typing import Literal

from pydantic import Field

from mpctrack.config.schema.values import (
    Ceiling,
    Ceilings,
    Floor,
    Floors,
    Frequency,
    Number,
    Positive,
    Row,
    Rows,
    Sample,
    Table,
    Vector,
)


class Signals(Table):
    """States, inputs and outputs, each as a full vector or by name."""

    x: Row | dict[str, Number] | None = None
    u: Row | dict[str, Number] | None = None
    y: Row | dict[str, Number] | None = None


class Zone(Table):
    """Anywhere from min to max is as good. Either end may be absent."""

    min: Floor = None
    max: Ceiling = None

    @property
    def ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )


class Band(Table):
    """A zone whose ends may vary: each is a number, or a list like any other signal's."""

    min: Floors = None
    max: Ceilings = None


class SetpointReference(Table):
    """A constant reference. A signal that is named may have a zone in place of a value."""

    x: Row | dict[str, Number | Zone] | None = None
    u: Row | dict[str, Number | Zone] | None = None
    y: Row | dict[str, Number | Zone] | None = None
    kind: Literal["setpoint"] | None = None
    ramp: dict[str, Positive] | None = Field(default=None, description="by signal, per second")
    prices: dict[str, Number] | None = Field(default=None, description="by signal, per unit")


class PeriodicReference(Table):
    """One period: a row for each sample, or a list of samples for each named signal."""

    kind: Literal["periodic"]
    x: Row | Rows | dict[str, Vector | Band] | None = None
    u: Row | Rows | dict[str, Vector | Band] | None = None
    y: Row | Rows | dict[str, Vector | Band] | None = None
    prices: dict[str, Vector] | None = Field(default=None, description="by signal, per unit")


class HarmonicReference(Table):
    """center + sin * sin(w k) + cos * cos(w k) at sample k."""

    kind: Literal["harmonic"]
    w: Frequency | None = Field(default=None, description="radians per sample")
    center: Signals | None = None
    sin: Signals | None = None
    cos: Signals | None = None


class PathReference(Table):
    """Followed once, along straight lines from each time to the next. Its last value is held."""

    kind: Literal["path"]
    t: Row | None = Field(default=None, description="seconds from its start; default each sample")
    start: Sample | None = Field(default=None, description="its first sample; default the next")
    x: Row | Rows | dict[str, Vector | Band] | None = None
    u: Row | Rows | dict[str, Vector | Band] | None = None
    y: Row | Rows | dict[str, Vector | Band] | None = None
    prices: dict[str, Vector] | None = Field(default=None, description="by signal, per unit")


ReferenceDocument = SetpointReference | PeriodicReference | HarmonicReference | PathReference
