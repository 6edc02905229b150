"""From validated tables to a `Config`, with the chapter's defaults or with chosen ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.config.checks import check_structure, in_range
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.schema.limits import LimitsTable
from mpctrack.config.sections.alarms import build_alarms
from mpctrack.config.sections.controller import (
    build_tuning,
    check_program_size,
    given_weights,
    is_nonlinear,
)
from mpctrack.config.sections.estimator import build_sensors
from mpctrack.config.sections.limits import build_limits, pinned_inputs
from mpctrack.config.sections.nonlinear import check_keys, check_size
from mpctrack.config.sections.plant import build_plant
from mpctrack.config.sections.robust import build_robust, check_room
from mpctrack.config.shapes import is_definite
from mpctrack.faults import Fault
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.threads import one_blas_thread
from mpctrack.tuning.loads import with_loads
from mpctrack.tuning.preview import with_preview
from mpctrack.tuning.v02.choosing import choose

# The keys of the first release. A config with no others must keep its control law, so it keeps
# that release's defaults, which are the chapter's. Keys that do not bear on the law are here too.
_CHAPTER_KEYS = {
    "plant": "dt continuous A B states inputs x_op u_op units",
    "limits": "x_min x_max u_min u_max du_max E F lower upper x_margin",
    "controller": "kind N Q R T S Th Sh w period sigma delay solver deadline follows preview "
    "defaults max_iterations on_request pace",
    "estimator": "C measurement_std y_op process_std initial_std Bd Cd disturbance_std",
    "uncertainty": "",
    "robust": "",
}


def has_chapter_keys(document: Mapping[str, Any]) -> bool:
    """Whether a config has only keys that the chapter's controllers know."""
    return all(
        value is None or key in keys.split() or (key, str(value)) == ("terminal", "equality")
        for table, keys in _CHAPTER_KEYS.items()
        if isinstance(document.get(table), Mapping)
        for key, value in document[table].items()
    )


@one_blas_thread()
def build_config(given: ConfigDocument, name: str, source: str) -> tuple[Config, list[str]]:
    """Also returns warnings."""
    config, warnings = _build(given, name, source)
    return with_preview(
        config
    ) if given.controller and given.controller.preview else config, warnings


def _build(given: ConfigDocument, name: str, source: str) -> tuple[Config, list[str]]:
    document = {"name": name} | given.model_dump(exclude_none=True)
    table, plant = given.controller or ControllerTable(), build_plant(given.plant)
    check_keys(given, plant)
    weights = given_weights(table, plant)
    if table.lookahead and table.terminal == "equality":
        raise Fault("controller.lookahead", 'belongs to terminal = "lqr"; remove one of them')
    limits = build_limits(given.limits or LimitsTable(), plant, table.sigma)
    robust = build_robust(given, plant)
    with in_range("plant"):
        pinned = pinned_inputs(plant, limits, weights.get("R"))
        sizes = Sizes(plant, input_sizes(plant, limits), ~pinned)
        # The guarantee is about a regulator that estimates nothing.
        sensors = None if robust else build_sensors(given.estimator, plant, sizes)
        if sensors and not sensors.disturbances and is_nonlinear(table, plant):
            sensors = with_loads(sensors, plant, sizes)
    chapter = (
        has_chapter_keys(document) and all(map(is_definite, weights.values())) and not pinned.any()
    )
    if chapter and given.estimator and given.estimator.measurement_std is None:
        raise Fault(
            "estimator.measurement_std",
            "is missing; give the standard deviation of the sensor noise",
        )

    pins = np.where(pinned, limits.u_min, np.nan)
    alarms = build_alarms(given, plant, limits, sensors)

    def assemble(more: dict[str, Any]) -> Config:
        tuning = build_tuning(table.model_copy(update=more), plant, pins, chapter)
        config = Config(name, source, plant, limits, tuning, sensors, document, alarms=alarms)
        check_program_size(config)
        return config

    if chapter:
        config = assemble({})
        return config, check_structure(config)
    with in_range("controller"):
        config, warnings = choose(given, plant, limits, sizes, assemble)
    check_size(config)
    warnings += check_structure(config)
    with in_range("robust"):
        check_room(config := replace(config, robust=robust))
    return config, warnings
