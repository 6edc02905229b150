"""PC-Gym's stirred tank, four tanks and extraction column, from a log and from their equations."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.rigs.baselines import pi
from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified
from mpctrack.model.arrays import Array

_NOISE = 1e-3


@cache
def _library() -> tuple[Any, Any]:
    """Only its CasADi integrator is used, so JAX need not be installed."""
    unused = ("jax", "jax.numpy", "diffrax")
    sys.modules.update(dict.fromkeys(unused, mock.MagicMock()))
    from pcgym import make_env
    from pcgym.oracle import oracle

    for name in unused:
        del sys.modules[name]
    # It takes int() of a one-element array, which NumPy no longer allows.
    vars(sys.modules["pcgym.oracle"])["int"] = lambda value: int(np.asarray(value).item() + 1e-9)
    return make_env, oracle


@dataclass(frozen=True)
class _Unit:
    title: str
    model: str
    step: float  # in the library's unit of time
    plant: Document
    limits: Document
    start: list[float]
    goals: Array
    test: tuple[list[float], int]  # the size of each input's step, and its length
    pi: tuple[list[float], list[float]]  # gains, and reset times in samples
    pairing: list[int]  # the input that the PI of each output moves

    def settings(self, goals: Array) -> Document:
        size = len(self.start) + goals.shape[1]
        bounds = {"low": np.array(self.limits["u_min"]), "high": np.array(self.limits["u_max"])}
        return {
            "model": self.model,
            "N": len(goals),
            "tsim": self.step * len(goals),
            "SP": dict(zip(self.plant["outputs"], goals.T.tolist(), strict=True)),
            "o_space": {"low": np.zeros(size), "high": np.full(size, 999.0)},
            "a_space": {end: values.astype(float) for end, values in bounds.items()},
            "x0": np.r_[self.start, goals[0]],
            "normalise_a": False,
            "normalise_o": False,
        }

    def simulator(self, reads: str, seed: int) -> Simulator:
        unit = _library()[0](self.settings(np.tile(self.goals[0], (1000, 1))))
        x, random = unit.reset()[0], np.random.default_rng(seed)
        rows = [list(self.plant["derivatives"]).index(name) for name in self.plant["outputs"]]
        while True:
            readings = {"x": x[: len(self.start)].copy(), "y": random.normal(x[rows], _NOISE)}
            x = unit.step(np.array((yield Sample({reads: readings[reads]}, x[rows]))))[0]

    def from_log(self, folder: Path) -> Document:
        names = ",".join(self.plant["inputs"]), ",".join(self.plant["outputs"])
        moves, test = doublets(self.plant["u_op"], *self.test), partial(self.simulator, "y")
        stem, settling = folder / self.model, 3 * self.test[1]
        found = identified(stem, test, moves, self.plant["dt"], names, settling)
        return found | {"limits": self.limits}

    def oracle(self) -> Law:
        """Its NMPC has the exact equations and state, so its moves can be found beforehand. It
        reads its set-point a sample late."""
        make, oracle = _library()
        goals = np.vstack([self.goals[1:], self.goals[-1], self.goals[-1]])
        moves = oracle(make, self.settings(goals), {"N": 10}).mpc()[1].T
        return lambda k, reading, goal: moves[k]

    def loops(self) -> Law:
        low, high, start = (
            np.array(each, float) for each in (*self.limits.values(), self.plant["u_op"])
        )
        law = pi(*self.pi, start[self.pairing], low[self.pairing], high[self.pairing])

        def moves(k: int, reading: Document, goal: Array) -> Array:
            start[self.pairing] = law(k, reading, goal)
            return start

        return moves

    def rigs(self) -> Iterator[Rig]:
        outputs, best = tuple(self.plant["outputs"]), {"its NMPC": self.oracle}
        stated = {"plant": self.plant, "limits": self.limits}
        for route, config, reads, baselines in (
            ("equations", lambda _: stated, "x", best),
            ("log", self.from_log, "y", best | {"PI": self.loops}),
        ):
            simulator = partial(self.simulator, reads)
            yield Rig(
                f"PC-Gym {self.title}", route, config, simulator, outputs, self.goals, baselines
            )


def _stages() -> Iterator[tuple[str, str]]:
    for i in range(1, 6):
        liquid, gas = "0.6" if i == 1 else f"X{i - 1}", "0.05" if i == 5 else f"Y{i + 1}"
        yield f"X{i}", f"(L * ({liquid} - X{i}) - 25 * (X{i} - Y{i}^2)) / 18000"
        yield f"Y{i}", f"(G * ({gas} - Y{i}) + 25 * (X{i} - Y{i}^2)) / 18000"


_UNITS = [
    _Unit(
        "stirred tank",
        "cstr",
        26 / 60,
        {
            "dt": 26,
            "inputs": ["Tc"],
            "outputs": ["Ca"],
            "x_op": [0.88, 323],
            "u_op": [298.5],
            "definitions": {"rate": "7.2e10 * exp(-8750 / T) * Ca"},
            "derivatives": {
                "Ca": "(1 - Ca - rate) / 60",
                "T": "(350 - T + 5e4 / 239 * rate + 500 / 239 * (Tc - T)) / 60",
            },
        },
        {"u_min": [295], "u_max": [302]},
        [0.8, 330],
        held((20, 0.85), (20, 0.9), (20, 0.87)),
        ([1.75], 15),
        ([-60], [3]),
        [0],
    ),
    _Unit(
        "four tanks",
        "four_tank",
        50 / 3,
        {
            "dt": 50 / 3,
            "inputs": ["v1", "v2"],
            "outputs": ["h3", "h4"],
            "x_op": [0.1, 0.1, 0.2, 0.1],
            "u_op": [5, 5],
            "definitions": {f"jet{i}": f"sqrt(19.62 * max(h{i}, 0))" for i in range(1, 5)},
            "derivatives": {
                "h1": "0.002 * jet3 - 0.0035 * jet1 + 0.00017 * v1",
                "h2": "0.0025 * jet4 - 0.003 * jet2 + 0.00019 * v2",
                "h3": "0.00076 * v2 - 0.002 * jet3",
                "h4": "0.00068 * v1 - 0.0025 * jet4",
            },
        },
        {"u_min": [0.1, 0.1], "u_max": [10, 10]},
        [0.141, 0.112, 0.072, 0.42],
        held((60, [0.5, 0.2]), (60, [0.1, 0.3])),
        ([2.5, 2.5], 50),
        ([40, 40], [6, 6]),
        [1, 0],
    ),
    _Unit(
        "extraction",
        "multistage_extraction",
        1,
        {
            "dt": 3600,
            "inputs": ["L", "G"],
            "outputs": ["X5"],
            "x_op": 0.3,
            "u_op": [20, 300],
            "derivatives": dict(_stages()),
        },
        {"u_min": [5, 10], "u_max": [500, 1000]},
        [0.55, 0.3, 0.45, 0.25, 0.4, 0.2, 0.35, 0.15, 0.25, 0.1],
        held((15, 0.3), (30, 0.4), (15, 0.3)),
        ([10, 150], 10),
        ([300], [1]),
        [0],
    ),
]
RIGS = [rig for unit in _UNITS for rig in unit.rigs()]
