"""The keys of `[plant]`."""

from typing import Annotated

from pydantic import Field

from mpctrack import caps
from mpctrack.config.schema.values import (
    LIST,
    Matrix,
    Name,
    Names,
    Number,
    Positive,
    Row,
    Size,
    Sizes,
    Table,
    Vector,
)


class ChannelTable(Table):
    """gain (lead s + 1) ... / ((lag s + 1) ...) exp(-dead_time s), or the same with num / den."""

    input: Name = Field(description="the name of an input or of a measured disturbance")
    output: Name = Field(description="the name of an output")
    gain: Number | None = None
    lags: Vector | None = Field(default=None, description="time constants in seconds")
    leads: Vector | None = Field(default=None, description="negative for an inverse response")
    integrator: bool | None = Field(default=None, description="divide by s")
    num: Vector | None = Field(default=None, description="highest power first")
    den: Vector | None = None
    dead_time: Size | None = Field(default=None, description="in seconds")


class LookUpTable(Table):
    """Points joined by straight lines. Beyond the first and the last, their values hold."""

    x: Row = Field(description="the arguments, in increasing order")
    y: Row = Field(description="the value at each")


class PlantTable(Table):
    """Equations, channels, or x(k+1) = A x + B u + Bv v and y = C x + D u + Dv v in deviations."""

    dt: Positive = Field(description="the sample time in seconds")
    continuous: bool | None = Field(default=None, description="discretise with a zero-order hold")
    A: Matrix | None = Field(default=None, description="the state matrix, as a list of rows")
    B: Matrix | None = Field(default=None, description="the input matrix, a row for each state")
    states: Names | None = Field(default=None, description="names; default x1, x2, ...")
    inputs: Names | None = Field(default=None, description="names; default u1, u2, ...")
    x_op: Vector | None = Field(default=None, description="the state at the operating point")
    u_op: Vector | None = Field(default=None, description="the input at the operating point")
    outputs: Names | None = Field(default=None, description="names; default y1, y2, ...")
    C: Matrix | None = Field(default=None, description="the output matrix")
    D: Matrix | None = Field(default=None, description="the feedthrough")
    y_op: Vector | None = Field(default=None, description="default C x_op")
    measured: Names | None = Field(default=None, description="names of measured disturbances")
    Bv: Matrix | None = Field(default=None, description="how they drive the states")
    Dv: Matrix | None = Field(default=None, description="how they shift the outputs")
    v_op: Vector | None = Field(default=None, description="their values at the operating point")
    dead_time: Sizes | None = Field(default=None, description="in seconds, for each input")
    channels: Annotated[list[ChannelTable], LIST] | None = Field(
        default=None, description="transfer functions, in place of matrices"
    )
    derivatives: dict[str, str | Number] | None = Field(
        default=None, description="each state's rate per second, in place of matrices"
    )
    definitions: dict[str, str | Number] | None = Field(
        default=None, description="numbers and expressions that the derivatives use, by name"
    )
    tables: dict[str, LookUpTable] | None = Field(
        default=None, description="look-up tables, which the equations call as functions"
    )
    trim: Names | None = Field(
        default=None, description="the signals that keep their values as the equilibrium is found"
    )
    units: dict[str, Annotated[str, Field(max_length=caps.MAX_NAME_LENGTH)]] | None = Field(
        default=None, description="by signal name, for display"
    )
