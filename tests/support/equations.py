"""Plants as equations, from the literature. Rates are per second."""

import math
from copy import deepcopy

_IN_MATH = "sqrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh atanh erf"
# Every function and rule of the grammar, with what it means at h.
EXPRESSIONS = {
    **{f"{name}(h)": getattr(math, name) for name in _IN_MATH.split()},
    "acosh(1 + h) * ln(h)": lambda h: math.acosh(1 + h) * math.log(h),
    "atan2(h, -2) + hypot (h, 3)": lambda h: math.atan2(h, -2) + math.hypot(h, 3),
    "abs(h - 1) * sign(-h)": lambda h: h - 1,
    "min(3, h, 2) - max(-h, -1)": lambda h: 2 * h,
    "-h^2": lambda h: -(h**2),
    "2^-h^2 * 3": lambda h: 2 ** -(h**2) * 3,
    "h ** 1.5 + pow(h, h) + h^-3": lambda h: h**1.5 + h**h + h**-3,
    "1 - h - 1 / h / 2 * pi": lambda h: 1 - h - 1 / h / 2 * math.pi,
    "+.5e1 * -(h\n - - 1.)": lambda h: -5 * (h + 1),
}


def varied(document, **tables):
    """A copy with some keys of some tables changed. None removes a key."""
    copy = deepcopy(document)
    for table, keys in tables.items():
        merged = copy.get(table, {}) | keys
        copy[table] = {key: value for key, value in merged.items() if value is not None}
    return copy


# The exothermic stirred reactor of Henson and Seborg, at its unstable point.
REACTOR = {
    "plant": {
        "dt": 3,
        "states": ["Ca", "T"],
        "inputs": ["Tc"],
        "measured": ["Tf"],
        "x_op": [0.5, 350],
        "u_op": [300],
        "v_op": [350],
        "trim": ["T"],
        "definitions": {"rate": "7.2e10 * exp(-8750 / T) * Ca"},
        "derivatives": {
            "Ca": "(1 - Ca - rate) / 60",
            "T": "(Tf - T + 5e4 / 239 * rate + 5e4 / 23900 * (Tc - T)) / 60",
        },
    },
    "limits": {"x_min": [0, 300], "x_max": [1, 400], "u_min": 250, "u_max": 350},
    "controller": {"N": 10, "Q": [100, 1], "R": 0.01},
}


def reactor_rates(x, Tc, Tf, functions):
    """The same by hand, with `math` or CasADi."""
    rate = 7.2e10 * functions.exp(-8750 / x[1]) * x[0]
    heat = Tf - x[1] + 5e4 / 239 * rate + 5e4 / 23900 * (Tc - x[1])
    return [(1 - x[0] - rate) / 60, heat / 60]


# Johansson's four tanks, with the valves set for an inverse response. Levels are in cm.
FOUR_TANKS = {
    "plant": {
        "dt": 5,
        "states": ["h1", "h2", "h3", "h4"],
        "inputs": ["p1", "p2"],
        "outputs": ["h1", "h2"],
        "x_op": [12.6, 13, 4.8, 4.9],
        "u_op": [3.15, 3.15],
        "definitions": {
            **{f"q{i}": f"{a} * sqrt(2 * g * h{i})" for i, a in enumerate([0.071, 0.057] * 2, 1)},
            "g": 981,
        },
        "derivatives": {
            "h1": "(q3 - q1 + 0.43 * 3.14 * p1) / 28",
            "h2": "(q4 - q2 + 0.34 * 3.29 * p2) / 32",
            "h3": "(0.66 * 3.29 * p2 - q3) / 28",
            "h4": "(0.57 * 3.14 * p1 - q4) / 32",
        },
    },
    "limits": {"x_min": 0.2, "x_max": 20, "u_min": 0, "u_max": 10},
}

# Van de Vusse's reactor: the yield Cb has a peak of 1.2660 at a feed of 77.5 per hour.
VAN_DE_VUSSE = {
    "plant": {
        "dt": 7.2,
        "states": ["Ca", "Cb"],
        "inputs": ["F"],
        "outputs": ["Cb"],
        "x_op": [3, 1.117],
        "u_op": [34.3],
        "derivatives": {
            "Ca": "(F * (10 - Ca) - 50 * Ca - 10 * Ca^2) / 3600",
            "Cb": "(50 * Ca - (100 + F) * Cb) / 3600",
        },
    },
    "limits": {"u_min": 1, "u_max": 200},
}

# A pole on a cart, upright.
CART_POLE = {
    "plant": {
        "dt": 0.05,
        "states": ["p", "v", "angle", "spin"],
        "inputs": ["force"],
        "definitions": {
            "push": "(force + 0.05 * spin^2 * sin(angle)) / 1.1",
            "tip": "(9.81 * sin(angle) - cos(angle) * push) / (0.5 * (4/3 - cos(angle)^2 / 11))",
        },
        "derivatives": {
            "p": "v",
            "v": "push - tip * cos(angle) / 22",
            "angle": "spin",
            "spin": "tip",
        },
    },
    "limits": {"x_min": [-2.4, None, None, None], "x_max": [2.4, None, None, None]}
    | {"u_min": -10, "u_max": 10},
    "controller": {"N": 20, "Q": [10, 1, 10, 1], "R": 0.1},
}

# With Gymnasium's masses and length.
GYMNASIUM_CART_POLE = {
    "plant": {
        "dt": 0.05,
        "inputs": ["force"],
        "outputs": ["p"],
        "definitions": {
            "shove": "(force + 0.05 * spin^2 * sin(tilt)) / 1.1",
            "fall": "(9.8 * sin(tilt) - cos(tilt) * shove) / (2/3 - cos(tilt)^2 / 22)",
        },
        "derivatives": {
            "p": "v",
            "v": "shove - fall * cos(tilt) / 22",
            "tilt": "spin",
            "spin": "fall",
        },
    },
    "limits": {"u_min": -10, "u_max": 10, "y_min": -2.4, "y_max": 2.4},
}

# Neutralisation, in which the gain from the base to pH changes a hundredfold.
NEUTRALISER = {
    "plant": {
        "dt": 2,
        "states": ["excess"],
        "inputs": ["base"],
        "outputs": ["pH"],
        "measured": ["acid"],
        "u_op": [1],
        "v_op": [1],
        "definitions": {"pH": "7 + asinh(excess / 2e-5) / log(10)"},
        "derivatives": {"excess": "(0.01 * (base - acid) - (10 + base + acid) * excess) / 500"},
    },
    "limits": {"u_min": 0, "u_max": 3},
    "controller": {"Qy": 1, "Rdu": 10},
}

# A ball that hangs under a magnet, whose current follows 1,000 times as fast as the samples come.
MAGNET = {
    "plant": {
        "dt": 0.01,
        "states": ["gap", "speed", "current"],
        "inputs": ["volts"],
        "x_op": [0.01, 0, 1],
        "u_op": [10],
        "trim": ["gap"],
        "derivatives": {
            "gap": "speed",
            "speed": "9.81 - 6.5e-4 * (current / gap)^2",
            "current": "(volts - 10 * current) / 1e-4",
        },
    },
    "limits": {"x_min": [0.003, None, None], "x_max": [0.02, None, None], "u_min": 0, "u_max": 30},
    "controller": {"N": 10, "Q": [1e6, 100, 0], "R": 0.01},
}

# A drone in a plane, with drag. Only its position is an output.
DRONE = {
    "plant": {
        "dt": 0.05,
        "inputs": ["left", "right"],
        "outputs": ["x", "z"],
        "u_op": 2,
        "definitions": {"lift": "2 * (left + right)", "drag": "0.1 * sqrt(vx^2 + vz^2)"},
        "derivatives": {
            "x": "vx",
            "z": "vz",
            "tilt": "spin",
            "vx": "-lift * sin(tilt) - drag * vx",
            "vz": "lift * cos(tilt) - 9.81 - drag * vz",
            "spin": "25 * (left - right)",
        },
    },
    "limits": {"u_min": 0, "u_max": 5},
    "controller": {"N": 20, "Qy": 1, "R": 1},
}

TANK = {
    "plant": {
        "dt": 1,
        "states": ["h"],
        "inputs": ["q"],
        "x_op": [1],
        "u_op": [0.5],
        "derivatives": {"h": "(q - 0.5 * sqrt(h)) / 5"},
    },
    "limits": {"u_min": 0, "u_max": 1},
    "controller": {"N": 10, "Q": 1, "R": 0.1},
}

# A wheeled robot. At rest, no input moves it sideways.
UNICYCLE = {
    "plant": {
        "dt": 0.1,
        "inputs": ["speed", "turn"],
        "derivatives": {
            "x": "speed * cos(heading)",
            "y": "speed * sin(heading)",
            "heading": "turn",
        },
    },
    "limits": {"u_min": -1, "u_max": 1},
}

# A culture that is fed and never drained, with Haldane's kinetics. It has no steady state of use.
FED_BATCH = {
    "plant": {
        "dt": 1,
        "inputs": ["feed"],
        "x_op": [1, 0.5, 120],
        "u_op": [0.05],
        "definitions": {"growth": "0.02 * S / (0.05 + S + S^2 / 5)"},
        "derivatives": {
            "X": "(growth - feed / V) * X",
            "S": "feed / V * (200 - S) - 2 * growth * X",
            "V": "feed",
        },
    },
    "limits": {"x_min": 0, "u_min": 0, "u_max": 0.2},
}

# A quadrotor of 1 kg, in Euler angles.
QUADROTOR = {
    "plant": {
        "dt": 0.05,
        "inputs": ["f1", "f2", "f3", "f4"],
        "u_op": 9.81 / 4,
        "definitions": {"lift": "f1 + f2 + f3 + f4", "turn": "q * sin(roll) + r * cos(roll)"},
        "derivatives": {
            "x": "vx",
            "y": "vy",
            "z": "vz",
            "vx": "lift * (cos(roll) * sin(pitch) * cos(yaw) + sin(roll) * sin(yaw)) - vx / 10",
            "vy": "lift * (cos(roll) * sin(pitch) * sin(yaw) - sin(roll) * cos(yaw)) - vy / 10",
            "vz": "lift * cos(roll) * cos(pitch) - 9.81 - vz / 10",
            "roll": "p + turn * tan(pitch)",
            "pitch": "q * cos(roll) - r * sin(roll)",
            "yaw": "turn / cos(pitch)",
            "p": "(0.17 * (f2 - f4) - 0.008 * q * r) / 0.01",
            "q": "(0.17 * (f3 - f1) + 0.01 * p * r) / 0.012",
            "r": "(0.016 * (f1 - f2 + f3 - f4) - 0.002 * p * q) / 0.02",
        },
    },
    "limits": {
        "x_min": [None] * 6 + [-0.6, -0.6] + [None] * 4,
        "x_max": [None] * 6 + [0.6, 0.6] + [None] * 4,
        "u_min": 0,
        "u_max": 5,
    },
    "controller": {"N": 20, "Q": [10, 10, 10, 1, 1, 1, 1, 1, 5, 0.1, 0.1, 0.1], "R": 0.5},
}
