"""From validated tables to a `Config`, with the chapter's defaults or with chosen ones."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.config.checks import check_cost, check_offset, check_structure, in_range
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import TABLES, ConfigDocument
from mpctrack.config.schema.limits import LimitsTable
from mpctrack.config.sections.alarms import build_alarms
from mpctrack.config.sections.controller import (
    build_tuning,
    build_uncertainty,
    check_program_size,
    given_weights,
    is_nonlinear,
    with_load_gain,
)
from mpctrack.config.sections.estimator import build_sensors
from mpctrack.config.sections.limits import build_limits, pinned_inputs
from mpctrack.config.sections.nonlinear import check_keys, check_loop, plant_of
from mpctrack.config.sections.robust import build_robust, check_room
from mpctrack.config.shapes import is_definite
from mpctrack.faults import Fault
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.threads import one_blas_thread
from mpctrack.tuning.choosing import choose
from mpctrack.tuning.loads import with_loads
from mpctrack.tuning.preview import with_preview
from mpctrack.tuning.v02 import choosing as v02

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
    plant, table = plant_of(given), given.controller or ControllerTable()
    check_keys(given, plant)
    draft = _Draft(given, plant, name, source)
    if draft.is_chapter:
        config = draft.assemble({})
        warnings = check_structure(config)
    else:
        with in_range("controller"):
            config, warnings = _with_chosen(draft)
        warnings += check_loop(config)
        warnings += check_structure(config)
        with in_range("robust"):
            check_room(config := replace(config, robust=draft.robust))
    return with_preview(config) if table.preview else config, warnings


class _Draft:
    """A config, but for the keys of `[controller]` that are still to be chosen."""

    def __init__(self, given: ConfigDocument, plant: Plant, name: str, source: str) -> None:
        self.given, self.table = given, (table := given.controller or ControllerTable())
        self.plant, self.name, self.source = plant, name, source
        self.document = {"name": name} | given.model_dump(exclude_none=True)
        weights = given_weights(table, plant)
        if table.lookahead and table.terminal == "equality":
            raise Fault("controller.lookahead", 'belongs to terminal = "lqr"; remove one of them')
        self.limits = limits = build_limits(given.limits or LimitsTable(), plant, table.sigma)
        self.robust = build_robust(given, plant)
        with in_range("plant"):
            pinned = pinned_inputs(plant, limits, weights.get("R"))
            self.sizes = sizes = Sizes(plant, input_sizes(plant, limits), ~pinned)
            # The guarantee is about a regulator that estimates nothing.
            sensors = None if self.robust else build_sensors(given.estimator, plant, sizes)
            if sensors and not sensors.disturbances and is_nonlinear(table, plant):
                sensors = with_loads(sensors, plant, sizes)
        is_definite_throughout = all(map(is_definite, weights.values())) and not pinned.any()
        self.is_chapter = has_chapter_keys(self.document) and is_definite_throughout
        if self.is_chapter and given.estimator and given.estimator.measurement_std is None:
            raise Fault(
                "estimator.measurement_std",
                "is missing; give the standard deviation of the sensor noise",
            )
        self._pins = np.where(pinned, limits.u_min, np.nan)
        self._sensors = with_load_gain(sensors, table.load_gain)
        self._alarms = build_alarms(given, plant, limits, sensors)

    def assemble(self, keys: dict[str, Any]) -> Config:
        table = self.table.model_copy(update=keys)
        config = Config(
            self.name,
            self.source,
            self.plant,
            self.limits,
            build_tuning(table, self.plant, self._pins, self.is_chapter),
            self._sensors,
            self.document,
            alarms=self._alarms,
            uncertainty=build_uncertainty(self.given.uncertainty),
        )
        check_program_size(config)
        return config


def _with_chosen(draft: _Draft) -> tuple[Config, list[str]]:
    given, table = draft.given, draft.table
    if table.defaults == "0.2":
        if table.settling_time is not None:
            raise Fault("controller.settling_time", 'cannot go with defaults = "0.2"; remove one')
        config, warnings = v02.choose(given, draft.plant, draft.limits, draft.sizes, draft.assemble)
        return config, warnings

    def assembler(plant: Plant) -> tuple[Callable[[dict[str, Any]], Config], Sizes]:
        other = draft if plant is draft.plant else _Draft(given, plant, draft.name, draft.source)
        return other.assemble, other.sizes

    found, warnings = choose(table, draft.plant, assembler)
    chosen, tables = {}, {}
    for name, keys in found.items():
        stated = draft.document.get(name, {})
        # The one key that may be overruled is an R under which spare inputs would drift.
        if new := {key: keys[key] for key in keys if key not in stated or key == "R"}:
            chosen[name], tables[name] = new, getattr(given, name) or TABLES[name]()
    if chosen and table.defaults is None:
        chosen["controller"] = {"defaults": "0.3"} | chosen.get("controller", {})
    # Built as if the user had pasted them in, so that doing so gives the very same loop.
    tables = {name: own.model_copy(update=chosen[name]) for name, own in tables.items()}
    pasted = _Draft(given.model_copy(update=tables), draft.plant, draft.name, draft.source)
    check_cost(config := pasted.assemble({}))
    check_offset(config)
    return replace(config, document=draft.document, chosen=chosen), warnings
