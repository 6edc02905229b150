"""The `[sensors]` tables."""

from collections.abc import Mapping

import numpy as np

from mpctrack.config.schema.sensors import SensorTable
from mpctrack.faults import Fault, dotted, suggestion
from mpctrack.model.plant import Plant
from mpctrack.model.sensors import Measurement, Sensors


def build_measurements(
    tables: Mapping[str, SensorTable], plant: Plant, sensors: Sensors | None
) -> tuple[Measurement, ...]:
    names = _names(plant, sensors)
    for name in tables:
        if name not in names:
            raise Fault(dotted("sensors", name), f"is not measured; {suggestion(name, names)}")
    return tuple(_measurement(name, tables.get(name, SensorTable())) for name in names)


def _names(plant: Plant, sensors: Sensors | None) -> tuple[str, ...]:
    """A row of `estimator.C` that picks one state has that state's name, unless another row picks
    it too. Any other row is y1, y2 and so on."""
    if sensors is None or sensors.reads != "rows":
        return sensors.names if sensors else plant.states
    picked = [plant.states[abs(c).argmax()] if np.count_nonzero(c) == 1 else "" for c in sensors.C]
    names = tuple(
        name if name and picked.count(name) == 1 else numbered
        for name, numbered in zip(picked, sensors.names, strict=True)
    )
    return names if len(set(names)) == len(names) else sensors.names  # a state is called y2


def _measurement(name: str, table: SensorTable) -> Measurement:
    low, high = table.range or Measurement.range
    if low >= high:
        raise Fault(
            dotted("sensors", name, "range"), f"is {low:g} to {high:g}; give the lower end first"
        )
    if table.range and table.wraps:
        raise Fault(
            dotted("sensors", name, "range"),
            "cannot go with wraps, since a reading that wraps has no ends; remove one of them",
        )
    for key in ("resolution", "dead_band"):
        if (step := getattr(table, key) or 0.0) >= (width := table.wraps or high - low):
            raise Fault(
                dotted("sensors", name, key),
                f"is {step:g}, and the sensor's readings span only {width:g}; "
                "give it in the measurement's own unit",
            )
    return Measurement(name, (low, high), **table.model_dump(exclude={"range"}, exclude_none=True))
