"""The keys of a config and of a reference, with their types. Null stands for an absent key."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from mpctrack.config import caps
from mpctrack.model.loop import Kind, SolverName


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _open_below(value: object) -> object:
    return None if value == -math.inf else value


def _open_above(value: object) -> object:
    return None if value == math.inf else value


_LARGE, _SMALL = caps.MAX_MAGNITUDE, 1 / caps.MAX_MAGNITUDE
_LIST = Field(fail_fast=True)

_Number = Annotated[float, Field(ge=-_LARGE, le=_LARGE, allow_inf_nan=False)]
_Size = Annotated[float, Field(ge=0, le=_LARGE, allow_inf_nan=False)]
_Positive = Annotated[float, Field(ge=_SMALL, le=_LARGE, allow_inf_nan=False)]
_Frequency = Annotated[
    float, Field(ge=-caps.MAX_FREQUENCY, le=caps.MAX_FREQUENCY, allow_inf_nan=False)
]
_Horizon = Annotated[int, Field(ge=1, le=caps.MAX_HORIZON), BeforeValidator(_whole)]
_Period = Annotated[int, Field(ge=1, le=caps.MAX_PERIOD), BeforeValidator(_whole)]
_Delay = Annotated[int, Field(ge=0, le=caps.MAX_DELAY), BeforeValidator(_whole)]
_Name = Annotated[str, Field(min_length=1, max_length=caps.MAX_NAME_LENGTH)]

_Floor = Annotated[_Number | None, BeforeValidator(_open_below)]
_Ceiling = Annotated[_Number | None, BeforeValidator(_open_above)]
_Rate = Annotated[_Positive | None, BeforeValidator(_open_above)]

_Row = Annotated[list[_Number], _LIST]
_Rows = Annotated[list[_Row], _LIST]
_Names = Annotated[list[_Name], _LIST]

Matrix = _Number | _Row | _Rows
_Vector = _Number | _Row
_Sizes = _Size | Annotated[list[_Size], _LIST]
_Positives = _Positive | Annotated[list[_Positive], _LIST]
_Floors = _Floor | Annotated[list[_Floor], _LIST]
_Ceilings = _Ceiling | Annotated[list[_Ceiling], _LIST]
_Rates = _Rate | Annotated[list[_Rate], _LIST]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True)


class PlantTable(Table):
    """x(k+1) - x_op = A (x(k) - x_op) + B (u(k) - u_op), or the same for dx/dt."""

    dt: _Positive = Field(description="the sample time in seconds")
    continuous: bool | None = Field(default=None, description="discretise with a zero-order hold")
    A: Matrix = Field(description="the state matrix, as a list of rows")
    B: Matrix = Field(description="the input matrix, with a row for each state")
    states: _Names | None = Field(default=None, description="names; default x1, x2, ...")
    inputs: _Names | None = Field(default=None, description="names; default u1, u2, ...")
    x_op: _Vector | None = Field(default=None, description="the state at the operating point")
    u_op: _Vector | None = Field(default=None, description="the input at the operating point")


class LimitsTable(Table):
    """Bounds in absolute units. Null is no bound, and a single number holds for every entry."""

    x_min: _Floors = None
    x_max: _Ceilings = None
    u_min: _Floors = None
    u_max: _Ceilings = None
    du_max: _Rates = Field(default=None, description="the largest change of an input per sample")
    E: Matrix | None = Field(default=None, description="coupled rows: lower <= E x + F u <= upper")
    F: Matrix | None = None
    lower: _Floors = None
    upper: _Ceilings = None
    x_margin: _Sizes | None = Field(
        default=None, description="plan this far inside the state limits"
    )


class ControllerTable(Table):
    """The formulation and its tuning. A weight is a scalar, a diagonal or a matrix."""

    kind: Kind | None = Field(default=None, description="default hmpc")
    N: _Horizon | None = Field(default=None, description="the horizon in samples")
    Q: Matrix | None = Field(default=None, description="the weight on states; default 1")
    R: Matrix | None = Field(default=None, description="the weight on inputs; default 1")
    T: Matrix | None = Field(
        default=None, description="state offset weight; default N Q (periodic: Q)"
    )
    S: Matrix | None = Field(
        default=None, description="input offset weight; default N R (periodic: R)"
    )
    Th: Matrix | None = Field(default=None, description="harmonic state weight; default T")
    Sh: Matrix | None = Field(default=None, description="harmonic input weight; default S")
    w: _Frequency | None = Field(default=None, description="HMPC's frequency in radians per sample")
    period: _Period | None = Field(default=None, description="in samples; periodic needs it")
    sigma: _Size | None = Field(
        default=None, description="how far inside the limits the loop settles"
    )
    delay: _Delay | None = Field(default=None, description="samples until a move takes effect")
    solver: SolverName | None = Field(default=None, description="default auto")
    deadline: _Positive | None = Field(
        default=None, description="seconds for one step; default dt / 2"
    )


class EstimatorTable(Table):
    """A Kalman filter for y - y_op = C (x - x_op) + Cd d, with constant disturbances d."""

    C: Matrix | None = Field(default=None, description="default: every state is measured")
    measurement_std: _Positives = Field(description="the standard deviation of the sensor noise")
    y_op: _Vector | None = Field(
        default=None, description="y at the operating point; default C x_op"
    )
    process_std: _Sizes | None = Field(
        default=None, description="the noise on each state, per sample"
    )
    initial_std: _Sizes | None = Field(
        default=None, description="the doubt about each state at the start"
    )
    Bd: Matrix | None = Field(
        default=None, description="how d drives the states; continuous if A is"
    )
    Cd: Matrix | None = Field(default=None, description="how d shifts the measurements")
    disturbance_std: _Sizes | None = Field(default=None, description="the drift of d per sample")


class ConfigDocument(Table):
    """One control loop."""

    name: _Name | None = None
    plant: PlantTable = Field(description="a table with dt, A and B")
    limits: LimitsTable | None = None
    controller: ControllerTable | None = None
    estimator: EstimatorTable | None = None


class Signals(Table):
    """States and inputs, each as a full vector or by name."""

    x: _Row | dict[str, _Number] | None = None
    u: _Row | dict[str, _Number] | None = None


class SetpointReference(Signals):
    """A constant reference."""

    kind: Literal["setpoint"] | None = None


class PeriodicReference(Table):
    """One period: a row for each sample, or a list of samples for each named signal."""

    kind: Literal["periodic"]
    x: _Row | _Rows | dict[str, _Vector] | None = None
    u: _Row | _Rows | dict[str, _Vector] | None = None


class HarmonicReference(Table):
    """center + sin * sin(w k) + cos * cos(w k) at sample k."""

    kind: Literal["harmonic"]
    w: _Frequency | None = Field(default=None, description="radians per sample")
    center: Signals | None = None
    sin: Signals | None = None
    cos: Signals | None = None


ReferenceDocument = SetpointReference | PeriodicReference | HarmonicReference

TABLES: dict[str, type[Table]] = {
    "plant": PlantTable,
    "limits": LimitsTable,
    "controller": ControllerTable,
    "estimator": EstimatorTable,
}
