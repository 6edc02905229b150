"""The loop that is to be generated, its first reference, and the set-points that it can take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpctrack.config import parse_reference, retuned
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.errors import Error
from mpctrack.model.config import Config
from mpctrack.model.reference import Wish
from mpctrack.targets.target import Target

Columns = tuple[int, ...]  # of the plant's signals


class Subject(NamedTuple):
    design: Design
    target: Target  # the first
    named: Columns  # by it
    is_chosen: bool  # by the user; or else it is the operating point
    is_single: bool  # in precision

    @property
    def is_moving(self) -> bool:
        return self.target.asked.shape != "setpoint"

    @property
    def main(self) -> str:
        """What `set_reference` takes first: the states, unless the plant has none for its user."""
        return "x" if self.design.config.plant.states else "y"

    @property
    def implies_inputs(self) -> bool:
        """Whether that vector alone stands for one with the operating point's inputs."""
        plant = self.design.config.plant
        alone = parse_reference({self.main: plant.split(plant.origin)[self.main].tolist()}, plant)
        return bool(alone.given[0, plant.columns["u"]].all())

    @property
    def namings(self) -> list[Columns]:
        """All that a set-point can name. Those of the first reference come first."""
        main = self.columns(self.main)
        every = (
            self.named,
            main + self.columns("u"),
            () if self.implies_inputs else main,
            self.columns("y"),
        )
        return [columns for columns in dict.fromkeys(every) if columns]

    def columns(self, key: str) -> Columns:
        plant = self.design.config.plant
        return tuple(range(len(plant.signals))[plant.columns[key]])


def subject(config: Config, reference: Mapping[str, Any] | None, is_single: bool) -> Subject:
    """Refuses what cannot be generated."""
    if config.tuning.nonlinear:
        remedy = "set controller.nonlinear = false to generate its linearisation"
        raise _refusal("a nonlinear loop", remedy, "controller.nonlinear")
    if config.tuning.preview:
        raise _refusal(
            "a loop that follows paths", "remove controller.preview", "controller.preview"
        )
    if reference is not None:
        _check_reference(parse_reference(reference, config.plant, w=1.0))
    if config.tuning.solver not in ("auto", "active-set"):  # every solver gives the same moves
        config = retuned(config, {"solver": "auto"})
    design, target = aim(Design(config), reference)
    if design.solver != "active-set":
        what = f'a problem so large that it needs the solver "{design.solver}"'
        raise _refusal(what, "shorten controller.N or controller.period", "controller.solver")
    given = parse_reference(target.reference, design.config.plant, w=design.w or None).given[0]
    return Subject(
        design, target, tuple(np.flatnonzero(given).tolist()), reference is not None, is_single
    )


def _check_reference(wish: Wish) -> None:
    remedy = "give a set-point, which your program can change at every sample"
    for what, key, is_used in (
        ("a path", "kind", wish.reference.shape == "path"),
        ("a zone", "y", wish.zones is not None),
        ("a ramp", "ramp", wish.rates is not None),
        ("prices", "prices", wish.prices is not None),
    ):
        if is_used:
            raise _refusal(f"a reference with {what}", remedy, key)


def _refusal(what: str, remedy: str, field: str) -> Error:
    return Error(f"{what} cannot be generated as C; {remedy}", field)
