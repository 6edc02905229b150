"""Plants as people state them, with deadlines that a busy test machine does not miss."""

from plant_sim import Rig, linear_plant

HEATER = {
    "plant": {
        "dt": 1,
        "inputs": ["steam"],
        "outputs": ["T"],
        "measured": ["feed"],
        "y_op": [20],
        "v_op": [1],
        "units": {"T": "C"},
        "channels": [
            {"input": "steam", "output": "T", "gain": 2, "lags": [10], "dead_time": 2.5},
            {"input": "feed", "output": "T", "gain": -4, "lags": [8]},
        ],
    },
    "limits": {"u_min": 0, "u_max": 10, "y_max": 39},
    "controller": {"deadline": 60},
}

TANK = {  # it takes its state, and has an output all the same
    "plant": {
        "dt": 1,
        "A": [[0.9]],
        "B": [[0.1, 0.05]],
        "states": ["level"],
        "inputs": ["pump", "spare"],
        "outputs": ["level"],
    },
    "limits": {"u_min": -1, "u_max": 1, "du_max": 0.25},
    "controller": {"deadline": 60},
}

SLUGGISH = {  # the terminal equality cripples it
    "plant": {"dt": 1, "continuous": True, "A": [[-0.01, 0], [0.01, -0.01]], "B": [[0.01], [0]]},
    "limits": {"u_min": -1, "u_max": 1},
    "controller": {"N": 3, "deadline": 60},
}


def rig_of(config, **faults):
    return Rig(linear_plant(config), **faults)


def changed(config, table, **keys):
    return config | {table: config.get(table, {}) | keys}
