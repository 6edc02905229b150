"""A time-varying Kalman filter over the plant's state and the constant disturbances."""

from typing import Any

import numpy as np

from mpctrack.control.compiled import FARTHEST
from mpctrack.model.arrays import Array
from mpctrack.model.filter import FilterModel, Prior


class KalmanFilter:
    """Takes windows as deviations, and measurements as they come, both in the user's units."""

    def __init__(self, model: FilterModel, prior: Prior) -> None:
        self._model, self._prior = model, prior
        self._reach = FARTHEST * np.maximum(np.linalg.norm(model.C, axis=1), 1e-8) * model.y_unit
        self.reset(np.zeros(model.B.shape[1]))

    @property
    def estimate(self) -> Array:
        """The state's deviation, and then the disturbances."""
        return self._model.unit * self._mean

    def reset(self, window: Array) -> None:
        self._mean, self._covariance = self._prior.resting @ window, self._prior.covariance.copy()

    def lose_track(self) -> None:
        """Forget the state, but not the disturbances: the plant ran on unknown inputs."""
        spans = self._model.spans
        n = len(spans)
        self._covariance[:n] = self._covariance[:, :n] = 0.0
        self._covariance[:n, :n] = np.diag(
            np.maximum(self._prior.covariance.diagonal()[:n], spans**2)
        )

    def predict(self, window: Array) -> None:
        model = self._model
        self._mean = model.A @ self._mean + model.B @ window
        self._covariance = model.A @ self._covariance @ model.A.T + np.diag(model.process)
        # An unstable plant that goes unmeasured for long would overflow.
        if max(np.abs(self._mean).max(), np.sqrt(self._covariance.max())) > FARTHEST:
            self.reset(0 * window)

    def correct(self, y: Array, window: Array) -> bool:
        """Use the entries that are not NaN. Use none, and return False, if any is absurd."""
        model = self._model
        deviation = y - model.y_op
        if np.any(np.abs(deviation) > self._reach):
            return False
        # One at a time, which needs no inverse, and in Joseph's form, which keeps the
        # covariance positive when a wide prior meets a precise sensor.
        for c, measured in zip(model.C, deviation / model.y_unit - model.D @ window, strict=True):
            if not np.isnan(measured):
                spread = self._covariance @ c
                gain = spread / (max(c @ spread, 0.0) + 1)
                self._mean = self._mean + gain * (measured - c @ self._mean)
                half = self._covariance - gain[:, None] * spread
                self._covariance = half - (half @ c - gain)[:, None] * gain
        self._covariance = (self._covariance + self._covariance.T) / 2
        return True

    def memory(self) -> dict[str, Any]:
        """In the user's units, since internal ones change with the weights."""
        unit = self._model.unit
        return {
            "mean": (self._mean * unit).tolist(),
            "covariance": (self._covariance * np.outer(unit, unit)).tolist(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        unit = self._model.unit
        if len(memory["mean"]) == len(unit):
            self._mean = np.array(memory["mean"]) / unit
            self._covariance = np.array(memory["covariance"]) / np.outer(unit, unit)
