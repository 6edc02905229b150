"""Loops and steps as JSON values. JSON has no infinity, so a missing bound is written as null."""

from dataclasses import fields
from typing import Any

import msgspec

from mpctrack.daemon.manager.changes import Outcome
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.monitor import Counts
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.change_log import EarlierConfig
from mpctrack.daemon.storage.steps import Step
from mpctrack.model.arrays import Array


def signals(values: Array, n: int) -> dict[str, list[float]]:
    return {"x": values[:n].tolist(), "u": values[n:].tolist()}


def step_view(step: Step) -> dict[str, Any]:
    view = {name: getattr(step, name) for name in step.__struct_fields__}
    return {name: value for name, value in view.items() if value is not None}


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
    }


def loop_view(manager: Manager, name: str, revision: Revision) -> dict[str, Any]:
    counts = manager.monitor.counts.get(name) or Counts()
    config, last = revision.config, counts.last
    limits = config.limits
    return summary_view(name, revision, counts) | {
        "states": config.plant.states,
        "inputs": config.plant.inputs,
        "w": revision.design.w or None,
        "period": config.tuning.period if config.tuning.kind == "periodic" else None,
        "delay": config.tuning.delay,
        "limits": {key.name: getattr(limits, key.name).tolist() for key in fields(limits)},
        "last": last and step_view(last),
        **revision.target.to_json(),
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
        "config": msgspec.Raw(earlier.config),
    }
