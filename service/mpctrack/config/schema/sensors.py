"""The keys of `[sensors]` and `[alarms]`."""

from typing import Annotated

from pydantic import Field

from mpctrack.config.schema.values import (
    LIST,
    Ceilings,
    Floors,
    Number,
    Period,
    Positive,
    Table,
    Vector,
)
from mpctrack.model.sensors import AlarmCode, Reaction


class AlarmsTable(Table):
    """How sensors are judged, and what the loop does about a bad one."""

    on_bad_sensor: Reaction | None = Field(default=None, description="default coast")
    u_safe: Vector | None = Field(default=None, description="the inputs for safe; default u_op")
    sensor_min: Floors = Field(default=None, description="a lower reading is implausible")
    sensor_max: Ceilings = None
    missing_after: Period | None = Field(default=None, description="samples; default 5")
    ignore: Annotated[list[AlarmCode], LIST] | None = Field(
        default=None, description="alarms that are neither raised nor acted on"
    )


class SensorTable(Table):
    """The habits of one sensor, in its measurement's units."""

    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description='a reading at an end means "at most" or "at least" that'
    )
    resolution: Positive | None = Field(default=None, description="it reads in such steps")
    period: Positive | None = Field(default=None, description="seconds between fresh readings")
    dead_band: Positive | None = Field(
        default=None, description="it reports only a change beyond this"
    )
    wraps: Positive | None = Field(
        default=None, description="readings that differ by this are the same angle"
    )
