"""Loops and steps as JSON values. JSON has no infinity, so a missing bound is written as null."""

import contextlib
from typing import Any

import msgspec
import numpy as np

from mpctrack.control.outlook import reachable_under
from mpctrack.daemon.manager.changes import Outcome
from mpctrack.daemon.manager.documents import stored_document
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.monitor import Counts
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.requests import sensor_names
from mpctrack.daemon.storage.change_log import EarlierConfig
from mpctrack.daemon.storage.steps import Step
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config

_WEIGHTS = ("Q", "R", "Qy", "Rdu", "T", "S", "Ty", "Th", "Sh")


def signals_view(x: Array, u: Array, y: Array) -> dict[str, Any]:
    return {"x": x.tolist(), "u": u.tolist()} | ({"y": y.tolist()} if y.size else {})


def names_view(config: Config) -> dict[str, Any]:
    plant = config.plant
    return {
        "states": plant.states,
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        "measured": plant.measured,
        "sensors": sensor_names(config),
        "disturbances": config.sensors.disturbances if config.sensors else (),
        "units": plant.units,
    }


def step_view(step: Step) -> dict[str, Any]:
    view = {name: getattr(step, name) for name in step.__struct_fields__}
    sent = view.pop("sent_v")
    view["forecast"] = sent if sent and isinstance(sent[0], list) else None
    return {name: value for name, value in view.items() if value is not None}


def mode_view(revision: Revision) -> dict[str, Any]:
    return {"mode": revision.mode, "manual": revision.manual}


def summary_view(name: str, revision: Revision, counts: Counts) -> dict[str, Any]:
    tuning, head = revision.config.tuning, counts.head
    return {
        "name": name,
        "kind": tuning.kind,
        "N": tuning.N,
        "solver": revision.design.solver,
        "dt": revision.config.plant.dt,
        "deadline": tuning.deadline,
        "admissible": revision.target.admissible,
        "status": head.status if head else "waiting",
        "k": head and head.k,
        "solve_us": head and head.solve_us,
        "age": counts.age,
        "steps": sum(counts.statuses.values()),
        "statuses": counts.statuses,
        "missed_deadlines": counts.missed,
        "alarms": list(counts.alarms.values()),
        **mode_view(revision),
    }


async def target_view(manager: Manager, name: str, revision: Revision) -> dict[str, Any]:
    view = manager.saved.placed(name, revision).target.to_json()
    counts = manager.monitor.counts.get(name)
    last, running = counts and counts.last, manager.running.revisions.get(name)
    if not (last and (last.disturbance or last.v or last.parameters) and running):
        return view
    if running.wiring != revision.wiring:  # as in a dry run
        return view
    if revision.target.schedule is not None:  # only the plan allows for the whole forecast
        return view

    def work() -> dict[str, Any] | None:
        estimate, v = np.array(last.disturbance or [], float), last.v and np.array(last.v)
        parameters: Any = last.parameters
        found = reachable_under(revision.design, revision.target, estimate, v, parameters)
        return None if found is None else found._json()

    is_quick = revision.is_quick and revision.target.asked.shape in ("setpoint", "path")
    with contextlib.suppress(RefusalError):
        view["reachable_now"], _ = await manager.preparer.run(name, work, is_quick)
    return view


async def loop_view(manager: Manager, name: str, revision: Revision) -> dict[str, Any]:
    target = await target_view(manager, name, revision)
    counts = manager.monitor.counts.get(name) or Counts()
    config, last = revision.config, counts.last
    return summary_view(name, revision, counts) | {
        **names_view(config),
        "terminal": config.tuning.terminal,
        "weights": {key: _weight(getattr(config.tuning, key)) for key in _WEIGHTS},
        "chosen": config.chosen,
        "w": revision.design.w or None,
        "period": config.tuning.period if config.tuning.kind == "periodic" else None,
        "delay": config.tuning.delay,
        "limits": _limits(config),
        "parameters": (last and last.parameters) or _initial_parameters(config),
        "last": last and step_view(last),
        **target,
        "config": config.document | {"name": name},
        "config_id": revision.key,
        "last_change": manager.changes.last.get(name),
        "pending": manager.changes.pending.of(name),
    }


def outcome_view(outcome: Outcome) -> dict[str, Any]:
    trial = outcome.trial
    return {
        "warnings": outcome.warnings,
        "values": outcome.details.values if outcome.details else [],
        "trial": trial and {"status": trial.status, "solve_us": round(1e6 * trial.seconds, 1)},
    }


def earlier_config_view(earlier: EarlierConfig) -> dict[str, Any]:
    details: dict[str, Any] = msgspec.json.decode(earlier.details)
    return details | {
        "id": earlier.key,
        "time": earlier.time,
        "config": stored_document(earlier.config),
    }


def _limits(config: Config) -> dict[str, Any]:
    """Every key in full. As in a config, `levels` and `min_hold` go by the input's name."""
    tables, inputs = dict(vars(config.limits)), config.plant.inputs
    levels, holds = (zip(inputs, tables.pop(key), strict=False) for key in ("levels", "min_hold"))
    return {key: values.tolist() for key, values in tables.items()} | {
        "levels": {name: values.tolist() for name, values in levels if len(values)},
        "min_hold": {name: float(seconds) for name, seconds in holds if seconds},
    }


def _initial_parameters(config: Config) -> dict[str, float]:
    equations = config.plant.equations
    return {each.name: each.value for each in equations.parameters} if equations else {}


def _weight(matrix: Array) -> Any:
    """Its diagonal alone, if that says it all."""
    diagonal = np.diag(matrix)
    return (diagonal if np.array_equal(matrix, np.diag(diagonal)) else matrix).tolist()
