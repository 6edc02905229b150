"""Plants that the tests step themselves, at any pace."""

import numpy as np

from tests.daemon import plants

ANY_PACE = {"alarms": {"ignore": ["plant_silent", "sample_rate", "two_senders"]}}

TANK = ANY_PACE | {
    "plant": {"dt": 0.1, "A": [[0.9]], "B": [[0.1]], "states": ["level"], "inputs": ["pump"]},
    "limits": {"x_min": [-1], "x_max": [2], "u_max": [5]},
    "controller": {"kind": "mpct", "N": 3, "deadline": 60},
}

HEATER_RANGE = [10, 39]
HEATER = ANY_PACE | plants.changed(plants.HEATER, "limits", y_min=HEATER_RANGE[0])
TWO_PUMPS = ANY_PACE | plants.TANK


def chain(n):
    A = 0.5 * np.eye(n) + 0.3 * np.eye(n, k=-1)
    plant = {"dt": 0.1, "A": A.tolist(), "B": np.eye(n)[:, ::20].tolist()}
    return TANK | {"plant": plant, "limits": {}}
