"""Closed loops that release 0.2 ran well, with no alarm about a sensor."""

import tomllib
from dataclasses import replace

from tests.release.closed_loop import EXAMPLES, Scenario, at, continuous, defaults_0_2, tuned
from tests.release.scenarios_0_1 import CART, CART_LIMITS, PENDULUM, SPRING, TOUR


def example(name):
    """As strict JSON values, where null stands for no bound."""
    text = (EXAMPLES / f"{name}.toml").read_text()
    return tomllib.loads(text, parse_float=lambda word: None if "inf" in word else float(word))


def outputs(**values):
    return {"y": values}


def zone(low=None, high=None):
    return {key: end for key, end in [("min", low), ("max", high)] if end is not None}


def path(t, **signals):
    return {"kind": "path", "t": t, **signals}


def single(dt, limits, operating=None, **channel):
    plant = {"dt": dt, "inputs": ["u"], "outputs": ["y"], **(operating or {})}
    return {"plant": plant | {"channels": [{"input": "u", "output": "y", **channel}]}, **limits}


PERCENT = {"limits": {"u_min": 0, "u_max": 100}}
MIDWAY = {"u_op": [50], "y_op": [50]}
FURNACE, LAB, SERVO = example("furnace"), example("lab"), example("servo")
OVEN = single(5, PERCENT, {"y_op": [21]}, gain=0.6, lags=[60], dead_time=10)
LEVEL = single(2, PERCENT, MIDWAY, gain=0.01, integrator=True, dead_time=2)
INVERSE = single(1, PERCENT, MIDWAY, gain=0.8, lags=[8, 3], leads=[-2])
HOUSE = {
    "plant": {
        "dt": 600,
        "inputs": ["heat"],
        "outputs": ["room"],
        "measured": ["outside"],
        "u_op": [2],
        "y_op": [20],
        "v_op": [10],
        "channels": [
            {"input": "heat", "output": "room", "gain": 5, "lags": [9000], "dead_time": 600},
            {"input": "outside", "output": "room", "gain": 1, "lags": [9000]},
        ],
    },
    "limits": {"u_min": 0, "u_max": 6},
}
FROST = {5: [[10]] * 10 + [[2]], 40: [6]}
TROLLEY = {"plant": CART | {"outputs": ["p"]}, "limits": CART_LIMITS}
MIXER = {  # more inputs than outputs
    "plant": continuous([[-0.5, 0], [0.4, -0.3]], [[1, 0.4], [0, 0.3]], 0.5, C=[[0, 1]]),
    "limits": {"u_min": -1, "u_max": 1, "x_max": [1.2, 5]},
}
TANKS = {
    "plant": {
        "dt": 2,
        "inputs": ["pump"],
        "measured": ["leak"],
        "outputs": ["lower"],
        "x_op": [1, 1],
        "u_op": [0.1],
        "derivatives": {
            "upper": "pump - 0.1 * sqrt(upper)",
            "lower": "0.1 * sqrt(upper) - 0.1 * sqrt(lower) - leak",
        },
    },
    "limits": {"u_min": 0, "u_max": 0.25, "x_min": [0.05, 0.05], "x_max": [2.2, 2]},
}
ARM = {
    "plant": {
        "dt": 0.05,
        "inputs": ["torque"],
        "derivatives": {"angle": "speed", "speed": "torque - 5 * sin(angle) - 0.5 * speed"},
    },
    "limits": {"u_min": -4, "u_max": 4, "du_max": 1},
}
FILTERED = {"estimator": {"measurement_std": 0.002}}
BOTH = {0: outputs(T1=45, T2=35), 30: outputs(T1=70, T2=25)}  # the second is out of reach
PROFILE = path([0, 50, 250, 350, 350], y={"steel": [20, 20, 90, 90, 70]})
PRICED = {"y": {"steel": 300}, "prices": {"gas": 1, "power": 3}}
WAVE = {"kind": "periodic", "y": {"y": [30] * 8 + [34] * 8}}


def noisy(config, references, noise=0.02, **more):
    return Scenario(config, references, noise=noise, **more)


_SCENARIOS = {
    "lab": noisy(LAB, BOTH, load=-2),
    "lab-one-output": noisy(LAB, {0: outputs(T1=40)}),
    "lab-output-and-input": noisy(LAB, {0: {"y": {"T1": 40}, "u": {"Q2": 20}}}, load=1),
    "lab-pinned": noisy(LAB, BOTH, changes={"limits": {"u_min": [0, 30], "u_max": [100, 30]}}),
    "lab-weights": noisy(LAB, BOTH, changes=tuned(N=12, Qy=[4, 1], Rdu=0.05), overridden=(8,)),
    "oven-delay": noisy(OVEN, {0: outputs(y=40)}, changes=tuned(delay=2), lost=(9, 10)),
    "oven-standard": noisy(OVEN, {0: outputs(y=40)}, changes=tuned(kind="standard"), blind=(7,)),
    "oven-periodic": noisy(OVEN, {0: WAVE}),
    "oven-harmonic": noisy(
        OVEN, {0: {"kind": "harmonic", "w": 0.2, "center": outputs(y=40), "sin": outputs(y=2)}}
    ),
    "level": noisy(LEVEL, {0: outputs(y=55)}, load=3),
    "inverse-response": noisy(INVERSE, {0: outputs(y=60)}),
    "servo": Scenario(SERVO, {0: outputs(angle=1), 35: outputs(angle=-2)}, load=0.2),
    "trolley": Scenario(TROLLEY, {0: outputs(p=1), 30: outputs(p=-3)}, load=0.05),
    "mixer": Scenario(MIXER, {0: outputs(y1=1), 20: outputs(y1=4), 40: at(x1=0.5)}, load=0.02),
    "forecast": noisy(HOUSE, {0: outputs(room=21)}, v=FROST),
    "lqr-spring": Scenario({"plant": SPRING}, {0: at(x1=1)}, tuned(terminal="lqr")),
    "lqr-pendulum": Scenario(
        {"plant": PENDULUM, "limits": {"u_min": -5, "u_max": 5}},
        {0: at(x1=0.2)},
        tuned(terminal="lqr", lookahead=30),
    ),
    "robust": Scenario(
        {"plant": CART, "limits": CART_LIMITS, "robust": {"G": [[0], [1]], "w_max": [0.02]}},
        {0: at(p=3)},
        load=0.015,
    ),
    "ramp": noisy(OVEN, {0: outputs(y=40) | {"ramp": {"y": 0.1}}}),
    "ramp-turned": noisy(
        LAB, {k: outputs(T1=T, T2=28) | {"ramp": {"T1": 0.08}} for k, T in [(0, 45), (30, 26)]}
    ),
    "zone": noisy(OVEN, {0: outputs(y=zone(35, 45)), 35: outputs(y=zone(high=30))}, load=2),
    "zone-level": noisy(LEVEL, {0: outputs(y=zone(48, 52))}, load=4),
    "zone-trolley": Scenario(TROLLEY, {0: outputs(p=zone(0.5, 1))}),
    "zone-beside-a-value": noisy(LAB, {0: outputs(T1=40, T2=zone(26, 30))}),
    "zone-ramped": noisy(OVEN, {0: outputs(y=zone(35, 45)) | {"ramp": {"y": 0.1}}}),
    "prices": noisy(FURNACE, {0: PRICED}, load=-0.5),
    "prices-zone": noisy(HOUSE, {0: outputs(room=zone(19, 23)) | {"prices": {"heat": 1}}}, v=FROST),
    "prices-alone": Scenario(MIXER, {0: {"prices": {"y1": -1, "u2": 0.5}}}),
    "path": noisy(FURNACE, {0: PROFILE}),
    "path-too-fast": Scenario(
        TROLLEY, {2: path([0, 1, 2, 6], y={"p": [0, 0, 1.5, 3]}), 45: outputs(p=0)}
    ),
    "path-equality": Scenario(
        {"plant": CART, "limits": CART_LIMITS},
        {0: path([0, 1, 5], x={"p": [0, 0, 1]}) | {"start": 4}},
        tuned(kind="mpct", delay=1),
    ),
    "nonlinear-ball": Scenario("ball-nonlinear", TOUR),
    "nonlinear-arm": Scenario(ARM, {0: at(angle=0.7), 30: at(angle=-1.4)}),
    "nonlinear-arm-equality": Scenario(
        ARM, {0: at(angle=0.5)}, tuned(terminal="equality", N=12, delay=1), lost=(6,)
    ),
    "nonlinear-tanks": Scenario(
        TANKS, {0: outputs(lower=1.5), 30: outputs(lower=3)}, v={15: [0.005]}
    ),
    "nonlinear-filtered": Scenario(TANKS | FILTERED, {0: outputs(lower=1.4)}, load=0.003),
    "nonlinear-ramp": Scenario(TANKS, {0: outputs(lower=1.5) | {"ramp": {"lower": 0.008}}}),
    "linearised": Scenario(TANKS | FILTERED, {0: outputs(lower=1.1)}, tuned(nonlinear=False)),
}
SCENARIOS = {
    name: replace(scenario, changes=defaults_0_2(scenario.changes))
    for name, scenario in _SCENARIOS.items()
}

# Configs whose chosen tuning is pinned.
CHOSEN = {
    "furnace": FURNACE,
    "lab": LAB,
    "servo": SERVO,
    "oven": OVEN,
    "level": LEVEL,
    "inverse-response": INVERSE,
    "house": HOUSE,
    "trolley": TROLLEY,
    "mixer": MIXER,
    "tanks": TANKS | FILTERED,
    "arm": ARM,
    "crippled-by-the-equality": example("heater"),
}
