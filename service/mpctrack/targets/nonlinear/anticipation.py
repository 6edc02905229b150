"""Learns how the estimated disturbances vary with a planned motion, and so foresees them.

What a model leaves out, such as drag, changes as the plant moves. The estimator takes it for a
constant, and so always lags. Its innovations are regressed on the plan, by recursive least squares:
adaptive feedforward. The plan does not depend on the plant, so the loop's feedback stays as tuned.

A kick or a step of load can be fitted too, but foretells nothing. So a fit is used only as far as
the fit of a while ago has foretold the innovations since, and only within what it has seen.
"""

from collections import deque

import numpy as np
from scipy.signal import lfilter

from mpctrack.model.arrays import Array
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.solver import Sqp

_STILL = 1e-3  # spans: a signal that varies by less explains nothing
_BEYOND = 3.0  # times the largest regressor so far
_PRIOR = 1.0  # time constants of the estimator: the evidence that no dependence starts with


class Anticipation:
    """For a loop that is sent its state, whose disturbances are estimated by a first-order filter.

    The regressors are the plan's states and their changes, less the same after that filter. So they
    vanish wherever the plan stands still.
    """

    def __init__(self, model: Model, rows: Array, sqp: Sqp) -> None:
        sensors, system, n = model.config.sensors, model.system, len(model.config.plant.states)
        assert sensors is not None
        assert sensors.disturbance_std is not None
        assert sensors.process_std is not None
        ratio = float(np.mean(sensors.disturbance_std / sensors.process_std))
        self._gain = gain = (np.sqrt(ratio**4 + 4 * ratio**2) - ratio**2) / 2  # Kalman's, steady
        self._window, self._delay = sqp.problem.trajectory[:, :n], system.tuning.delay
        self._estimates = sqp.problem.shooting.givens.estimates[:n]
        self._foreseen = sqp.problem.shooting.foreseen[:-1, :n]

        signals = _signals(rows[:, :n])
        lags = lfilter([1, -1], [1, gain - 1], signals - signals[0], axis=0)
        sizes = np.sqrt(np.mean(lags**2, axis=0))
        self._scales = 1 / np.maximum(sizes, _STILL * np.tile(system.span[:n], 2))
        self.forget()

    def forget(self) -> None:
        count = len(self._scales) + 1  # the last stands for a disturbance that was there at first
        self._covariance = np.diag(np.append(np.full(count - 1, self._gain / _PRIOR), 1e6))
        self._coefficients = np.zeros((count, len(self._estimates)))
        self._pending: deque[Array] = deque()  # of the samples whose outcome is still to come
        self._fits = deque([self._coefficients], maxlen=int(1 / self._gain) + 1)
        self._squares = np.zeros((2, len(self._estimates)))  # of the innovations, and unforetold
        self._seen = np.zeros(count - 1)
        self._foreseen[:] = 0.0

    def update(self) -> None:
        """After the window has been written."""
        signals = _signals(self._window) * self._scales
        if not self._pending:
            self._filtered = np.append(signals[0], 0.0)
        elif len(self._pending) > self._delay:
            lag = np.append(self._pending.popleft(), 1.0) - self._filtered
            self._learn(lag, (self._estimates - self._last) / self._gain)
            self._filtered += self._gain * lag
        self._pending.append(signals[0])
        self._last: Array = self._estimates.copy()
        whole, left = self._squares
        skill = np.maximum(1 - np.divide(left, whole, np.ones(len(left)), where=whole > 0), 0.0)
        lags = np.clip(signals - self._filtered[:-1], -self._seen, self._seen)
        self._foreseen[:] = lags @ self._coefficients[:-1] * skill

    def _learn(self, regressors: Array, innovation: Array) -> None:
        squares = np.array([innovation, innovation - regressors[:-1] @ self._fits[0][:-1]]) ** 2
        self._squares += self._gain * (squares - self._squares)
        self._seen = np.maximum(self._seen, _BEYOND * abs(regressors[:-1]))
        spread = self._covariance @ regressors
        gain = spread / (1 + regressors @ spread)
        self._coefficients = self._coefficients + np.outer(
            gain, innovation - regressors @ self._coefficients
        )
        self._fits.append(self._coefficients)
        self._covariance -= np.outer(gain, spread)


def _signals(states: Array) -> Array:
    """For each step from one row to the next."""
    return np.hstack([states[:-1], np.diff(states, axis=0)])
