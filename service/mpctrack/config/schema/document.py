"""The tables of a config."""

from pydantic import Field

from mpctrack.config.schema.controller import ControllerTable, UncertaintyTable
from mpctrack.config.schema.estimator import EstimatorTable
from mpctrack.config.schema.limits import LimitsTable, RobustTable
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.schema.sensors import AlarmsTable, SensorTable
from mpctrack.config.schema.values import Name, Table


class ConfigDocument(Table):
    """One control loop."""

    name: Name | None = None
    plant: PlantTable = Field(
        description="a table with dt, and with A and B, channels or derivatives"
    )
    limits: LimitsTable | None = None
    controller: ControllerTable | None = None
    estimator: EstimatorTable | None = None
    uncertainty: UncertaintyTable | None = None
    sensors: dict[str, SensorTable] | None = None
    robust: RobustTable | None = None
    alarms: AlarmsTable | None = None


TABLES: dict[str, type[Table]] = {
    "plant": PlantTable,
    "limits": LimitsTable,
    "controller": ControllerTable,
    "estimator": EstimatorTable,
    "uncertainty": UncertaintyTable,
    "robust": RobustTable,
    "alarms": AlarmsTable,
}
