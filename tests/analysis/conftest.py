import os
import sys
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
