"""Unpacks a SciPy or python-control state-space object, without importing either."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpctrack.config.faults import Fault, dotted, shown
from mpctrack.config.schema import PlantTable


def unpacked(document: Any) -> Any:
    """The object may be the whole config, its `plant`, or under any key of the plant's table."""
    if _is_system(document):
        document = {"plant": document}
    if not isinstance(document, Mapping):
        return document
    config = dict(document)
    table: Any = config.get("plant")
    if _is_system(table):
        # With no table to hold them, dt and the names stand beside the object.
        system, field = table, "plant"
        table = {key: config.pop(key) for key in PlantTable.model_fields if key in config}
    elif isinstance(table, Mapping) and any(map(_is_system, table.values())):
        key = next(key for key, value in table.items() if _is_system(value))
        table = dict(table)
        system, field = table.pop(key), dotted("plant", str(key))
    else:
        return document
    if not all(hasattr(system, matrix) for matrix in "ABCD"):
        raise Fault(field, "is not in state-space form; convert it with to_ss()")
    table = {key: value for key, value in table.items() if value is not None}
    for key in table.keys() & {"A", "B"}:
        raise Fault(f"plant.{key}", "is given beside a state-space object; remove one of them")
    config["plant"] = (
        {"A": system.A, "B": system.B} | _labels(system) | table | _time(system, table)
    )
    estimator = config.get("estimator")
    if isinstance(estimator, Mapping) and estimator.get("C") is None:
        if np.any(system.D):
            raise Fault("estimator.C", "is missing, and the object's output has a D; give C")
        config["estimator"] = {**estimator, "C": system.C}
    return config


def _is_system(value: object) -> bool:
    forms = (("A", "B", "C", "D"), ("dt", "to_ss"))
    return any(all(hasattr(value, name) for name in form) for form in forms)


def _labels(system: Any) -> dict[str, list[str]]:
    """python-control's names, unless they are only its own numbering."""
    names = {}
    for key, attribute, letter in (
        ("states", "state_labels", "x"),
        ("inputs", "input_labels", "u"),
    ):
        labels = list(getattr(system, attribute, None) or ())
        if labels != [f"{letter}[{i}]" for i in range(len(labels))]:
            names[key] = labels
    return names


def _time(system: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    """An object's dt is None or 0 in continuous time, and True if it is discrete but unstated."""
    own, stated = getattr(system, "dt", None), table.get("continuous")
    continuous = not own
    if stated is not None and not isinstance(stated, bool | np.bool_):
        return {}  # the schema refuses it
    if own is None and hasattr(system, "state_labels"):  # python-control's "either"
        if stated is None:
            raise Fault("plant.continuous", "is missing, and the object leaves it open; set it")
        continuous = bool(stated)
    if stated is not None and stated != continuous:
        time = "continuous" if continuous else "discrete"
        raise Fault("plant.continuous", f"contradicts the object, which is {time}; remove it")
    if not own or own is True:
        if "dt" not in table:
            raise Fault(
                "plant.dt",
                "is missing, and the state-space object has no sample time; "
                'write "plant": {"model": system, "dt": seconds}',
            )
        return {"continuous": continuous}
    dt = table.get("dt", own)
    if isinstance(dt, int | float) and not own * (1 - 1e-9) <= dt <= own * (1 + 1e-9):
        raise Fault(
            "plant.dt", f"is {shown(dt)}, but the object is sampled every {own:g} s; remove it"
        )
    return {"dt": dt}
