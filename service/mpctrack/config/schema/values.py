"""The types of the values that keys take."""

import math
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from mpctrack import caps


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _open_below(value: object) -> object:
    return None if value == -math.inf else value


def _open_above(value: object) -> object:
    return None if value == math.inf else value


_LARGE, _SMALL = caps.MAX_MAGNITUDE, 1 / caps.MAX_MAGNITUDE
LIST = Field(fail_fast=True)

Number = Annotated[float, Field(ge=-_LARGE, le=_LARGE, allow_inf_nan=False)]
Size = Annotated[float, Field(ge=0, le=_LARGE, allow_inf_nan=False)]
Positive = Annotated[float, Field(ge=_SMALL, le=_LARGE, allow_inf_nan=False)]
Frequency = Annotated[
    float, Field(ge=-caps.MAX_FREQUENCY, le=caps.MAX_FREQUENCY, allow_inf_nan=False)
]
Horizon = Annotated[int, Field(ge=1, le=caps.MAX_HORIZON), BeforeValidator(_whole)]
Lookahead = Annotated[int, Field(ge=0, le=caps.MAX_LOOKAHEAD), BeforeValidator(_whole)]
Period = Annotated[int, Field(ge=1, le=caps.MAX_PERIOD), BeforeValidator(_whole)]
Delay = Annotated[int, Field(ge=0, le=caps.MAX_DELAY), BeforeValidator(_whole)]
Sample = Annotated[int, Field(ge=0, le=2**53), BeforeValidator(_whole)]
Name = Annotated[str, Field(min_length=1, max_length=caps.MAX_NAME_LENGTH)]

Floor = Annotated[Number | None, BeforeValidator(_open_below)]
Ceiling = Annotated[Number | None, BeforeValidator(_open_above)]
Rate = Annotated[Positive | None, BeforeValidator(_open_above)]

Row = Annotated[list[Number], LIST]
Rows = Annotated[list[Row], LIST]
Names = Annotated[list[Name], LIST]

Matrix = Number | Row | Rows
Vector = Number | Row
Sizes = Size | Annotated[list[Size], LIST]
Positives = Positive | Annotated[list[Positive], LIST]
Floors = Floor | Annotated[list[Floor], LIST]
Ceilings = Ceiling | Annotated[list[Ceiling], LIST]
Rates = Rate | Annotated[list[Rate], LIST]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True)
