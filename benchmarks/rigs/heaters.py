"""The simulator of the Temperature Control Lab: two heaters that warm each other, in a draught."""

import contextlib
import io
import random
from functools import partial
from pathlib import Path

import tclab

from benchmarks.rigs.baselines import pi
from benchmarks.rigs.rig import Document, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified

_DT = 5


def _simulator(has_draught: bool, seed: int) -> Simulator:
    random.seed(seed)  # its noise
    with contextlib.redirect_stdout(io.StringIO()):
        lab = tclab.TCLabModel(synced=False)
    for k in range(2000):
        lab.update(_DT * k)
        lab.Ta = 16 if has_draught and k > 300 else 21
        first, second = yield Sample({"y": [lab.T1, lab.T2]}, [lab._T1, lab._T2])
        lab.Q1(first)
        lab.Q2(second)


def _config(folder: Path) -> Document:
    test, moves = partial(_simulator, False), doublets([40, 40], [25, 25], 80)
    found = identified(folder / "tclab", test, moves, _DT, ("Q1,Q2", "T1,T2"), settling=200)
    return found | {"limits": {"u_min": 0, "u_max": 100}}


RIGS = [
    Rig(
        "TCLab heaters",
        "log",
        _config,
        partial(_simulator, True),
        ("T1", "T2"),
        held((150, [45, 35]), (300, [40, 40])),
        {"PI": partial(pi, [10, 16], [16, 16], [0, 0], 0, 100)},
    )
]
