"""The signals of a run as its reader knows them: once each, by name, with their units."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpctrack.errors import Error
from mpctrack.faults import suggestion
from mpctrack.model.plant import Plant


def column(plant: Plant, name: str) -> int:
    """Among the plant's signals and then its measured disturbances. An output stands for the state
    that has its name."""
    names = plant.signals + plant.measured
    return len(names) - 1 - names[::-1].index(name)


def listed_names(model: Plant, true: Plant | None = None) -> list[str]:
    """Without the states that the true plant lacks."""
    states = [name for name in model.states if name in (true or model).signals]
    return [*dict.fromkeys([*states, *model.inputs, *model.outputs, *model.measured])]


def check_name(where: str, name: str, noun: str, names: Sequence[str]) -> None:
    if name not in names:
        raise Error(f"{where}{name!r} is not a {noun}; {suggestion(name, names)}")


def setpoint(plant: Plant, values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """As a reference, from signals of any kind."""
    reference: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        if name in plant.measured:
            raise Error(f"{name} is a measured disturbance, and has no set-point; see --measured")
        check_name("", name, "signal", [*dict.fromkeys(plant.signals)])
        reference.setdefault(plant.home(name), {})[name] = value
    return reference


def with_unit(plant: Plant, name: str, amount: str) -> str:
    return f"{amount} {plant.units.get(name, '')}".rstrip()
