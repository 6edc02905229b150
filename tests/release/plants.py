"""Plants for the pinned loops. They share no code with a release, so they never change."""

import math
from collections import deque

import numpy as np
from scipy import linalg, signal

_FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "exp", "sqrt", "tanh")}


class Plant:
    """About the model of a config, with its delay and with noisy sensors."""

    def __init__(self, tables, load=0.0, bias=0.0, noise=0.0):
        plant, self._sensors = tables["plant"], tables.get("estimator")
        kind = (
            Channels if "channels" in plant else Equations if "derivatives" in plant else Matrices
        )
        self._model = kind(plant)
        if kind is Channels:
            self._sensors = self._sensors or {}
        self.x, self.u_op = self._model.x_op.copy(), self._model.u_op
        self._v = [np.zeros(len(plant.get("measured", ()))) + plant.get("v_op", 0)]
        self._in_flight = deque([self.u_op] * tables["controller"].get("delay", 0))
        self._load, self._bias, self._std = load, bias, noise
        self._noise = np.random.RandomState(0)  # NumPy promises never to change this stream

    def expect(self, v):
        self._v = list(np.atleast_2d(v))

    def measure(self):
        if self._sensors is None:
            return {"x": self.x.tolist()}
        C = self._sensors.get("C")
        y = (self._model.outputs(self.x) if C is None else np.array(C) @ self.x) + self._bias
        std = self._sensors.get("measurement_std", self._std)
        return {"y": (y + self._noise.standard_normal(len(y)) * std).tolist()}

    def advance(self, u):
        self._in_flight.append(np.array(u))
        self.x = self._model.next(self.x, self._in_flight.popleft() + self._load, self._v[0])
        self._v = self._v[1:] or self._v


class Matrices:
    def __init__(self, plant):
        self._A = np.array(plant["A"], float)
        n = len(self._A)
        self._B = np.array(plant["B"], float).reshape(n, -1)
        if plant.get("continuous"):
            self._A, self._B, *_ = signal.cont2discrete((self._A, self._B, 0, 0), plant["dt"])
        self.x_op = np.zeros(n) + plant.get("x_op", 0)
        self.u_op = np.zeros(self._B.shape[1]) + plant.get("u_op", 0)
        self._plant = plant

    def outputs(self, x):
        if "C" in self._plant:
            return np.array(self._plant["C"]) @ x
        return x[[self._plant["states"].index(name) for name in self._plant["outputs"]]]

    def next(self, x, u, v):
        return self.x_op + self._A @ (x - self.x_op) + self._B @ (u - self.u_op)


class Channels:
    """Dead times are rounded to whole samples."""

    def __init__(self, plant):
        self._plant, channels = plant, plant["channels"]
        drivers = plant["inputs"] + plant.get("measured", [])
        parts = [_sampled(channel, plant["dt"]) for channel in channels]
        self._A, self._B, C = (linalg.block_diag(*(p[i] for p in parts)) for i in range(3))
        self._C = np.array([[c["output"] == y for c in channels] for y in plant["outputs"]]) @ C
        self._taps = [
            (round(c.get("dead_time", 0) / plant["dt"]), drivers.index(c["input"]))
            for c in channels
        ]
        self._past = [np.zeros(len(drivers))] * (1 + max(self._taps)[0])
        self.x_op = np.zeros(len(self._A))
        self.u_op = np.zeros(len(plant["inputs"])) + plant.get("u_op", 0)

    def outputs(self, x):
        return self._C @ x + self._plant.get("y_op", 0)

    def next(self, x, u, v):
        self._past = [np.r_[u - self.u_op, v - self._plant.get("v_op", 0)], *self._past[:-1]]
        return self._A @ x + self._B @ [self._past[age][driver] for age, driver in self._taps]


def _sampled(channel, dt):
    den = [1, 0] if channel.get("integrator") else [1]
    for lag in channel.get("lags", []):
        den = np.polymul(den, [lag, 1])
    num = channel["gain"] * np.array([*channel.get("leads", []), 1])
    return signal.cont2discrete(signal.tf2ss(num, den), dt)


class Equations:
    """One step of RK4 to a sample. `x_op` and `u_op` must be an equilibrium."""

    def __init__(self, plant):
        self._plant, self._states = plant, list(plant["derivatives"])
        self.x_op = np.zeros(len(self._states)) + plant.get("x_op", 0)
        self.u_op = np.zeros(len(plant["inputs"])) + plant.get("u_op", 0)

    def outputs(self, x):
        return x[[self._states.index(name) for name in self._plant["outputs"]]]

    def _rates(self, x, u, v):
        names = self._states + self._plant["inputs"] + self._plant.get("measured", [])
        values = _FUNCTIONS | dict(zip(names, [*x, *u, *v], strict=True))
        for name, expression in self._plant.get("definitions", {}).items():
            values[name] = eval(str(expression), values)
        return np.array([eval(rate, values) for rate in self._plant["derivatives"].values()])

    def next(self, x, u, v):
        dt = self._plant["dt"]
        a = self._rates(x, u, v)
        b = self._rates(x + dt / 2 * a, u, v)
        c = self._rates(x + dt / 2 * b, u, v)
        return x + dt / 6 * (a + 2 * b + 2 * c + self._rates(x + dt * c, u, v))
