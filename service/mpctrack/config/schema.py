"""The keys of a config and of a reference, with their types. Null stands for an absent key."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from mpctrack.config import caps
from mpctrack.model.loop import AlarmCode, Kind, Reaction, SolverName, Terminal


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
_Lookahead = Annotated[int, Field(ge=0, le=caps.MAX_LOOKAHEAD), BeforeValidator(_whole)]
_Period = Annotated[int, Field(ge=1, le=caps.MAX_PERIOD), BeforeValidator(_whole)]
_Delay = Annotated[int, Field(ge=0, le=caps.MAX_DELAY), BeforeValidator(_whole)]
_Sample = Annotated[int, Field(ge=0, le=2**53), BeforeValidator(_whole)]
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


class ChannelTable(Table):
    """gain (lead s + 1) ... / ((lag s + 1) ...) exp(-dead_time s), or the same with num / den."""

    input: _Name = Field(description="the name of an input or of a measured disturbance")
    output: _Name = Field(description="the name of an output")
    gain: _Number | None = None
    lags: _Vector | None = Field(default=None, description="time constants in seconds")
    leads: _Vector | None = Field(default=None, description="negative for an inverse response")
    integrator: bool | None = Field(default=None, description="divide by s")
    num: _Vector | None = Field(default=None, description="highest power first")
    den: _Vector | None = None
    dead_time: _Size | None = Field(default=None, description="in seconds")


class PlantTable(Table):
    """Equations, channels, or x(k+1) = A x + B u + Bv v and y = C x + D u + Dv v in deviations."""

    dt: _Positive = Field(description="the sample time in seconds")
    continuous: bool | None = Field(default=None, description="discretise with a zero-order hold")
    A: Matrix | None = Field(default=None, description="the state matrix, as a list of rows")
    B: Matrix | None = Field(default=None, description="the input matrix, a row for each state")
    states: _Names | None = Field(default=None, description="names; default x1, x2, ...")
    inputs: _Names | None = Field(default=None, description="names; default u1, u2, ...")
    x_op: _Vector | None = Field(default=None, description="the state at the operating point")
    u_op: _Vector | None = Field(default=None, description="the input at the operating point")
    outputs: _Names | None = Field(default=None, description="names; default y1, y2, ...")
    C: Matrix | None = Field(default=None, description="the output matrix")
    D: Matrix | None = Field(default=None, description="the feedthrough")
    y_op: _Vector | None = Field(default=None, description="default C x_op")
    measured: _Names | None = Field(default=None, description="names of measured disturbances")
    Bv: Matrix | None = Field(default=None, description="how they drive the states")
    Dv: Matrix | None = Field(default=None, description="how they shift the outputs")
    v_op: _Vector | None = Field(default=None, description="their values at the operating point")
    dead_time: _Sizes | None = Field(default=None, description="in seconds, for each input")
    channels: Annotated[list[ChannelTable], _LIST] | None = Field(
        default=None, description="transfer functions, in place of matrices"
    )
    derivatives: dict[str, str | _Number] | None = Field(
        default=None, description="each state's rate per second, in place of matrices"
    )
    definitions: dict[str, str | _Number] | None = Field(
        default=None, description="numbers and expressions that the derivatives use, by name"
    )
    trim: _Names | None = Field(
        default=None, description="the signals that keep their values as the equilibrium is found"
    )
    units: dict[str, Annotated[str, Field(max_length=caps.MAX_NAME_LENGTH)]] | None = Field(
        default=None, description="by signal name, for display"
    )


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
    y_min: _Floors = None
    y_max: _Ceilings = None
    y_margin: _Sizes | None = Field(default=None, description="the same for the outputs")


class ControllerTable(Table):
    """The formulation and its tuning. A weight is a scalar, a diagonal or a matrix."""

    kind: Kind | None = Field(default=None, description="default: what the reference needs")
    N: _Horizon | None = Field(default=None, description="the horizon in samples")
    Q: Matrix | None = Field(default=None, description="the weight on states")
    R: Matrix | None = Field(default=None, description="the weight on inputs")
    T: Matrix | None = Field(default=None, description="the offset weight on states")
    S: Matrix | None = Field(default=None, description="the offset weight on inputs")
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
    terminal: Terminal | None = Field(default=None, description="how the horizon ends")
    lookahead: _Lookahead | None = Field(
        default=None, description="samples for which the LQR terminal can hold the inputs back"
    )
    Qy: Matrix | None = Field(default=None, description="the weight on outputs")
    Rdu: Matrix | None = Field(default=None, description="the weight on changes of the inputs")
    Ty: Matrix | None = Field(default=None, description="the offset weight on outputs")
    nonlinear: bool | None = Field(
        default=None, description="for equations: false uses their linearisation; default true"
    )
    follows: Literal["periodic", "harmonic"] | None = Field(
        default=None, description="with no kind, the loop notes its reference's shape here"
    )
    preview: bool | None = Field(default=None, description="be ready for paths; the first sets it")


class EstimatorTable(Table):
    """A Kalman filter for y - y_op = C (x - x_op) + Cd d, with constant disturbances d."""

    C: Matrix | None = Field(default=None, description="default: the outputs, or else the states")
    measurement_std: _Positives | None = Field(
        default=None, description="the standard deviation of the sensor noise"
    )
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


class RobustTable(Table):
    """Limits hold though G w adds to the state, for any w with |w| <= w_max."""

    G: Matrix | None = Field(default=None, description="default identity; continuous if A is")
    w_max: _Sizes = Field(description="the bound on each disturbance")


class AlarmsTable(Table):
    """How sensors are judged, and what the loop does about a bad one."""

    on_bad_sensor: Reaction | None = Field(default=None, description="default coast")
    u_safe: _Vector | None = Field(default=None, description="the inputs for safe; default u_op")
    sensor_min: _Floors = Field(default=None, description="a lower reading is implausible")
    sensor_max: _Ceilings = None
    missing_after: _Period | None = Field(default=None, description="samples; default 5")
    ignore: Annotated[list[AlarmCode], _LIST] | None = Field(
        default=None, description="alarms that are neither raised nor acted on"
    )


class ConfigDocument(Table):
    """One control loop."""

    name: _Name | None = None
    plant: PlantTable = Field(
        description="a table with dt, and with A and B, channels or derivatives"
    )
    limits: LimitsTable | None = None
    controller: ControllerTable | None = None
    estimator: EstimatorTable | None = None
    robust: RobustTable | None = None
    alarms: AlarmsTable | None = None


class Signals(Table):
    """States, inputs and outputs, each as a full vector or by name."""

    x: _Row | dict[str, _Number] | None = None
    u: _Row | dict[str, _Number] | None = None
    y: _Row | dict[str, _Number] | None = None


class Zone(Table):
    """Anywhere from min to max is as good. Either end may be absent."""

    min: _Floor = None
    max: _Ceiling = None

    @property
    def ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )


class SetpointReference(Table):
    """A constant reference. A signal that is named may have a zone in place of a value."""

    x: _Row | dict[str, _Number | Zone] | None = None
    u: _Row | dict[str, _Number | Zone] | None = None
    y: _Row | dict[str, _Number | Zone] | None = None
    kind: Literal["setpoint"] | None = None
    ramp: dict[str, _Positive] | None = Field(default=None, description="by signal, per second")
    prices: dict[str, _Number] | None = Field(default=None, description="by signal, per unit")


class PeriodicReference(Table):
    """One period: a row for each sample, or a list of samples for each named signal."""

    kind: Literal["periodic"]
    x: _Row | _Rows | dict[str, _Vector] | None = None
    u: _Row | _Rows | dict[str, _Vector] | None = None
    y: _Row | _Rows | dict[str, _Vector] | None = None


class HarmonicReference(Table):
    """center + sin * sin(w k) + cos * cos(w k) at sample k."""

    kind: Literal["harmonic"]
    w: _Frequency | None = Field(default=None, description="radians per sample")
    center: Signals | None = None
    sin: Signals | None = None
    cos: Signals | None = None


class PathReference(Table):
    """Followed once, along straight lines from each time to the next. Its last value is held."""

    kind: Literal["path"]
    t: _Row | None = Field(default=None, description="seconds from its start; default each sample")
    start: _Sample | None = Field(default=None, description="its first sample; default the next")
    x: _Row | _Rows | dict[str, _Vector] | None = None
    u: _Row | _Rows | dict[str, _Vector] | None = None
    y: _Row | _Rows | dict[str, _Vector] | None = None


ReferenceDocument = SetpointReference | PeriodicReference | HarmonicReference | PathReference

TABLES: dict[str, type[Table]] = {
    "plant": PlantTable,
    "limits": LimitsTable,
    "controller": ControllerTable,
    "estimator": EstimatorTable,
    "robust": RobustTable,
    "alarms": AlarmsTable,
}
