"""The `[estimator]` table."""

import numpy as np

from mpctrack.config.caps import MAX_DISTURBANCES, MAX_MEASUREMENTS
from mpctrack.config.faults import Fault
from mpctrack.config.plants.matrices import sampled
from mpctrack.config.schema import EstimatorTable, PlantTable
from mpctrack.config.shapes import Axis, check_count, matrix, numbered, signal_axes, vector
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Plant, Sensors


def build_sensors(table: EstimatorTable, plant_table: PlantTable, plant: Plant) -> Sensors:
    states, _ = signal_axes(plant)
    C = np.eye(len(states)) if table.C is None else matrix("estimator.C", table.C, columns=states)
    check_count("estimator.C", len(C), "measurement", MAX_MEASUREMENTS)
    measurements = numbered("measurement", len(C))
    Bd, Cd = _disturbances(table, states, measurements)

    def optional(key: str, axis: Axis) -> Array | None:
        value = getattr(table, key)
        return None if value is None else vector(f"estimator.{key}", value, axis)

    y_op = optional("y_op", measurements)
    return Sensors(
        C=C,
        y_op=C @ plant.x_op if y_op is None else y_op,
        measurement_std=vector("estimator.measurement_std", table.measurement_std, measurements),
        process_std=optional("process_std", states),
        initial_std=optional("initial_std", states),
        Bd=sampled(plant_table, Bd)[1] if Bd.any() else Bd,
        Cd=Cd,
        disturbance_std=optional("disturbance_std", numbered("disturbance", Bd.shape[1])),
    )


def _disturbances(table: EstimatorTable, states: Axis, measurements: Axis) -> tuple[Array, Array]:
    Bd = None if table.Bd is None else matrix("estimator.Bd", table.Bd, rows=states)
    columns = None if Bd is None else numbered("disturbance", Bd.shape[1])
    Cd = None if table.Cd is None else matrix("estimator.Cd", table.Cd, measurements, columns)
    count = max(0 if given is None else given.shape[1] for given in (Bd, Cd))
    field = "estimator.Cd" if Bd is None else "estimator.Bd"
    check_count(field, count, "disturbance", MAX_DISTURBANCES)
    if count == 0 and table.disturbance_std is not None:
        raise Fault("estimator.disturbance_std", "has no disturbance to describe; add Bd or Cd")
    return (
        np.zeros((len(states), count)) if Bd is None else Bd,
        np.zeros((len(measurements), count)) if Cd is None else Cd,
    )
