"""A stirred hydrogen combustor in Cantera: its temperature by the fuel, while the air varies."""

from functools import partial
from pathlib import Path

import cantera
import numpy as np

from benchmarks.rigs.baselines import pi
from benchmarks.rigs.rig import Document, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified

_DT, _FUEL, _LIMITS = 0.02, 15.0, (9, 26)  # seconds; grams a second


def _gas(kelvin: float, parts: str) -> cantera.Solution:
    gas = cantera.Solution("h2o2.yaml")
    gas.TPX = kelvin, cantera.one_atm, parts
    return gas


def _simulator(varies: bool, seed: int) -> Simulator:
    burnt = _gas(300, "H2:1, O2:1, N2:3.76")
    burnt.equilibrate("HP")
    chamber, random = (
        cantera.IdealGasReactor(burnt, volume=1.0, clone=True),
        np.random.default_rng(seed),
    )
    sources = [cantera.Reservoir(_gas(300, each), clone=True) for each in ("O2:1, N2:3.76", "H2:1")]
    air, fuel = (cantera.MassFlowController(each, chamber) for each in sources)
    cantera.Valve(chamber, cantera.Reservoir(burnt, clone=True), K=0.01)
    network, probe = cantera.ReactorNet([chamber]), chamber.T
    for k in range(1, 5000):
        (grams,) = yield Sample({"y": [random.normal(probe, 2)]}, [chamber.T])
        air.mass_flow_rate, fuel.mass_flow_rate = 1.2 if varies and k > 200 else 1.0, grams / 1e3
        network.reinitialize()
        network.advance(k * _DT)
        probe += (chamber.T - probe) / 4  # a thermocouple's lag


def _config(folder: Path) -> Document:
    test, moves = partial(_simulator, False), doublets([_FUEL], [2], 60)
    found = identified(folder / "combustor", test, moves, _DT, ("fuel", "flame"), 60)
    return found | {"limits": {"u_min": _LIMITS[0], "u_max": _LIMITS[1]}}


RIGS = [
    Rig(
        "Cantera combustor",
        "log",
        _config,
        partial(_simulator, True),
        ("flame",),
        held((100, 1900), (200, 1500)),
        {"PI": partial(pi, [0.035], [12], [_FUEL], *_LIMITS)},
    )
]
