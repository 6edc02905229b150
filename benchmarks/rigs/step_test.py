"""The route from a log: step each input of a simulator, and give the log to `mpctrack identify`."""

import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rigs.rig import Document, Simulator
from mpctrack.model.arrays import Array

_SEED = 100  # no run has it


def doublets(centre: Any, sizes: Any, hold: int) -> Array:
    """Each input in turn goes up, back, down and back."""
    steps = [sign * row for row in np.diag(sizes) for sign in (1, 0, -1, 0)]
    return np.asarray(centre + np.repeat([0 * steps[0], *steps], hold, axis=0))


def identified(
    stem: Path,
    simulator: Callable[[int], Simulator],
    moves: Array,
    dt: float,
    names: tuple[str, str],
    settling: int = 0,
) -> Document:
    """`names` are those of the inputs and of the outputs, with commas. The first move is held for
    `settling` samples before the log starts. The log and the config are kept for the next time."""
    log, config = stem.with_suffix(".csv"), stem.with_suffix(".toml")
    if not log.exists():
        plant, rows = simulator(_SEED), []
        sample = next(plant)
        for k in range(-settling, len(moves)):
            rows.append([k * dt, *moves[max(k, 0)], *sample.reading["y"]])
            sample = plant.send(moves[max(k, 0)])
        header = ",".join(["time (s)", *names])
        np.savetxt(log, rows[settling:], "%.7g", ",", header=header, comments="")
    if not config.exists():
        command = ["identify", log, "--inputs", names[0], "--outputs", names[1], "--out", config]
        with stem.with_suffix(".txt").open("w") as report:
            subprocess.run(
                [sys.executable, "-m", "mpctrack", *command],
                stdout=report,
                stderr=report,
                check=True,
            )
    return tomllib.loads(config.read_text())
