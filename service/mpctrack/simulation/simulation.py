"""A loop closed on a simulated plant, with no deadline."""

import math
from collections import deque
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.control.readout import Prediction
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.status import Alarm, Status
from mpctrack.simulation.plant import Transmitters, started
from mpctrack.simulation.scenario import Scenario
from mpctrack.targets.target import Target

_DIVERGED = 1e15  # internal units: far past any reference, and far short of overflow


@dataclass(frozen=True, eq=False)
class Run:
    """One row per sample, and a column for each of the plant's signals, in the user's units."""

    design: Design
    target: Target  # the last one
    signals: Array  # the state and outputs at each sample, and the input that acts from then on
    asked: Array
    reachable: Array
    measured: Array  # a column for each measured disturbance
    readings: Array  # a column for each sensor: what the loop was sent
    statuses: tuple[Status, ...]
    alarms: tuple[tuple[int, Alarm], ...]  # the first of each code and signal, with its sample
    seconds: Array  # how long each step took
    plans: tuple[Prediction, ...]  # empty unless they were kept
    diverged: bool  # the run was cut short

    @property
    def time(self) -> Array:
        return np.asarray(np.arange(len(self.signals)) * self.design.config.plant.dt)


def held_input(config: Config) -> Array:
    """(m,): what acts before a run's first move does."""
    return np.asarray(np.clip(config.plant.u_op, config.limits.u_min, config.limits.u_max))


def stage_costs(config: Config, signals: Array, reference: Array) -> Array:
    """Of each sample of a run from its start: the errors by Q, R and Qy, and by Rdu how much more
    the inputs change than the reference's do."""
    tuning, inputs, errors = config.tuning, config.plant.columns["u"], signals - reference
    before = held_input(config) - reference[0, inputs]
    terms = np.hstack([errors, np.diff(errors[:, inputs], axis=0, prepend=before[None])])
    weight = linalg.block_diag(tuning.Q, tuning.R, tuning.Qy, tuning.Rdu)
    return np.asarray(np.sum(terms @ weight * terms, axis=1))


class Simulation:
    """Between calls of `advance`, `plant.x` may be pushed and `loop` given another target.

    `start` is the true plant's state. A state of the model that the true plant lacks is recorded
    at its operating point.
    """

    def __init__(
        self,
        design: Design,
        target: Target,
        start: Array | None = None,
        scenario: Scenario | None = None,
        *,
        plans: bool = False,
    ) -> None:
        config, model = design.config, design.config.plant
        self.loop = Loop(design, target)
        self.loop.deadline = math.inf
        self._scenario = scenario = scenario or Scenario()
        true, held = scenario.plant or model, held_input(config)
        self._to_u = _places(true.inputs, model.inputs)
        self._to_v = _places(true.measured, model.measured)
        self._from_y = _places(model.outputs, true.outputs)
        self._from_x = _places(model.states, true.states)
        first = np.array(start if start is not None and len(start) else true.model_op, float)
        self.plant = started(true, first, (held - model.u_op)[self._to_u] + true.u_op)
        delay = config.tuning.delay if scenario.delay is None else scenario.delay
        self._transmitters = Transmitters(config)
        self._pending = deque([held] * delay)
        self._v = true.v_op[_places(model.measured, true.measured)]
        self._load = np.zeros(len(held) + len(model.outputs))
        self._random = np.random.default_rng(scenario.seed)
        self._farthest = _DIVERGED * design.system.unit[design.system.augmented.shown]
        self.costs: list[float] = []  # of each sample, from the reachable reference
        self._rows: list[tuple[Any, ...]] = []
        self._plans: list[Prediction] | None = [] if plans else None
        self._alarms: dict[tuple[str, str | None], tuple[int, Alarm]] = {}
        self._diverged = False

    def advance(self, samples: int) -> None:
        done = len(self._rows)
        self._step(range(done, done + samples))
        rows = self._rows[max(done - 1, 0) :]  # with the one before, for the change of the inputs
        signals, reachable = (np.array([row[i] for row in rows]) for i in (0, 2))
        self.costs += stage_costs(self.loop.design.config, signals, reachable)[done > 0 :].tolist()
        self.costs += [math.inf] * self._diverged

    def run(self) -> Run:
        """Everything so far."""
        signals, asked, reachable, measured, readings, statuses, seconds = zip(
            *self._rows, strict=True
        )
        return Run(
            design=self.loop.design,
            target=self.loop.target,
            signals=np.array(signals),
            asked=np.array(asked),
            reachable=np.array(reachable),
            measured=np.array(measured),
            readings=np.array(readings),
            statuses=statuses,
            alarms=tuple(self._alarms.values()),
            seconds=np.array(seconds),
            plans=tuple(self._plans or ()),
            diverged=self._diverged,
        )

    def _step(self, samples: range) -> None:
        design, target = self.loop.design, self.loop.target
        scenario, plant = self._scenario, self.plant
        x_op, m = design.config.plant.x_op, len(self._to_u)
        for k in samples:
            if self._diverged:
                return
            if k in scenario.kicks:
                plant.x = plant.x + scenario.kicks[k]
            self._load = load = scenario.loads.get(k, self._load)
            self._v = v = scenario.measured.get(k, self._v)
            x = np.where(self._from_x < 0, x_op, plant.x[self._from_x])
            y = plant.outputs(v[self._to_v])[self._from_y] + load[m:]
            reading = self._transmitters.read(k, self._read(x, y))
            move, seconds = self._ask(reading, scenario.measured_from(k, v) if len(v) else None)
            self._pending.append(move.u)
            u = self._pending.popleft()
            signals = np.concatenate([x, u, y])
            goals = target.at(k, signals)
            self._rows.append((signals, *goals, v, reading, move.status, seconds))
            for alarm in move.alarms:
                self._alarms.setdefault((alarm.code, alarm.signal), (k, alarm))
            if self._plans is not None:
                self._plans.append(design.prediction(self.loop.point))
            plant.advance((u + load[:m])[self._to_u], v[self._to_v])
            self._diverged = not (
                (abs(signals - goals[1]) < self._farthest).all() and np.isfinite(plant.x).all()
            )

    def _read(self, x: Array, y: Array) -> Array:
        config, scenario = self.loop.design.config, self._scenario
        sensors, exact = config.sensors, x
        if sensors and sensors.reads == "outputs":
            exact = y
        elif sensors and sensors.reads == "rows":
            exact = sensors.y_op + sensors.C @ (x - config.plant.x_op)
        return exact + scenario.bias + scenario.noise * self._random.standard_normal(len(exact))

    def _ask(self, reading: Array, v: Array | None) -> tuple[Move, float]:
        sensors = self.loop.design.config.sensors
        takes_state = sensors is None or sensors.reads == "state"
        began = perf_counter()
        move = self.loop.step(reading, v=v) if takes_state else self.loop.step(y=reading, v=v)
        return move, perf_counter() - began


def _places(names: tuple[str, ...], among: tuple[str, ...]) -> Indices:
    """-1 for a name that is absent."""
    return np.array([among.index(name) if name in among else -1 for name in names], np.int64)
