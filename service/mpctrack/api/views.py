"""Loops and steps as JSON values. JSON has no infinity, so a missing bound is written as null."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from mpctrack.daemon.setups import Setup
from mpctrack.daemon.tape import Step
from mpctrack.model.arrays import Array

if TYPE_CHECKING:
    from mpctrack.api.monitor import Tally


def signals(values: Array, n: int) -> dict[str, list[float]]:
    return {"x": values[:n].tolist(), "u": values[n:].tolist()}


def step_view(step: Step) -> dict[str, Any]:
    view = {name: getattr(step, name) for name in step.__struct_fields__}
    return {name: value for name, value in view.items() if value is not None}


def summary_view(name: str, setup: Setup, tally: "Tally") -> dict[str, Any]:
    tuning, head = setup.config.tuning, tally.head
    return {
        "name": name,
        "kind": tuning.kind,
        "N": tuning.N,
        "solver": setup.blueprint.design.solver,
        "dt": setup.config.plant.dt,
        "deadline": tuning.deadline,
        "admissible": setup.target.admissible,
        "status": head.status if head else "waiting",
        "k": head and head.k,
        "solve_us": head and head.solve_us,
        "age": tally.age,
        "steps": sum(tally.statuses.values()),
        "statuses": tally.statuses,
        "missed_deadlines": tally.missed,
    }


def loop_view(name: str, setup: Setup, tally: "Tally") -> dict[str, Any]:
    config, last = setup.config, tally.last
    limits = config.limits
    return summary_view(name, setup, tally) | {
        "states": config.plant.states,
        "inputs": config.plant.inputs,
        "w": setup.blueprint.design.w or None,
        "period": config.tuning.period if config.tuning.kind == "periodic" else None,
        "delay": config.tuning.delay,
        "limits": {key.name: getattr(limits, key.name).tolist() for key in fields(limits)},
        "last": last and step_view(last),
        **setup.target.to_json(),
        "config": config.document | {"name": name},
    }
