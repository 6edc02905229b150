import json
import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from mpctrack.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `mpctrack ...` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["mpctrack", *map(str, words)])
        with mock.patch.dict(os.environ), pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code or 0, out=out, err=err)

    return run


@pytest.fixture
def report(command):
    """All that `check` prints for a config, with single spaces."""

    def run(config, *more):
        if isinstance(config, dict):
            Path("rig.json").write_text(json.dumps(config))
        done = command("check", "rig.json" if isinstance(config, dict) else config, *more)
        assert done.code == 0, done.err
        return re.sub(" +", " ", done.err + done.out)

    return run


@pytest.fixture
def oven():
    """Two lags behind a dead time, and a measured disturbance."""
    channels = [
        {"input": "power", "output": "T", "gain": 0.7, "lags": [140, 20], "dead_time": 12},
        {"input": "room", "output": "T", "gain": 1, "lags": [140]},
    ]
    plant = {"dt": 5, "measured": ["room"], "y_op": [20], "v_op": [20], "units": {"T": "C"}}
    return {
        "plant": plant | {"channels": channels},
        "limits": {"u_min": 0, "u_max": 100, "y_max": 70},
    }


@pytest.fixture
def heater():
    """The terminal equality makes it slow."""
    A = [[-0.0322727, 0.00954545], [0.0110526, -0.0110526]]
    plant = {"dt": 2, "continuous": True, "A": A, "B": [[0.0145455], [0]], "x_op": [20, 20]}
    return {
        "plant": plant | {"states": ["heater", "sensor"], "inputs": ["power"]},
        "limits": {"u_min": 0, "u_max": 100},
        "controller": {"Q": [1e-6, 1], "R": 1e-3},
    }


@pytest.fixture
def conveyor():
    """Matrices with an output named like a state, feedthrough, dead time and a pinned input."""
    plant = {"dt": 0.5, "continuous": True, "states": ["p", "speed"], "inputs": ["a", "b"]}
    plant |= {"A": [[0, 1], [0, -0.5]], "B": [[0, 0], [0.5, 0.3]], "dead_time": [0.8, 0]}
    plant |= {"outputs": ["p", "current"], "C": [[1, 0], [0, -1]], "D": [[0, 0], [2, 0]]}
    return {
        "plant": plant,
        "limits": {"u_min": [-1, 0.2], "u_max": [1, 0.2], "du_max": 0.3, "y_max": [4, 1]},
        "controller": {"Qy": [1, 0], "Rdu": 1},
    }


@pytest.fixture
def cart():
    """A double integrator."""
    return {
        "plant": {
            "dt": 0.1,
            "continuous": True,
            "A": [[0, 1], [0, 0]],
            "B": [[0], [1]],
            "states": ["p", "v"],
            "inputs": ["a"],
        },
        "limits": {"x_min": [-2, -1], "x_max": [2, 1], "u_min": [-1], "u_max": [1]},
        "controller": {"kind": "mpct", "N": 10, "Q": [10, 1], "R": 0.1, "sigma": 0.001},
    }
