"""What a rig is, and one run of it under any controller."""

from collections import Counter
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mpctrack
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config

Document = dict[str, Any]


class Sample(NamedTuple):
    reading: Document  # as the arguments of `Controller.step`
    outputs: Any  # the true values of the signals that are judged
    excess: float = 0.0  # by how much a limit is broken, as a share of it


# It is sent each move, and ends early if the plant is lost.
Simulator = Generator[Sample, Array, None]
# From the sample's index, the reading and the goal, to a move.
Law = Callable[[int, Document, Array], Any]


@dataclass(frozen=True)
class Rig:
    name: str
    route: str  # how a user would come by the model
    config: Callable[[Path], Document]  # it may keep files in this folder
    simulator: Callable[[int], Simulator]  # of a seed
    signals: tuple[str, ...]
    goals: Array  # (samples, signals)
    baselines: Mapping[str, Callable[[], Law]]
    is_path: bool = False  # whether the loop is told all the goals at the start
    judged: slice = field(default_factory=lambda: slice(None))  # the signals whose error counts


class Run(NamedTuple):
    outputs: Array
    moves: Array
    excess: float
    events: Counter[str]  # samples with each alarm, and with each status but `optimal`

    def errors(self, rig: Rig) -> Array:
        """The mean absolute error of each signal. It is infinite if the plant was lost."""
        if len(self.outputs) < len(rig.goals):
            return np.full(len(rig.signals), np.inf)[rig.judged]
        return np.asarray(abs(self.outputs - rig.goals).mean(axis=0))[rig.judged]

    @property
    def travel(self) -> Array:
        return np.asarray(abs(np.diff(self.moves, axis=0)).sum(axis=0))


def held(*segments: tuple[int, Any]) -> Array:
    """Goals, from pairs of a number of samples and a set-point."""
    return np.vstack([np.tile(np.array(goal, float), (count, 1)) for count, goal in segments])


def play(rig: Rig, law: Law, seed: int, events: Counter[str] | None = None) -> Run:
    simulator = rig.simulator(seed)
    sample, samples, moves = next(simulator), [], []
    for k, goal in enumerate(rig.goals):
        moves.append(np.array(law(k, sample.reading, goal), float, ndmin=1))
        try:
            samples.append(sample := simulator.send(moves[-1]))
        except StopIteration:
            break
    outputs = np.array([each.outputs for each in samples]).reshape(-1, len(rig.signals))
    excess = max([0.0, *(each.excess for each in samples)])
    return Run(outputs, np.array(moves), excess, Counter() if events is None else events)


def play_ours(rig: Rig, config: Config, seed: int) -> Run:
    controller, events = mpctrack.Controller(config), Counter[str]()

    def law(k: int, reading: Document, goal: Array) -> Array:
        if rig.is_path and k == 0:
            rows = np.vstack([goal, rig.goals]).T.tolist()  # a goal is for the end of its sample
            controller.set_reference(
                {"kind": "path", "y": dict(zip(rig.signals, rows, strict=True))}
            )
        elif not rig.is_path and (k == 0 or np.any(goal != rig.goals[k - 1])):
            controller.set_reference({"y": dict(zip(rig.signals, goal.tolist(), strict=True))})
        move = controller.step(**reading)
        events.update({str(move.status), *(alarm.code for alarm in move.alarms)} - {"optimal"})
        return move.u

    return play(rig, law, seed, events)
