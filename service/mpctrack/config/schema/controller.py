"""The keys of `[controller]` and `[uncertainty]`."""

from typing import Annotated, Literal

from pydantic import Field

from mpctrack.config.schema.values import (
    Delay,
    Frequency,
    Horizon,
    Lookahead,
    Matrix,
    Names,
    Period,
    Positive,
    Size,
    Table,
)
from mpctrack.model.tuning import Kind, SolverName, Terminal


class ControllerTable(Table):
    """The formulation and its tuning. A weight is a scalar, a diagonal or a matrix."""

    kind: Kind | None = Field(default=None, description="default: what the reference needs")
    N: Horizon | None = Field(default=None, description="the horizon in samples")
    Q: Matrix | None = Field(default=None, description="the weight on states")
    R: Matrix | None = Field(default=None, description="the weight on inputs")
    T: Matrix | None = Field(default=None, description="the offset weight on states")
    S: Matrix | None = Field(default=None, description="the offset weight on inputs")
    Th: Matrix | None = Field(default=None, description="harmonic state weight; default T")
    Sh: Matrix | None = Field(default=None, description="harmonic input weight; default S")
    w: Frequency | None = Field(default=None, description="HMPC's frequency in radians per sample")
    period: Period | None = Field(default=None, description="in samples; periodic needs it")
    sigma: Size | None = Field(
        default=None, description="how far inside the limits the loop settles"
    )
    delay: Delay | None = Field(default=None, description="samples until a move takes effect")
    solver: SolverName | None = Field(default=None, description="default auto")
    deadline: Positive | None = Field(
        default=None, description="seconds for one step; default dt / 2"
    )
    terminal: Terminal | None = Field(default=None, description="how the horizon ends")
    lookahead: Lookahead | None = Field(
        default=None, description="samples for which the LQR terminal can hold the inputs back"
    )
    tail_spacing: Annotated[float, Field(ge=1, le=2)] | None = Field(
        default=None, description="ratio of the later steps at which the LQR terminal keeps limits"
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
    max_iterations: Period | None = Field(
        default=None, description="of a nonlinear loop's search; 1 is the real-time iteration"
    )
    defaults: Literal["0.2", "0.3"] | None = Field(
        default=None, description="the release whose rules choose what is left out; default 0.3"
    )
    settling_time: Positive | None = Field(
        default=None, description="seconds for a small step; the chosen weights are made to meet it"
    )
    load_gain: Positive | None = Field(
        default=None, description="for a loop that is sent its state: how fast it learns a load"
    )
    on_request: Names | None = Field(
        default=None, description="signals that are weighed only while a reference asks for them"
    )
    pace: dict[str, Positive] | None = Field(
        default=None, description="by signal, per second: the ramp of a set-point that gives none"
    )
    preview: bool | None = Field(default=None, description="be ready for paths; the first sets it")


class UncertaintyTable(Table):
    """How wrong the model may be. Chosen tuning has to survive it."""

    gain: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="the true gain lies between these multiples of the model's"
    )
    lag: Size | None = Field(
        default=None, description="seconds of lag or delay that the model leaves out"
    )
