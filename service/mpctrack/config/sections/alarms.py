"""The `[alarms]` table."""

import numpy as np

from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.sections.sensors import build_measurements
from mpctrack.config.shapes import Axis, signal_axes, vector
from mpctrack.faults import Fault
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.sensors import AlarmSettings, Sensors


def build_alarms(
    given: ConfigDocument, plant: Plant, limits: Limits, sensors: Sensors | None
) -> AlarmSettings:
    measurements = build_measurements(given.sensors or {}, plant, sensors)
    if (table := given.alarms) is None:
        return AlarmSettings(measurements)
    readings = Axis("measurement", [each.name for each in measurements])
    low = vector("alarms.sensor_min", table.sensor_min, readings, -np.inf)
    high = vector("alarms.sensor_max", table.sensor_max, readings, np.inf)
    for i in np.flatnonzero(low >= high).tolist():
        raise Fault(
            "alarms.sensor_min",
            f"is {low[i]:g} for {readings.names[i]}, which is not below alarms.sensor_max "
            f"({high[i]:g}); give the range that the sensor can read",
        )
    reaction = table.on_bad_sensor or ("coast" if table.u_safe is None else "safe")
    if table.u_safe is not None and reaction != "safe":
        raise Fault("alarms.u_safe", 'is used only by on_bad_sensor = "safe"; remove one of them')
    u_safe = np.clip(plant.u_op, limits.u_min, limits.u_max)
    if table.u_safe is not None:
        u_safe = vector("alarms.u_safe", table.u_safe, signal_axes(plant)["u"])
    for i in np.flatnonzero((u_safe < limits.u_min) | (u_safe > limits.u_max)).tolist():
        raise Fault(
            "alarms.u_safe",
            f"is {u_safe[i]:g} for {plant.inputs[i]}, outside its limits; give a value from "
            f"{limits.u_min[i]:g} to {limits.u_max[i]:g}",
        )
    return AlarmSettings(
        measurements,
        on_bad_sensor=reaction,
        u_safe=u_safe,
        sensor_min=low,
        sensor_max=high,
        missing_after=table.missing_after or AlarmSettings.missing_after,
        ignore=frozenset(table.ignore or ()),
    )
