"""The bodies, as OpenAPI describes them. They only describe: `config` validates what comes in.

Their schemas are made when they are first asked for, which keeps that off a restart's path.
"""

from typing import Annotated, Any, Literal

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field, RootModel
from pydantic.json_schema import models_json_schema

from mpctrack.config.schema.controller import ControllerTable as ControllerTable
from mpctrack.config.schema.document import ConfigDocument as ConfigDocument
from mpctrack.config.schema.limits import LimitsTable as LimitsTable
from mpctrack.config.schema.references import ReferenceDocument
from mpctrack.model.tuning import Kind, Terminal

Name = Annotated[str, Path(description="the loop's name", examples=["ball"])]

CONFIG_EXAMPLE = {
    "plant": {"dt": 0.1, "continuous": True, "A": [[0, 1], [0, 0]], "B": [[0], [1]]},
    "limits": {"u_min": [-1], "u_max": [1]},
    "controller": {"kind": "mpct", "N": 10},
}

_Status = Literal["optimal", "relaxed", "fallback"]
_Mode = Literal["auto", "manual"]
_Values = list[float] | list[list[float]]
_USED: set[type[BaseModel]] = set()


class _Body(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="forbid")


class Reference(RootModel[ReferenceDocument]):
    model_config = ConfigDict(defer_build=True)


class Problem(_Body):
    code: str
    message: str
    field: str | None


class Failure(_Body):
    error: Problem


class Health(_Body):
    status: Literal["ok"]


class Reachable(_Body):
    """Vectors, or a row per sample of a period or a path, or a sinusoid's centre and amplitudes."""

    x: _Values
    u: _Values
    y: _Values | None = None
    sin: "Reachable | None" = None
    cos: "Reachable | None" = None


class Target(_Body):
    reference: dict[str, Any]
    admissible: bool
    reachable: Reachable
    reachable_now: Reachable | None = Field(None, description="under the present disturbances")
    cost: float | None = Field(None, description="of `reachable`, by the reference's prices")
    start: int | None = Field(None, description="the sample at which a path begins")


class Alarm(_Body):
    code: str
    signal: str | None
    message: str


class RaisedAlarm(Alarm):
    since: float


class AlarmEvent(Alarm):
    time: float
    on: bool


class Mode(_Body):
    mode: _Mode
    u: dict[str, float] = Field(description="the inputs that are in manual")


class NewMode(_Body):
    mode: _Mode
    u: dict[str, float | None] | list[str] | list[float | None] | None = None


class ChangedMode(Mode):
    warnings: list[str] | None = None
    dry_run: Literal[True] | None = None


class Step(_Body):
    time: float = Field(description="Unix time")
    k: int
    status: _Status
    solve_us: float
    u: list[float]
    x: list[float | None] = Field(description="measured, or estimated if there is a y")
    y: list[float | None] | None = None
    applied: list[float] | None = None
    issued: list[float] | None = None
    outputs: list[float | None] | None = Field(None, description="as estimated")
    disturbance: list[float | None] | None = None
    v: list[float] | None = None
    forecast: list[list[float]] | None = None
    alarms: list[Alarm] | None = None
    mode: Literal["manual"] | None = None
    parameters: dict[str, float | None] | None = Field(None, description="as estimated")


class Names(_Body):
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    measured: list[str]
    sensors: list[str] | None = Field(description="the entries of y; null if the loop takes x")
    disturbances: list[str]
    units: dict[str, str]


class Summary(_Body):
    name: str
    kind: Kind
    N: int
    solver: str
    dt: float
    deadline: float
    admissible: bool
    status: _Status | Literal["waiting"]
    k: int | None
    solve_us: float | None
    age: float | None = Field(description="seconds since the last step")
    steps: int
    statuses: dict[_Status, int]
    missed_deadlines: int
    alarms: list[RaisedAlarm]
    mode: _Mode
    manual: dict[str, float]


class Loops(_Body):
    loops: list[Summary]


class ChangedTarget(Target):
    warnings: list[str] | None = None
    dry_run: Literal[True] | None = None


class Value(_Body):
    key: str
    old: Any = Field(alias="from")
    new: Any = Field(alias="to")


class Details(_Body):
    time: float
    by: str | None
    address: str | None
    values: list[Value]
    reason: str | None


class PendingChange(_Body):
    loop: str
    change: Literal["config", "reference"]
    by: str
    time: float


class PendingChanges(_Body):
    pending: list[PendingChange]


class Trial(_Body):
    status: _Status
    solve_us: float


class Loop(Summary, Names, Target, PendingChanges):
    terminal: Terminal
    weights: dict[str, _Values]
    chosen: dict[str, dict[str, Any]]
    w: float | None
    period: int | None
    delay: int
    limits: dict[str, list[float | None] | list[list[float]] | dict[str, list[float] | float]]
    parameters: dict[str, float | None] = Field(description="the present estimates")
    last: Step | None
    config: ConfigDocument
    config_id: str
    last_change: Details | None


class ChangedLoop(Loop):
    warnings: list[str]
    values: list[Value]
    trial: Trial | None
    dry_run: Literal[True] | None = None


class EarlierConfig(Details):
    id: str
    config: ConfigDocument


class EarlierConfigs(_Body):
    configs: list[EarlierConfig]


class Change(Details):
    change: Literal["started", "config", "reference", "mode", "removed"]
    reference: dict[str, Any]
    controller: ControllerTable
    manual: dict[str, float]


class History(Names):
    steps: list[Step]
    changes: list[Change]
    alarms: list[AlarmEvent]
    reference: dict[str, Any] | None = Field(description="at the oldest step")


def gives(
    model: type[BaseModel] | None, *text_types: str, status: int | str = 200, meaning: str = "Done"
) -> dict[int | str, dict[str, Any]]:
    return {status: {"description": meaning, "content": _content(model, text_types)}}


def takes(model: type[BaseModel], example: object, *text_types: str) -> dict[str, Any]:
    content = _content(model, text_types)
    content["application/json"]["example"] = example
    return {"requestBody": {"required": True, "content": content}}


def components() -> dict[str, Any]:
    models = [(model, "validation") for model in sorted(_USED, key=lambda model: model.__name__)]
    _, schema = models_json_schema(models, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
    bearer = {"bearer": {"type": "http", "scheme": "bearer"}}
    return {"schemas": schema["$defs"], "securitySchemes": bearer}


def _content(model: type[BaseModel] | None, text_types: tuple[str, ...]) -> dict[str, Any]:
    content: dict[str, Any] = {kind: {"schema": {"type": "string"}} for kind in text_types}
    if model is None:
        return content
    _USED.add(model)
    return {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}
    } | content


FAILURES = gives(Failure, status="4XX", meaning="Refused; nothing changed") | gives(
    Failure, status="5XX", meaning="The worker is away, or the change cannot be saved"
)
