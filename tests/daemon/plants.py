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

DRAINING = {  # through an outlet whose size is estimated
    "plant": {
        "dt": 2,
        "inputs": ["q"],
        "outputs": ["h"],
        "x_op": [1],
        "u_op": [0.1],
        "definitions": {"outlet": 0.1},
        "derivatives": {"h": "q - outlet * sqrt(h)"},
    },
    "limits": {"u_min": 0, "u_max": 0.4, "y_min": 0.1, "y_max": 2},
    "estimator": {"measurement_std": 0.002, "parameters": {"outlet": 0.05}},
    "controller": {"deadline": 60},
}

ROOM = {
    "plant": {
        "dt": 900,
        "inputs": ["heat"],
        "outputs": ["T"],
        "y_op": [5],
        "units": {"T": "C", "heat": "kW"},
        "channels": [{"input": "heat", "output": "T", "gain": 5, "lags": [36000]}],
    },
    "limits": {"u_min": 0, "u_max": 8, "y_min": 0, "y_max": 30},
    "controller": {"deadline": 60},
}
BOILER = ROOM | {
    "limits": ROOM["limits"] | {"levels": {"heat": [0, 8]}, "min_hold": {"heat": 2700}}
}
TARIFF = {
    "kind": "periodic",
    "y": {"T": {"min": [17] * 12 + [20] * 12, "max": 23}},
    "prices": {"heat": [0.1] * 15 + [0.4] * 9},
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
