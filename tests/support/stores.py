"""A room, a water tower and a battery on a tariff, and the least bill of each by SciPy."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import mpctrack


class Store(NamedTuple):
    """s(k+1) = a s + b @ u + e v, for 0 <= u <= most. The lists are for one day."""

    dt: float
    a: float
    b: np.ndarray
    e: float
    most: np.ndarray
    signs: np.ndarray  # of each input's price
    start: float
    low: np.ndarray
    high: np.ndarray
    v: np.ndarray
    price: np.ndarray
    fixed: float = 0.0  # what is bought besides, in each sample

    @property
    def inputs(self):
        return ["in", "out"][: len(self.b)]

    def config(self, hold=None):
        """With `hold` in samples, the inputs are on or off."""
        plant = {"dt": self.dt, "A": self.a, "B": [self.b], "inputs": self.inputs}
        plant |= {"states": ["s"], "outputs": ["s"], "x_op": self.start * (self.a == 1)}
        plant |= {"Bv": self.e, "measured": ["v"]} if self.e else {}
        if self.a == 1 and self.e:
            plant |= {"v_op": self.v.mean(), "u_op": -self.e * self.v.mean() / self.b}
        limits = {"u_min": 0, "u_max": self.most}
        if hold:
            limits["levels"] = {
                u: [0, most] for u, most in zip(self.inputs, self.most, strict=True)
            }
            limits["min_hold"] = dict.fromkeys(self.inputs, hold * self.dt)
        return {"plant": plant, "limits": limits}

    def reference(self, kind="periodic", days=1):
        zone = {"min": np.tile(self.low, days), "max": np.tile(self.high, days)}
        prices = np.outer(self.signs, np.tile(self.price, days))
        return {
            "kind": kind,
            "y": {"s": zone},
            "prices": dict(zip(self.inputs, prices, strict=True)),
        }

    def forecast(self, k, factor=1.0):
        """A day of it. The present value is right."""
        later = np.roll(self.v, -k - 1)
        return np.append(later[-1], factor * later)[:, None] if self.e else None

    def run(self, controller, samples, factor=1.0, first=0, s=None):
        s, states, moves = self.start if s is None else s, [], []
        for k in range(first, first + samples):
            moves.append(controller.step([s], v=self.forecast(k, factor), k=k))
            s = self.a * s + self.b @ moves[-1].u + self.e * self.v[k % len(self.v)]
            states.append(s)
        return np.array(states), moves

    def bill(self, moves):
        bought = np.array([move.u for move in moves]) @ self.signs + self.fixed
        return bought @ np.resize(self.price, len(moves)) * self.dt / 3600

    def outside(self, states):
        low, high = (np.resize(np.roll(end, -1), len(states)) for end in (self.low, self.high))
        return max(0.0, (low - states).max(), (states - high).max())

    def least_bill(self, samples, end, hold=None, seconds=20):
        """Ending with at least so much in store. With `hold`, a bound from below on it."""
        T, m, eye = samples, len(self.b), sparse.eye_array(samples, format="csr")
        ahead = self.e * np.resize(self.v, T) + self.a * self.start * (np.arange(T) == 0)
        moves = [-gain * eye for gain in self.b * self.most]
        rows = [
            LinearConstraint(
                sparse.hstack([eye - self.a * sparse.eye_array(T, k=-1), *moves]), ahead, ahead
            )
        ]
        for i, j in np.ndindex(m, (hold or 1) - 1):  # a switch at k still holds at k + j + 1
            switch = eye - sparse.eye_array(T, k=-1) - sparse.eye_array(T, k=j + 1)
            held = sparse.hstack([switch * (column == i + 1) for column in range(m + 1)], "csr")
            rows.append(LinearConstraint(held[: T - j - 1], -1, 0))
        low, high = (np.resize(np.roll(each, -1), T) for each in (self.low, self.high))
        low[-1] = np.clip(end, low[-1], high[-1])
        price = np.resize(self.price, T) * self.dt / 3600
        found = milp(
            np.append(np.zeros(T), np.outer(self.signs * self.most, price)),
            constraints=rows,
            bounds=Bounds(np.append(low, np.zeros(m * T)), np.append(high, np.ones(m * T))),
            integrality=np.arange((m + 1) * T) >= (T if hold else np.inf),
            options={"time_limit": seconds, "mip_rel_gap": 2e-3},
        )
        return (found.mip_dual_bound if hold else found.fun) + self.fixed * price.sum()


def store(name, dt=900.0):
    hours = np.arange(0, 24, dt / 3600)
    price = np.select([hours < 7, (hours >= 17) & (hours < 21)], [0.12, 0.45], 0.26)
    price, ones, day = price + 0.02 * np.sin(hours), np.ones(len(hours)), 2 * np.pi / 24
    if name == "room":
        a, low = np.exp(-dt / 72000), np.where((hours >= 6.5) & (hours < 22), 20.0, 17.0)
        own = (
            a,
            [8 * (1 - a)],
            1 - a,
            [4],
            [1],
            19,
            low,
            23 * ones,
            3 + 5 * np.sin(day * (hours - 9)),
        )
    elif name == "tower":
        demand = 40 + 25 * np.sin(day * (hours - 8)) + 10 * np.sin(2 * day * hours)
        own = 1, [dt / 360000], -dt / 360000, [100], [1], 3, 2 * ones, 6 * ones, demand
    else:
        gains = np.array([0.95, -1 / 0.95]) * dt / 3600
        own = 1, gains, 0, [3, 3], [1, -1], 5, ones, 9 * ones, 0 * ones
    values = (np.array(each, float) if np.ndim(each) else each for each in own)
    return Store(dt, *values, price, fixed=2.0 * (name == "battery"))  # a house's own load, in kW


def on_tariff(plant, hold=None, **reference):
    controller = mpctrack.Controller(plant.config(hold))
    assert controller.set_reference(plant.reference(**reference)).admissible
    return controller
