"""Runs one loop through one case."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import mpctrack
from benchmarks.scoreboard.plants import Loop
from plant_sim import Transmitter

CHECKS = ["sensor_frozen", "sensor_implausible", "sensor_missing"]


@dataclass(frozen=True)
class Case:
    loop: Loop
    noise: float = 1.0  # times what the config states
    habits: dict = field(default_factory=dict)  # of the first sensor, as keys of [sensors]
    sensor: Callable = lambda k, reading, last: reading  # what else becomes of its readings
    valve: Callable = lambda k, move, position: move  # and of the first input
    load: float = 0.1  # the most, of the input's range
    measured: Callable | None = None  # from the sample to the measured disturbances
    reference: Callable | None = None  # from the sample to a new level, reference or None


class Trace(NamedTuple):
    errors: np.ndarray  # of the first true output, in sizes of the set-points
    codes: list  # for each sample, the alarms that were on
    moves: list

    @property
    def cost(self):
        return float(abs(self.errors).mean())

    def starts(self, codes):
        """The samples at which one of these alarms came on."""
        on = np.array([bool(each.intersection(codes)) for each in self.codes])
        return np.flatnonzero(on & ~np.append(False, on[:-1]))


@lru_cache(maxsize=256)
def _controller(config):
    """Set-up takes longer than a run, so each controller makes many."""
    with warnings.catch_warnings(action="ignore"):
        return mpctrack.Controller(mpctrack.load(json.loads(config)))


def run(case, samples, seed=0, **tables):
    """The set-points and the load change in turn. `tables` are added to the config."""
    loop, (schedule, noise) = case.loop, np.random.default_rng(seed).spawn(2)
    config = loop.config | tables
    config["controller"] = config.get("controller", {}) | {"deadline": 60}
    controller = _controller(json.dumps(config))
    rig, transmitter, dt = loop.rig(), Transmitter(**case.habits), config["plant"]["dt"]
    reading, position = None, rig.plant.u_op[0]
    noises = case.noise * loop.noise * noise.standard_normal((samples, len(loop.names)))
    asked, load, errors, moves = np.full(len(loop.names), float(loop.centre)), 0.0, [], []
    controller.set_reference(loop.at(loop.centre))
    for k in range(samples):
        if case.reference:
            if isinstance(reference := case.reference(k), float):
                asked[:], reference = reference, loop.at(reference)
            if reference:
                controller.set_reference(reference)
        elif k % (2 * loop.pace) == loop.pace // 2:
            asked = loop.centre + loop.size * schedule.uniform(-1, 1, len(asked))
            controller.set_reference(loop.at(asked))
        if k % (2 * loop.pace) == 3 * loop.pace // 2:
            load = case.load * loop.input_range * schedule.uniform(-1, 1)
        if case.measured:
            rig.v = case.measured(k)
        true = rig.measure()
        readings = (true + noises[k]).tolist()
        reading = readings[0] = case.sensor(k, transmitter.read(k * dt, readings[0]), reading)
        moves.append(controller.step(y=readings, k=k, v=case.measured and rig.v))
        errors.append((true[0] - asked[0]) / loop.size)
        u = moves[-1].u.copy()
        position = case.valve(k, u[0], position)
        u[0] = position + load
        rig.advance(u)
    return Trace(np.array(errors), [{alarm.code for alarm in m.alarms} for m in moves], moves)
