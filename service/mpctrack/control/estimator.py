"""A time-varying Kalman filter over the state and the constant disturbances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpctrack.control.compiled import FARTHEST
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Config
from mpctrack.model.system import System, observed_pair

_DEFAULT_NOISE = 1e-3  # spans per sample, for the state and for the effect of a disturbance


@dataclass(frozen=True, eq=False)
class FilterModel:
    """Over s = (x, d) in internal units: s' = A s + B u + noise, and y = C s + unit noise."""

    A: Array
    B: Array
    C: Array
    process: Array  # variances
    prior: Array  # variances
    unit: Array  # of s
    y_op: Array
    y_unit: Array


def filter_model(config: Config, system: System) -> FilterModel:
    sensors, (n, q) = config.sensors, system.Bd.shape
    assert sensors is not None

    def deviation(given: Array | None, unit: Array, default: Array) -> Array:
        return default if given is None else given / unit

    span, x_unit = system.state_span, system.unit[:n]
    process = deviation(sensors.process_std, x_unit, _DEFAULT_NOISE * span)
    drift = deviation(sensors.disturbance_std, system.disturbance_unit, np.full(q, _DEFAULT_NOISE))
    initial = deviation(sensors.initial_std, x_unit, span)
    A, C = observed_pair(config, system)
    return FilterModel(
        A=A,
        B=np.vstack([system.B, np.zeros((q, system.m))]),
        C=C,
        process=np.concatenate([process, drift]) ** 2,
        prior=np.concatenate([initial, np.maximum(drift, 0.1)]) ** 2,
        unit=np.concatenate([x_unit, system.disturbance_unit]),
        y_op=sensors.y_op,
        y_unit=sensors.measurement_std,
    )


class KalmanFilter:
    """Takes inputs and measurements, and gives the state, in the user's units."""

    def __init__(self, model: FilterModel, system: System) -> None:
        self._model, self._system = model, system
        self._reach = FARTHEST * np.maximum(np.linalg.norm(model.C, axis=1), 1e-8) * model.y_unit
        self.reset()

    @property
    def state(self) -> Array:
        system, n = self._system, self._system.n
        return system.origin[:n] + system.unit[:n] * self._mean[:n]

    @property
    def disturbance(self) -> Array:
        """In internal units."""
        return self._mean[self._system.n :]

    def reset(self) -> None:
        self._mean = np.zeros(len(self._model.A))
        self._covariance = np.diag(self._model.prior)

    def lose_track(self) -> None:
        """Forget the state, but not the disturbances: the plant ran on unknown inputs."""
        n = self._system.n
        self._covariance[:n] = self._covariance[:, :n] = 0.0
        widest = np.maximum(self._model.prior[:n], self._system.state_span**2)
        self._covariance[:n, :n] = np.diag(widest)

    def predict(self, u: Array) -> None:
        model, system = self._model, self._system
        deviation, unit = u - system.origin[system.n :], system.unit[system.n :]
        if np.any(np.abs(deviation) > FARTHEST * unit):
            self.lose_track()
            return
        self._mean = model.A @ self._mean + model.B @ (deviation / unit)
        self._covariance = model.A @ self._covariance @ model.A.T + np.diag(model.process)
        # An unstable plant that goes unmeasured for long would overflow.
        if max(np.abs(self._mean).max(), np.sqrt(self._covariance.max())) > FARTHEST:
            self.reset()

    def correct(self, y: Array) -> bool:
        """Use the entries that are not NaN. Use none, and return False, if any is absurd."""
        model = self._model
        deviation = y - model.y_op
        if np.any(np.abs(deviation) > self._reach):
            return False
        # One at a time, which needs no inverse, and in Joseph's form, which keeps the
        # covariance positive when a wide prior meets a precise sensor.
        for c, measured in zip(model.C, deviation / model.y_unit, strict=True):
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
