"""The Benchmark Simulation Model No. 1, from bsm2-python, over a day of dry weather: oxygen in the
fifth tank by its aeration, and nitrate in the second by the internal recycle."""

import copy
from functools import cache, partial
from pathlib import Path
from typing import Any

import bsm2_python
import numpy as np

from benchmarks.rigs.baselines import pi
from benchmarks.rigs.rig import Document, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified
from mpctrack.model.arrays import Array

_DAY, _FLOW, _NOISE = 1440, 15, 0.25  # samples; a column of the influent; mg/L
_START, _MOST = [132.0, 16500.0], [360, 92230]
_DRY = np.loadtxt(Path(bsm2_python.__file__).parent / "data" / "dryinfluent.csv", delimiter=",")
_PARTS = [*(f"reactor{i}" for i in range(1, 6)), "settler", "ys_out", "y_out5_r"]
_PARTS += ["y_out2", "y_out5"]


def _constant(days: float) -> Array:
    mean = np.average(_DRY, axis=0, weights=_DRY[:, _FLOW])
    mean[_FLOW] = _DRY[:, _FLOW].mean()
    return np.array([[0, *mean[1:]], [days, *mean[1:]]])


def _advance(works: Any, k: int, u: Any) -> None:
    works.qintr = float(u[1])
    works.step(k, np.array([0, 0, 240, 240, u[0]], float))


@cache
def _settled() -> Any:
    works = bsm2_python.BSM1OL(data_in=_constant(31), timestep=1 / 96)
    for k in range(30 * 96):
        _advance(works, k, _START)
    return works


def _simulator(influent: Array, seed: int) -> Simulator:
    works, random = (
        bsm2_python.BSM1OL(data_in=influent, timestep=1 / _DAY),
        np.random.default_rng(seed),
    )
    for name in _PARTS:
        setattr(works, name, copy.deepcopy(getattr(_settled(), name)))
    analyser = np.full(8, works.y_out2[8])  # eight lags, which answer in ten minutes
    for k in range(2 * _DAY):
        for _ in range(10):
            analyser += (np.r_[works.y_out2[8], analyser[:-1]] - analyser) / 8.5
        reading = np.clip(random.normal([works.y_out5[7], analyser[-1]], _NOISE), 0, 10)
        _advance(works, k, (yield Sample({"y": reading}, [works.y_out5[7], works.y_out2[8]])))


def _config(folder: Path) -> Document:
    test, moves = partial(_simulator, _constant(3)), doublets(_START, [40, 8000], 180)
    found = identified(folder / "bsm1", test, moves, 60, ("aeration,recycle", "oxygen,nitrate"))
    return found | {"limits": {"u_min": 0, "u_max": _MOST}}


def _pi(gain: float) -> Any:
    return partial(pi, [25 * gain, 1e4 * gain], [2.88, 36], _START, 0, _MOST, [1.44, 21.6])


RIGS = [
    Rig(
        "BSM1 wastewater",
        "log",
        _config,
        partial(_simulator, _DRY),
        ("oxygen", "nitrate"),
        held((_DAY, [2, 1])),
        {"its PI": _pi(1)},
    )
]
