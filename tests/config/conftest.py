import warnings

import pytest

from mpctrack import ConfigError, load


@pytest.fixture(autouse=True)
def _no_stray_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.fixture
def cart():
    """Makes the config of a double integrator, with the given keys merged into its tables."""

    def make(**changes):
        document = {
            "plant": {
                "dt": 0.2,
                "A": [[1, 0.2], [0, 1]],
                "B": [[0.02], [0.2]],
                "states": ["p", "v"],
                "inputs": ["a"],
            },
            "limits": {"x_min": [-1, -2], "x_max": [1, 2], "u_min": [-3], "u_max": [3]},
            "controller": {"N": 5, "Q": [10, 1], "R": 0.5, "terminal": "equality"},
        }
        for key, value in changes.items():
            document[key] = document.get(key, {}) | value if isinstance(value, dict) else value
        return document

    return make


@pytest.fixture
def refusal():
    def refuse(source):
        with pytest.raises(ConfigError) as caught:
            load(source)
        return caught.value

    return refuse
