"""PyBaMM's single-particle cell with electrolyte and heat, charged from 10% to 80% of its capacity
within 4.2 V, 40 degC and 10 A."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import identified
from mpctrack.model.arrays import Array

_DT, _CAPACITY, _CURRENT = 10, 5.15, "Current function [A]"
_READ = ["Voltage [V]", "Volume-averaged cell temperature [C]"]


@cache
def _cell() -> tuple[Any, Any]:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(0.1)
    values[_CURRENT], values["Upper voltage cut-off [V]"] = "[input]", 4.8
    values["Total heat transfer coefficient [W.m-2.K-1]"] = 20
    cell = pybamm.Simulation(
        pybamm.lithium_ion.SPMe({"thermal": "lumped"}), parameter_values=values
    )
    cell.build()
    return cell.built_model, pybamm.IDAKLUSolver(output_variables=_READ)


def _simulator(seed: int) -> Simulator:
    (model, solver), random = _cell(), np.random.default_rng(seed)
    solution, amps, charge = None, 0.0, 10.0
    while charge < 100:
        solution = solver.step(solution, model, _DT, inputs={_CURRENT: -float(amps)}, save=False)
        volts, heat = (solution[name].entries[-1] for name in _READ)
        charge += amps * _DT / 36 / _CAPACITY
        reading = [round(random.normal(volts, 1e-3), 3), round(random.normal(heat, 0.05), 1)]
        excess = max(volts / 4.2, heat / 40) - 1
        (amps,) = yield Sample({"y": [*reading, round(charge, 1)]}, [charge], excess)


def _config(folder: Path) -> Document:
    moves = np.repeat([0, 5, 5, 0, 7.5, 0, 2.5, 2.5, 5, 0], 40)[:, None]
    found = identified(folder / "battery", _simulator, moves, _DT, ("amps", "volts,heat,charge"))
    return found | {"limits": {"u_min": 0, "u_max": 10, "y_max": [4.2, 40, None]}}


def _cccv() -> Law:
    """Constant current and then constant voltage, with an override on the temperature."""
    last = {"amps": 0.0, "heat": 25.0}

    def law(k: int, reading: Document, goal: Array) -> float:
        volts, heat, charge = reading["y"]
        more = min(15 * (4.2 - volts), 0.1 * (40 - heat) - 2 * (heat - last["heat"]))
        last.update(amps=np.clip(last["amps"] + more, 0, 10) * (charge < goal[0]), heat=heat)
        return last["amps"]

    return law


RIGS = [
    Rig("PyBaMM cell", "log", _config, _simulator, ("charge",), held((360, 80)), {"CC-CV": _cccv})
]
