"""A closed-loop run of the Python controller, for the generated one to be held to."""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpctrack.codegen.subject import Naming, Subject
from mpctrack.config import parse_reference
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.status import Status
from mpctrack.simulation.plant import TruePlant, started
from mpctrack.simulation.step import trial
from mpctrack.targets.setpoints import setpoint_target

_LEG = 40  # samples
# After the first reference: multiples of the trial step, one of which is out of reach.
_SIZES = (1.0, -1.0, 2.0, 0.0, 0.5)
_GAPS = (53, 95, 96)  # samples
_KICKS = {185: 0.3, 225: 1.5}  # by sample: in how far each state had moved before
_LOST = 30.0  # in the same unit; an unstable plant may not come back from a kick
_FARTHEST = 1e3  # spans


class Sample(NamedTuple):
    setpoint: tuple[Naming, Array] | None  # given before the step
    v: Array
    measurement: Array
    u: Array
    status: int


def record(subject: Subject) -> list[Sample]:
    """Set-points by every naming, with noise, lost readings and kicks. It is always the same."""
    design, config, system = subject.design, subject.design.config, subject.design.system
    plant, random = config.plant, np.random.default_rng(0)
    loop = Loop(design, subject.first.target)
    loop.deadline = math.inf
    at_rest = np.clip(plant.u_op, config.limits.u_min, config.limits.u_max)
    true = started(replace(plant, equations=None), plant.model_op.copy(), at_rest)
    spans, sent = system.limits.span[: len(true.x)], deque([at_rest] * config.tuning.delay)
    v, step, peaks, samples = plant.v_op, trial(config), 0.1 * spans, []
    setters = list({id(each): each for each in subject.setters if each.columns}.values())
    for k in range(_LEG * (len(_SIZES) + 1)):
        setpoint, leg = None, k // _LEG - 1
        if k and k % _LEG == 0:
            naming = setters[leg % len(setters)]
            setpoint = naming, _filled(design, step.reference(_SIZES[leg]))[list(naming.columns)]
            loop = _aimed(loop, subject, *setpoint)
        if k % _LEG == _LEG // 2:
            v = plant.v_op + _disturbances(subject, random)
        true.x = true.x + _KICKS.get(k, 0.0) * peaks * random.uniform(-1, 1, len(spans))
        if k < min(_KICKS):
            peaks = np.clip(abs(true.x - plant.model_op), peaks, _FARTHEST * spans)
        if np.any(abs(true.x - plant.model_op) > _LOST * np.maximum(peaks, spans)):
            break
        measurement = _measure(config, true, v, random)
        if k in _GAPS and config.sensors and config.sensors.reads != "state":
            measurement[k % len(measurement)] = np.nan
        readings = [None if math.isnan(value) else value for value in measurement.tolist()]
        key = "y" if config.sensors and config.sensors.reads != "state" else "x"
        move = loop.step(**{key: readings}, v=v if len(v) else None)  # type: ignore[arg-type]
        samples.append(Sample(setpoint, v, measurement, move.u, list(Status).index(move.status)))
        sent.append(move.u)
        true.advance(sent.popleft(), v)
    return samples


def _filled(design: Design, reference: dict[str, Any]) -> Array:
    """With every signal filled in."""
    request = parse_reference(reference, design.config.plant)
    return np.asarray(setpoint_target(design.space, request).asked.table[0])


def _disturbances(subject: Subject, random: np.random.Generator) -> Array:
    """Measured ones, which take about a twentieth of a span to balance."""
    system, count = subject.design.system, len(subject.design.config.plant.measured)
    spans, own = system.span, slice(system.Bd.shape[1] - count, None)
    effects = abs(system.balance()[:, own] / spans[:, None]).max(axis=0)
    sizes = 0.05 * system.disturbance_unit[own] / np.where(effects > 0, effects, 1.0)
    return np.asarray(sizes * random.uniform(-1, 1, count))


def _aimed(loop: Loop, subject: Subject, naming: Naming, values: Array) -> Loop:
    """The formulation stays, as it does in C."""
    like = naming.target.reference if naming is subject.first else None
    target = setpoint_target(naming.design.space, subject.request(naming.columns, values, like))
    if naming.design is not loop.design:
        loop, old = Loop(naming.design, naming.target), loop
        loop.deadline = math.inf
        loop.take_over(old)
    loop.retarget(target)
    return loop


def _measure(config: Config, true: TruePlant, v: Array, random: np.random.Generator) -> Array:
    sensors = config.sensors
    if sensors is None or sensors.reads == "state":
        return true.x.copy()
    noise = sensors.measurement_std * random.normal(size=len(sensors.C))
    if sensors.reads == "outputs":
        return true.outputs(v) + noise
    return np.asarray(sensors.y_op + sensors.C @ (true.x - config.plant.model_op) + noise)
