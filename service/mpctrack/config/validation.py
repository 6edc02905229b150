"""Checks a document against the schema, and words the first mistake in it."""

import re
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mpctrack.caps import MAX_MAGNITUDE, MAX_NAME_LENGTH
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import TABLES, ConfigDocument
from mpctrack.config.schema.plant import ChannelTable, PlantTable
from mpctrack.config.schema.values import Table
from mpctrack.faults import Fault, dotted, nearest, shown, suggestion

_T = TypeVar("_T", bound=Table)

_BOUNDS = {"x_min", "x_max", "u_min", "u_max", "y_min", "y_max", "du_max", "lower", "upper"}
# What other tools, and the literature, call these keys.
_SYNONYMS = {
    synonym: key
    for key, synonyms in {
        "N": "horizon np hp p prediction_horizon",
        "T": "te",
        "S": "se",
        "dt": "ts sample_time",
        "w": "omega frequency",
        "Q": "qx",
        "R": "qu lwt",
        "Qy": "mwt wy",
        "Rdu": "rd rr dr qdu nwt wdu rdelta move_suppression",
        "du_max": "dumax du_min rate rate_limit",
        "dead_time": "delay deadtime theta td l input_delay",
        "lags": "tau taus lag time_constant",
        "gain": "k kp",
        "dead_band": "deadband",
        "resolution": "quantisation quantization lsb",
        "wraps": "wrap modulo",
        "measured": "disturbances",
        "derivatives": "equations ode odes rhs dynamics xdot",
        "definitions": "parameters params constants",
    }.items()
    for synonym in synonyms.split()
}
# Keys of other tools that have no counterpart here.
_ABSENT = {
    key: reason
    for reason, keys in {
        "there is no control horizon: all N moves are free, so set N alone": "nc hc nu m",
        'there is no terminal weight to give: terminal = "lqr" computes it': "qf qn pf",
    }.items()
    for key in keys.split()
}
_REMEDIES = {
    "float_type": "give a number",
    "int_type": "give a whole number",
    "bool_type": "give true or false",
    "string_type": "give text, in quotes",
    "list_type": "give a list, in square brackets",
    "dict_type": "give a table of names and values",
    "model_type": "give a table of keys and values",
    "finite_number": "give a finite number",
    "string_too_short": "give a name",
    "string_too_long": f"shorten it to {MAX_NAME_LENGTH} characters",
}


def validated(model: type[_T], document: dict[str, Any]) -> _T:
    _check_keys(model, document, ())
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise _fault(model, document, error.errors(include_url=False)) from None


def as_table(document: object, what: str) -> dict[str, Any]:
    if not isinstance(document, dict):
        raise Fault(None, f"{what} must be a table of keys and values, not {shown(document)}")
    return document


def _inner(model: type[Table], key: str) -> type[Table] | None:
    annotation: Any = model.model_fields[key].annotation
    return _first_table(annotation, *get_args(annotation))


def _inner_by_name(model: type[Table], key: str) -> type[Table] | None:
    """Of a key that holds a table for each name."""
    options = get_args(model.model_fields[key].annotation)
    return _first_table(*(get_args(each)[1] for each in options if get_origin(each) is dict))


def _first_table(*options: Any) -> type[Table] | None:
    return next((o for o in options if type(o) is type(Table) and issubclass(o, Table)), None)


def _check_keys(model: type[Table], table: dict[str, Any], path: tuple[str, ...]) -> None:
    """Comes first, because a misspelt key also looks like a missing one."""
    for key, value in table.items():
        if key not in model.model_fields:
            raise Fault(dotted(*path, key), f"is not a known key; {_advice(model, key)}")
        if isinstance(value, dict) and (inner := _inner(model, key)):
            _check_keys(inner, value, (*path, key))
        elif isinstance(value, dict) and (inner := _inner_by_name(model, key)):
            for name, each in value.items():
                if isinstance(each, dict):
                    _check_keys(inner, each, (*path, key, name))
        elif model is PlantTable and key == "channels" and isinstance(value, list):
            _check_channels(value)


def _check_channels(channels: list[Any]) -> None:
    for number, channel in enumerate(channels, start=1):
        try:
            validated(ChannelTable, as_table(channel, "it"))
        except Fault as fault:
            raise Fault("plant.channels", f"has a fault in channel {number}: {fault}") from None


def _advice(model: type[Table], key: str) -> str:
    own, synonym = list(model.model_fields), _SYNONYMS.get(key.lower())
    if model is ControllerTable and key.lower() in _ABSENT:
        return _ABSENT[key.lower()]
    if synonym in own:
        return f"did you mean {synonym!r}?"
    if model is ConfigDocument or model in TABLES.values():
        homes = {k: f"in [{name}]" for name, table in TABLES.items() for k in table.model_fields}
        homes |= dict.fromkeys(ConfigDocument.model_fields, "at the top level")
        match = key if key in homes else synonym if synonym in homes else nearest(key, homes)
        if match == key:
            return f"it belongs {homes[key]}"
        if match is not None and (match == synonym or nearest(key, own) is None):
            return f"did you mean {match!r}, {homes[match]}?"
    return suggestion(key, own)


def _fault(model: type[Table], document: dict[str, Any], errors: list[ErrorDetails]) -> Fault:
    # Every member of a union reports its own error. The one that got furthest was meant.
    (keys, indices), error = _place(document, errors[0]), errors[0]
    for rival in errors[1:100]:
        rival_keys, rival_indices = _place(document, rival)
        if rival_keys[: len(keys)] == keys and (rival_keys, rival_indices) > (keys, indices):
            keys, indices, error = rival_keys, rival_indices, rival
    if error["type"] == "missing":
        owner = _inner(model, keys[0]) if len(keys) > 1 else model
        assert owner is not None
        return Fault(dotted(*keys), f"is missing; give {owner.model_fields[keys[-1]].description}")
    value = shown(error["input"])
    where = ("entry {}", "row {}, entry {}")[len(indices) - 1] if indices else ""
    found = f"has {value} at {where.format(*(i + 1 for i in indices))}" if where else f"is {value}"
    return Fault(dotted(*keys), f"{found}; {_remedy(error, keys[-1])}")


def _place(document: Any, error: ErrorDetails) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The keys and list indices that lead to an error, without pydantic's names for unions."""
    keys: list[str] = []
    indices: list[int] = []
    for step in error["loc"]:
        if isinstance(step, int):
            indices.append(step)
        elif isinstance(document, dict) and step in document:
            keys.append(step)
            document = document[step]
    if error["type"] == "missing":
        keys.append(str(error["loc"][-1]))
    return tuple(keys), tuple(indices)


def _remedy(error: ErrorDetails, key: str) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "literal_error":
        return suggestion(value, re.findall("'(.*?)'", context["expected"]))
    if kind == "greater_than_equal" and 0 < context["ge"] < 1 and value <= 0:
        return "give a number above zero"
    if kind == "float_type" and isinstance(value, str) and re.search(r"\.[a-zA-Z]+$", value):
        return "give the numbers themselves, since a file cannot be named here"
    huge = type(value) in (int, float) and abs(value) > MAX_MAGNITUDE
    if key in _BOUNDS and huge:
        none = "-inf" if key in ("x_min", "u_min", "y_min", "lower") else "inf"
        return f"for no bound write {none} (null in JSON)"
    if kind == "greater_than_equal":
        return f"give at least {context['ge']:g}"
    if kind == "less_than_equal":
        return f"give at most {context['le']:g}, which is the limit"
    if kind == "float_type" and huge:
        return f"give at most {MAX_MAGNITUDE:g} in size"
    quotes = (
        ", without quotes" if isinstance(value, str) and kind in ("float_type", "int_type") else ""
    )
    return _REMEDIES.get(kind, error["msg"]) + quotes
