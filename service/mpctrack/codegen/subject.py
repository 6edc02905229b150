"""The loop that is to be generated, its first reference, and the set-points that it can take."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from mpctrack.config import parse_reference, retuned
from mpctrack.control.aiming import aim, paced
from mpctrack.control.design import Design
from mpctrack.errors import Error
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.config import Config
from mpctrack.model.demand import demand_of
from mpctrack.model.reference import ReferenceRequest
from mpctrack.targets.setpoints import setpoint_target
from mpctrack.targets.target import Target

Columns = tuple[int, ...]  # of the plant's signals


class Naming(NamedTuple):
    """One way to name a reference, with an example of it and the design that it needs."""

    columns: Columns  # that have values
    zoned: Columns
    design: Design
    target: Target


class Subject:
    """Refuses what cannot be generated."""

    def __init__(
        self, config: Config, reference: Mapping[str, Any] | None, is_single: bool
    ) -> None:
        _check(config, reference)
        if config.tuning.solver not in ("auto", "active-set"):  # every solver gives the same moves
            config = retuned(config, {"solver": "auto"})
        self.design, target = aim(Design(config), reference)
        if self.design.solver != "active-set":
            what = f'a problem so large that it needs the solver "{self.design.solver}"'
            raise _refusal(what, "shorten controller.N or controller.period", "controller.solver")
        self.plant = plant = self.design.config.plant
        self.is_single = is_single  # in precision
        self.is_chosen = reference is not None  # by the user; or else it is the operating point
        self.is_moving = target.asked.shape != "setpoint"
        # What `set_reference` takes first: the states, unless the plant has none for its user.
        self.main = "x" if plant.states else "y"
        alone = parse_reference({self.main: plant.split(plant.origin)[self.main].tolist()}, plant)
        # Whether that vector alone stands for one with the operating point's inputs.
        self.implies_inputs = bool(alone.given[0, plant.columns["u"]].all())

        request = parse_reference(target.reference, plant, w=self.design.w or None)
        named, zoned = (
            _columns(mask) for mask in (request.given[0] & ~request.zoned, request.zoned)
        )
        self.first = Naming(named, zoned, self.design, target)
        self.namings = [self.first]  # the first reference's, and then those of the setters
        self._plain: dict[Columns, Naming] = {}
        if not self.is_moving and request.rates is None and request.prices is None and not zoned:
            self._plain[named] = self.first
        # For `set_named`. After a set-point it keeps the zones, ramps and prices.
        self.named = self.naming(named) if self.is_moving else self.first
        main = self.columns(self.main)
        every = main + self.columns("u"), () if self.implies_inputs else main, self.columns("y")
        self.setters = [self.named, *(self.naming(columns) for columns in every if columns)]

    def columns(self, key: str) -> Columns:
        return tuple(range(len(self.plant.signals))[self.plant.columns[key]])

    def naming(self, columns: Columns) -> Naming:
        """Of a set-point with values alone."""
        if columns not in self._plain:
            config, first = self.design.config, self.design.demand
            request = self.request(columns, self.plant.origin[list(columns)])
            # With the first one's zones, so that every design has the same point.
            demand = demand_of(config, self.design.system, request)._replace(zoned=first.zoned)
            known = (each.design for each in self.namings if each.design.demand == demand)
            design = next(known, None) or Design(config, demand)
            self._plain[columns] = Naming(
                columns, (), design, setpoint_target(design.space, request)
            )
            self.namings.append(self._plain[columns])
        return self._plain[columns]

    def request(
        self, columns: Columns, values: Array, like: Mapping[str, Any] | None = None
    ) -> ReferenceRequest:
        """A set-point with these values, and with the zones, ramps and prices of another."""
        plant, document = self.plant, deepcopy(dict(like or {}))
        for column, value in zip(columns, values.tolist(), strict=True):
            key = next(key for key, part in plant.columns.items() if column < part.stop)
            if not isinstance(document.get(key), dict):
                document[key] = {}
            document[key][plant.signals[column]] = value
        return paced(self.design.config, parse_reference(document, plant))


def _columns(mask: Mask) -> Columns:
    return tuple(np.flatnonzero(mask).tolist())


def _check(config: Config, reference: Mapping[str, Any] | None) -> None:
    if config.tuning.nonlinear:
        remedy = "set controller.nonlinear = false to generate its linearisation"
        raise _refusal("a nonlinear loop", remedy, "controller.nonlinear")
    if config.tuning.preview:
        raise _refusal(
            "a loop that follows paths", "remove controller.preview", "controller.preview"
        )
    if reference is None:
        return
    request = parse_reference(reference, config.plant, w=1.0)
    if request.schedule is not None or request.reference.shape == "path":
        what = "a path" if request.schedule is None else "zones or prices that vary with time"
        remedy = "give a set-point, which your program can change at every sample"
        raise _refusal(f"a reference with {what}", remedy, "kind")


def _refusal(what: str, remedy: str, field: str) -> Error:
    return Error(f"{what} cannot be generated as C; {remedy}", field)
