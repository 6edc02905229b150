"""The keys of `[limits]` and `[robust]`."""

from pydantic import Field

from mpctrack.config.schema.values import Ceilings, Floors, Matrix, Rates, Row, Size, Sizes, Table


class LimitsTable(Table):
    """Bounds in absolute units. Null is no bound, and a single number holds for every entry."""

    x_min: Floors = None
    x_max: Ceilings = None
    u_min: Floors = None
    u_max: Ceilings = None
    du_max: Rates = Field(default=None, description="the largest change of an input per sample")
    E: Matrix | None = Field(default=None, description="coupled rows: lower <= E x + F u <= upper")
    F: Matrix | None = None
    lower: Floors = None
    upper: Ceilings = None
    x_margin: Sizes | None = Field(
        default=None, description="plan this far inside the state limits"
    )
    y_min: Floors = None
    y_max: Ceilings = None
    y_margin: Sizes | None = Field(default=None, description="the same for the outputs")
    levels: dict[str, Row] | None = Field(
        default=None, description="by input: the only values that it may take"
    )
    min_hold: dict[str, Size] | None = Field(
        default=None, description="by input with levels: seconds before it may change again"
    )


class RobustTable(Table):
    """Limits hold though G w adds to the state, for any w with |w| <= w_max."""

    G: Matrix | None = Field(default=None, description="default identity; continuous if A is")
    w_max: Sizes = Field(description="the bound on each disturbance")
