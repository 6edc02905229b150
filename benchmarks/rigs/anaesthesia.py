"""The Python Anesthesia Simulator: the depth of anaesthesia by propofol. The log is of the average
patient, and each run has a random one, who is disturbed by surgery."""

from functools import partial
from pathlib import Path

import numpy as np
from python_anesthesia_simulator import Patient

from benchmarks.rigs.baselines import pi
from benchmarks.rigs.rig import Document, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified

_DT, _OPIOID, _MOST = 5, 0.05, 1.5  # seconds; micrograms a second; milligrams a second


def _simulator(is_random: bool, seed: int) -> Simulator:
    np.random.seed(seed)
    patient = Patient(
        [40, 170, 70, 0], ts=_DT, random_PK=is_random, random_PD=is_random, save_data_bool=False
    )
    random, depth = np.random.default_rng(seed), float(patient.bis)
    for k in range(5000):
        (propofol,) = yield Sample({"y": [random.normal(depth, 2)]}, [depth])
        surgery = [10 * (is_random and 200 <= k < 300), 0, 0]
        depth = np.ravel(patient.one_step(propofol, _OPIOID, dist=surgery, noise=False)[0]).item()


def _config(folder: Path) -> Document:
    test, moves = partial(_simulator, False), doublets([0.17], [0.06], 150)
    found = identified(folder / "anaesthesia", test, moves, _DT, ("propofol", "depth"), 1000)
    return found | {"limits": {"u_min": 0, "u_max": _MOST}}


RIGS = [
    Rig(
        "Anesthesia Simulator",
        "log",
        _config,
        partial(_simulator, True),
        ("depth",),
        held((420, 50)),
        {"PI": partial(pi, [-0.02], [60], [0], 0, _MOST)},
    )
]
