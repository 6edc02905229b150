"""What a model leaves unexplained, as a stationary ARMA process.

Drift and slow disturbances make neighbouring errors alike, so a log holds less evidence than its
length suggests. Whitening by this model puts that right.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from mpctrack.identify.regression import span
from mpctrack.model.arrays import Array

_ORDERS = ((1, 0), (1, 1), (2, 1))  # autoregressive, moving average


class Noise:
    """a(q) error = c(q) white noise, over `count` observations."""

    def __init__(self, count: int, a: Sequence[float] = (1,), c: Sequence[float] = (1,)) -> None:
        self.count, self.order = count, max(len(a), len(c)) - 1
        self._a, self._c = np.zeros((2, self.order + 1))
        self._a[: len(a)], self._c[: len(c)] = a, c
        # Colour that is missed makes gains look surer than they are, so it is cheap to claim.
        self.price = 3 * (len(a) + len(c) - 2)
        self.log_determinant, self.white_gain = 0.0, 1.0
        if self.order:
            self._allow_for_the_past()

    def _allow_for_the_past(self) -> None:
        """The filter starts from a random state, which adds a low rank to the covariance."""
        n, a, c = self.order, self._a, self._c
        F, g = np.eye(n, k=1), c[1:] - a[1:]
        F[:, 0] -= a[1:]
        P = np.linalg.solve(np.eye(n * n) - np.kron(F, F), np.kron(g, g)).reshape(n, n)
        variances, directions = np.linalg.eigh(P)
        states = (directions * np.sqrt(np.abs(variances))).T
        pulse = np.zeros((n + 1, self.count))
        pulse[n, 0] = 1
        # A trace of input keeps the decay out of subnormal numbers, which are slow.
        responses = lfilter(a, c, pulse + 1e-100, zi=np.vstack([states, np.zeros(n)]))[0]
        self._past, _ = span(responses[:n])
        mixing, sizes, _ = np.linalg.svd(self._past @ responses[:n].T, full_matrices=False)
        self._past = mixing.T @ self._past
        self._shrink = 1 - 1 / np.sqrt(1 + sizes**2)
        self.log_determinant = float(np.log1p(sizes**2).sum())
        self.white_gain = float(responses[n] @ responses[n])

    @cached_property
    def drift(self) -> float:
        """From 0 to 1: how nearly its memory lasts a thirtieth of the log."""
        slowest = np.abs(np.roots(self._a)).max(initial=0)
        return min(1.0, 30 / (self.count * (1 - float(slowest)))) ** 2 if self.order else 0.0

    @property
    def caution(self) -> float:
        """Widens an interval, since a log holds too few swings of a drift to know its size."""
        return 1 + 0.3 * self.drift

    def whiten(self, rows: Array) -> Array:
        if not self.order:
            return rows
        rows = lfilter(self._a, self._c, rows)
        return np.asarray(rows - (rows @ self._past.T * self._shrink) @ self._past)

    def deviance(self, squares: float, floor: float) -> float:
        """-2 log likelihood. `floor` is a white noise below which no detail counts."""
        variance = squares / self.count + floor**2 * self.white_gain
        return self.count * math.log(variance) + self.log_determinant


def estimate_noise(residual: Array, sensitivities: Array, floor: float) -> Noise:
    """By restricted likelihood, since a fit absorbs some noise along its `sensitivities`."""
    count = len(residual)
    rows = np.vstack([span(sensitivities)[0], residual])
    fitted = len(rows) - 1
    reach = math.atanh(1 - 0.5 / count)  # a slower drift looks the same

    def model(x: Array, poles: int) -> Noise:
        r = np.tanh(x)  # partial correlations, so that the process is stationary
        a = [1, -r[0]] if poles == 1 else [1, -r[0] * (1 - r[1]), -r[1]]
        return Noise(count, a, [1, *-r[poles:]])

    def criterion(noise: Noise) -> float:
        white = noise.whiten(rows)
        pivots = np.linalg.cholesky(white @ white.T + 1e-14 * np.diag((white**2).sum(1) + 1e-200))
        pivots = np.diag(pivots) ** 2
        variance = pivots[-1] / count + floor**2 * noise.white_gain
        volume = np.log(pivots[:-1]).sum() + noise.log_determinant
        return float((count - fitted) * math.log(variance) + volume)

    best = Noise(count)
    least = criterion(best)
    alike = residual[1:] @ residual[:-1] / (residual @ residual + count * floor**2)
    x = np.array([math.atanh(alike)])
    for poles, zeros in _ORDERS if count > 3 * fitted + 10 else ():
        starts = [np.insert(x, 1, 0) if zeros else x]  # the simpler model before it
        if (poles, zeros) == (1, 1):  # a slow process beneath white noise
            starts += [np.array([p, p - gap]) for p in (1, 2, 3) for gap in (0.2, 0.6, 1.5)]
        result = minimize(  # type: ignore[call-overload]
            lambda x, poles: criterion(model(x, poles)),
            np.clip(min(starts, key=lambda x: criterion(model(x, poles))), -reach, reach),
            args=(poles,),
            method="L-BFGS-B",
            bounds=[(-reach, reach)] * (poles + zeros),
            options={"maxfun": 60, "eps": 1e-5, "ftol": 1e-6, "gtol": 0.05},
        )
        x = result.x
        noise = model(x, poles)
        if (score := result.fun + noise.price) < least:
            best, least = noise, score
        elif zeros and not best.order:
            break
    return best
