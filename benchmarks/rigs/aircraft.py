"""JSBSim's Cessna 172 climbs and descends by its elevator, while its autopilot holds the wings.
The elevator has backlash."""

import tempfile
from pathlib import Path

import jsbsim
import numpy as np

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from benchmarks.rigs.step_test import doublets, identified
from mpctrack.model.arrays import Array

_DT, _HEIGHT = 0.25, 4000.0  # seconds; feet


def _simulator(seed: int) -> Simulator:
    with tempfile.TemporaryDirectory() as folder:  # the model writes a log of its own
        jsbsim.FGJSBBase().debug_lvl = 0
        plane, random = jsbsim.FGFDMExec(None), np.random.default_rng(seed)
        plane.set_output_path(folder)
        plane.load_model("c172x")
        plane.disable_output()
        plane["ic/h-sl-ft"], plane["ic/vc-kts"] = _HEIGHT, (100, 90, 105)[seed % 3 * (seed < 100)]
        plane.run_ic()
        plane["propulsion/set-running"], plane["fcs/mixture-cmd-norm"] = -1, 0.9
        plane["simulation/do_simple_trim"], plane["ap/attitude_hold"] = 1, 1
        while abs(plane["attitude/theta-rad"]) < 0.8:
            height = plane["position/h-sl-ft"]
            reading = random.normal([height, plane["attitude/theta-deg"]], [0.5, 0.05])
            (elevator,) = yield Sample({"y": reading}, [height])
            plane["fcs/elevator-cmd-norm"] = elevator
            for _ in range(round(_DT / plane.get_delta_t())):
                plane.run()


def _config(folder: Path) -> Document:
    moves = np.vstack([doublets([0], [0.08], hold) for hold in (4, 8, 12, 6, 16, 8)])
    found = identified(folder / "c172", _simulator, moves, _DT, ("elevator", "height,pitch"))
    return found | {
        "limits": {"u_min": -0.5, "u_max": 0.5, "y_min": [None, -8], "y_max": [None, 8]}
    }


def _cascade() -> Law:
    """The height's error asks for a pitch, which a PI holds."""
    integral = np.zeros(1)

    def law(k: int, reading: Document, goal: Array) -> Array:
        height, pitch = reading["y"]
        error = np.clip(0.25 * (goal[0] - height), -7, 7) - pitch
        integral[:] += error / 16
        return np.asarray(np.clip(-0.04 * (error + integral), -0.5, 0.5))

    return law


RIGS = [
    Rig(
        "JSBSim Cessna, height",
        "log",
        _config,
        _simulator,
        ("height",),
        held((240, _HEIGHT + 100), (240, _HEIGHT)),
        {"cascade PI": _cascade},
    )
]
