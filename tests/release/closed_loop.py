"""Runs a scenario through the public interface alone."""

import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import mpctrack
from tests.release.plants import Plant

DATA = Path(__file__).parent / "data"
EXAMPLES = DATA / "examples"  # as released
RELEASES = "0.1", "0.2"


@dataclass(frozen=True)
class Scenario:
    config: object  # a preset, a file or a dict
    references: dict  # by the sample at which each is set
    changes: dict = field(default_factory=dict)  # table -> keys that replace the config's
    samples: int = 60
    kicks: dict = field(default_factory=dict)  # sample -> (state, how far it is thrown)
    load: float = 0.0  # added to every input, unknown to the controller
    bias: object = 0.0  # of the sensors
    blind: tuple = ()  # samples whose first measurement is missing
    lost: tuple = ()  # samples that never reach the controller, so that the plan is played
    overridden: tuple = ()  # samples at which the plant applies half the move, and says so
    noise: float = 0.0  # of sensors whose config states none
    v: dict = field(default_factory=dict)  # sample -> measured disturbances, or a forecast


def released(release, name):
    return json.loads((DATA / release / f"{name}.json").read_text())


def at(**states):
    return {"x": states}


def tuned(**keys):
    return {"controller": keys}


def continuous(A, B, dt, **more):
    return {"dt": dt, "continuous": True, "A": A, "B": B, **more}


def document(config, changes):
    """The config as JSON values, with a deadline that no busy machine misses."""
    tables = dict(config) if isinstance(config, dict) else dict(mpctrack.load(config).document)
    for table, keys in [*changes.items(), ("controller", {"deadline": 60.0})]:
        tables[table] = tables.get(table, {}) | keys
    return tables


def defaults_0_2(tables):
    """Later releases choose as 0.2 did only when asked to. It has no such key, and no version."""
    asked = {"defaults": "0.2"} if hasattr(mpctrack, "__version__") else {}
    return tables | {"controller": tables.get("controller", {}) | asked}


def chosen(tables):
    """Each key that the release chose, as "table.key"."""
    with warnings.catch_warnings(action="ignore", category=mpctrack.ConfigWarning):
        found = mpctrack.load(defaults_0_2(tables)).chosen
    return {f"{table}.{key}": value for table, keys in found.items() for key, value in keys.items()}


def run(scenario):
    """The moves and statuses, and the target and the plan that follow each new reference."""
    tables = document(scenario.config, scenario.changes)
    with warnings.catch_warnings(action="ignore", category=mpctrack.ConfigWarning):
        controller = mpctrack.Controller(mpctrack.load(tables))
    plant = Plant(tables, scenario.load, scenario.bias, scenario.noise)
    result = {"u": [], "status": [], "admissible": [], "reachable": [], "plan": []}
    result |= {"ends": [], "alarms": []}
    applied = None
    for k in range(scenario.samples):
        if k in scenario.references:
            target = controller.set_reference(scenario.references[k])
            result["admissible"].append(bool(target.admissible))
            result["reachable"].append(np.atleast_2d(target.reachable.x)[0].tolist())
            ends = [np.atleast_2d(part)[-1] for part in (target.reachable.u, target.reachable.y)]
            result["ends"].append(np.concatenate(ends).tolist())
        if k in scenario.kicks:
            state, size = scenario.kicks[k]
            plant.x[state] += size
        seen = plant.measure()
        if k in scenario.v:
            seen["v"] = scenario.v[k]
            plant.expect(scenario.v[k])
        if k in scenario.blind:
            seen["y"][0] = None
        if k not in scenario.lost:
            move = controller.step(**seen, k=k, applied=applied)
            plan = np.array(move.plan)
            result["u"].append(np.array(move.u).tolist())
            result["status"].append(str(move.status))
            result["alarms"] += {alarm.code for alarm in move.alarms} - set(result["alarms"])
        if k in scenario.references:
            result["plan"].append(plan[:25].tolist())
        u = plan[k - move.k]
        applied = (u + plant.u_op) / 2 if k in scenario.overridden else None
        plant.advance(u if applied is None else applied)
    return result
