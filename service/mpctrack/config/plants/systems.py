"""Unpacks a SciPy or python-control system, without importing either."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpctrack.config.building import has_chapter_keys
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import check_length, numbered
from mpctrack.faults import Fault, dotted, shown

_LABELS = {"states": "x", "inputs": "u", "outputs": "y"}


def unpacked(document: Any) -> tuple[Any, dict[str, Any]]:
    """The object may be the whole config, its `plant`, or under any key of the plant's table.

    Also returns the changes that add a state-space object's outputs, if they were left out: every
    such object has a C, and a config that makes no use of it keeps the chapter's defaults.
    """
    if _is_system(document):
        document = {"plant": document}
    if not isinstance(document, Mapping):
        return document, {}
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
        return document, {}
    table = {key: value for key, value in table.items() if value is not None}
    for key in table.keys() & {"A", "B", "channels"}:
        raise Fault(f"plant.{key}", "is given beside a model object; remove one of them")
    table = _labels(system, "states", "inputs") | table | _time(system, table)
    if not _is_state_space(system):
        config["plant"] = _as_channels(system, _labels(system, "outputs") | table, field)
        return config, {}

    B, D = system.B, system.D
    if table.get("measured") and not table.keys() & {"Bv", "Dv"}:
        inputs, sources = _sources(system, table, np.shape(B)[1])
        moved, measured = ([sources.index(n) for n in part] for part in (inputs, table["measured"]))
        table |= {"inputs": inputs, "Bv": B[:, measured]}
        if "C" not in table and np.size(system.C):
            table["Dv"] = D[:, measured]
        B, D = B[:, moved], D[:, moved]
    config["plant"] = {"A": system.A, "B": B} | table
    if "C" in table or not np.size(system.C):
        return config, {}
    outputs = {"C": system.C, "D": D} | _labels(system, "outputs")
    estimator = config.get("estimator")
    measures_them = isinstance(estimator, Mapping) and estimator.get("C") is None
    if not has_chapter_keys(config) or (measures_them and np.any(system.D)):
        config["plant"] = outputs | config["plant"]
        return config, {}
    spare: dict[str, Any] = {"plant": outputs}
    if isinstance(estimator, Mapping) and measures_them:
        config["estimator"] = {**estimator, "C": system.C}
        spare["plant"] = outputs | {"y_op": estimator.get("y_op")}
        spare["estimator"] = {"C": None, "y_op": None}
    return config, spare


def _is_state_space(value: object) -> bool:
    return all(hasattr(value, name) for name in "ABCD")


def _is_system(value: object) -> bool:
    forms = (("dt", "to_ss"), ("dt", "num", "den"))
    return _is_state_space(value) or any(all(hasattr(value, n) for n in form) for form in forms)


def _labels(system: Any, *keys: str) -> dict[str, list[str]]:
    """python-control's names, unless they are only its own numbering."""
    names = {}
    for key in keys:
        labels = list(getattr(system, f"{key[:-1]}_labels", None) or ())
        if labels != [f"{_LABELS[key]}[{i}]" for i in range(len(labels))]:
            names[key] = labels
    return names


def _as_channels(system: Any, table: dict[str, Any], field: str) -> dict[str, Any]:
    if hasattr(system, "input_labels") and hasattr(system, "num"):  # python-control
        nums, dens = system.num, system.den
    elif not hasattr(system, "input_labels"):  # SciPy has one input, and one denominator
        system = system.to_tf()
        nums = [[row] for row in np.atleast_2d(system.num)]
        dens = [[system.den]] * len(nums)
    else:
        raise Fault(field, "is neither a state-space model nor a transfer function; convert it")
    inputs, sources = _sources(system, table, len(nums[0]))
    outputs = _names(table, "outputs", len(nums))
    check_length("plant.outputs", outputs, numbered("output", len(nums)))
    late = _dead_times(table.pop("dead_time", 0.0), sources, len(inputs), len(outputs))
    channels = [
        {"input": source, "output": output, "num": nums[i][j], "den": dens[i][j]}
        | {"dead_time": late[i][j] or None}
        for i, output in enumerate(outputs)
        for j, source in enumerate(sources)
    ]
    continuous = bool(table.get("continuous", False))
    return table | {
        "inputs": inputs,
        "outputs": outputs,
        "channels": channels,
        "continuous": continuous,
    }


def _sources(system: Any, table: Mapping[str, Any], count: int) -> tuple[list[str], list[str]]:
    """The names of the inputs, and of all the object's inputs. Unless its labels say otherwise,
    the measured disturbances come last."""
    measured = _names(table, "measured", 0)
    inputs = [
        name for name in _names(table, "inputs", count - len(measured)) if name not in measured
    ]
    labels = list(getattr(system, "input_labels", ()))
    sources = labels if set(labels) == {*inputs, *measured} else [*inputs, *measured]
    check_length("plant.inputs", sources, numbered("input", count))
    return inputs, sources


def _names(table: Mapping[str, Any], key: str, count: int) -> list[Any]:
    names = table.get(key, [f"{_LABELS.get(key)}{i + 1}" for i in range(count)])
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise Fault(f"plant.{key}", f"is {shown(names)}; give a list of names")
    return list(names)


def _dead_times(given: Any, sources: list[str], inputs: int, outputs: int) -> list[list[float]]:
    """One for all, one for each input, or a row for each output."""
    try:
        late = np.array(given, dtype=float)
        if late.shape == (inputs,):
            late = np.append(late, np.zeros(len(sources) - inputs))
        return list(np.broadcast_to(late, (outputs, len(sources))).tolist())
    except (TypeError, ValueError):
        raise Fault(
            "plant.dead_time",
            "does not fit the object; give seconds for each input, or a row for each output",
        ) from None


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
                "is missing, and the object has no sample time; "
                'write "plant": {"model": system, "dt": seconds}',
            )
        return {"continuous": continuous}
    dt = table.get("dt", own)
    if isinstance(dt, int | float) and not own * (1 - 1e-9) <= dt <= own * (1 + 1e-9):
        raise Fault(
            "plant.dt", f"is {shown(dt)}, but the object is sampled every {own:g} s; remove it"
        )
    return {"dt": dt}
