"""A reference that is ready to be followed."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.plant import Plant
from mpctrack.model.reference import Reference
from mpctrack.model.schedule import Schedule
from mpctrack.model.system import System
from mpctrack.targets.calculation import Method


@dataclass(frozen=True, eq=False)
class Signals:
    """States, inputs and outputs: vectors, or one row per sample of a period or a path.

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


class Aim(NamedTuple):
    """What the target calculation needs of a set-point or a repeating motion. In internal units."""

    asked: Reference  # with every signal filled in
    settled: Reference  # the nearest that can be reached
    goal: Array  # (2, signals): as the calculation's
    plain: Method | None  # None if it has zones or prices
    steered: Method | None = None  # for those, or for as long as a ramp lasts
    within_limits: bool = False  # whether the limits may move the signals that are not named
    promised: bool = False
    rates: Array | None = None  # per sample, in the user's units
    paced: Mask | None = None


class Preview(NamedTuple):
    """A path as the program reads it: a row for each sample, counted from the path's end."""

    rows: Array  # N + 1 at rest come first, and as many last
    head: Array  # from the path's start, for a plant that is already moving; N more follow
    aim: Aim  # at that last steady state
    has_start: bool  # else it begins when it is set


@dataclass(frozen=True, eq=False)
class Target:
    """A reference, and where the loop will really settle if there is no disturbance.

    `reference`, `admissible`, `reachable` and `cost` are public.
    """

    reference: dict[str, Any]  # as the user gave it
    admissible: bool  # whether the plant can follow it exactly, inside its limits
    reachable: Signals
    asked: Reference = field(repr=False)  # with every signal filled in
    settled: Reference = field(repr=False)  # `reachable`, as a motion
    aim: Aim | None = field(repr=False, default=None)  # of a linear loop; of a path, at its end
    cost: float | None = None  # of `reachable`, by the reference's prices
    zones: Array | None = field(repr=False, default=None)  # as in a `ReferenceRequest`
    preview: Preview | None = field(repr=False, default=None)
    schedule: Schedule | None = field(repr=False, default=None)
    promise: Array | None = field(repr=False, default=None)  # its ends, widened to `reachable`
    prices: Array | None = field(repr=False, default=None)  # of a set-point
    has_start: bool = field(repr=False, default=False)  # else a schedule begins when it is set
    start: int | None = field(repr=False, default=None)  # a path's first sample, once it is known
    identity: str = field(repr=False, default="")  # of `reference`, if a loop has to remember it

    def started(self, k: int) -> "Target":
        """The same path, which has begun at sample k."""
        asked, settled = (replace(each, start=k) for each in (self.asked, self.settled))
        return replace(self, asked=asked, settled=settled, start=k)

    def lean(self) -> "Target":
        """With only what a loop needs, since a path is costly to send to one."""
        if self.asked.shape != "path":
            return self
        end = replace(self.settled, table=self.settled.table[-1:])
        none = Signals(np.zeros(0), np.zeros(0))
        return replace(self, reference={}, reachable=none, asked=end, settled=end)

    def at(self, k: int, signals: Array) -> tuple[Array, Array]:
        """What is asked and what is reachable at sample k. In a zone, that is wherever the
        `signals` are."""
        asked, settled = self.asked.at(k), self.settled.at(k)
        if self.schedule is not None:  # where the cheapest motion goes depends on the disturbances
            nearest = np.clip(signals, *self.schedule.ends[self._rows(k, 1)[0]])
            return nearest, nearest
        if self.zones is None:
            return asked, settled
        nearest = np.where(
            np.isfinite(self.zones).any(axis=0), np.clip(signals, *self.zones), asked
        )
        is_free = np.isfinite(self.zones).any(axis=0) & (self.admissible and self.cost is None)
        return nearest, np.where(is_free, nearest, settled)

    def band(self, k: int, rows: int) -> Array | None:
        """(rows, 2, signals): the ends of the zones from sample k on, or None if it has none."""
        if self.schedule is not None:
            return self.schedule.ends[self._rows(k, rows)]
        return None if self.zones is None else np.tile(self.zones, (rows, 1, 1))

    def prices_at(self, k: int, rows: int) -> Array | None:
        """(rows, signals): the prices from sample k on, or None if it has none."""
        if self.schedule is not None and self.schedule.priced.any():
            return self.schedule.prices[self._rows(k, rows)]
        return None if self.prices is None else np.tile(self.prices, (rows, 1))

    def _rows(self, k: int, count: int) -> Indices:
        assert self.schedule is not None
        return self.schedule.rows(k - self.asked.start + np.arange(count))

    def to_json(self) -> dict[str, Any]:
        body = {
            "reference": self.reference,
            "admissible": self.admissible,
            "reachable": self.reachable._json(),
        }
        if self.cost is not None:
            body["cost"] = self.cost
        return body | {"start": self.start} if self.asked.shape == "path" else body


def tidy(table: Array, system: System) -> Array:
    """Round away the noise in the last digits, so that 0.2999 reads as 0.2999."""
    scales = 10.0 ** (10 - np.floor(np.log10(system.unit[system.augmented.shown])))
    return np.asarray(np.rint(table * scales) / scales + 0.0)


def as_signals(reference: Reference, plant: Plant) -> Signals:
    def of(table: Array, sin: Signals | None = None, cos: Signals | None = None) -> Signals:
        x, u, y = plant.split(table).values()
        return Signals(x, u, sin, cos, y)

    table = reference.table
    return (
        of(table) if reference.shape in ("periodic", "path") else of(table[0], *map(of, table[1:]))
    )
