"""From measurements, past moves and measured disturbances to the parameters of a step."""

from typing import Any

import numpy as np

from mpctrack.control.compiled import FARTHEST
from mpctrack.control.design import Design
from mpctrack.control.estimator import KalmanFilter
from mpctrack.model.arrays import Array


class Observer:
    """Knows the plant's past. Values are in the user's units, as deviations unless they come from
    outside or go there."""

    def __init__(self, design: Design) -> None:
        plant, system = design.config.plant, design.system
        model, m = system.augmented.model, system.m
        self._plant, self._augmented, self._m, self._N = plant, system.augmented, m, system.tuning.N
        self._filter = None if design.filter is None else KalmanFilter(*design.filter)
        self._op = np.append(plant.u_op, plant.v_op)
        self._d_unit = system.disturbance_unit
        self._v_unit = self._d_unit[len(self._d_unit) - len(plant.v_op) :]
        self._farthest = FARTHEST * np.append(system.unit[system.n :], self._v_unit)
        self._taps = model.ages, model.sources
        self._history = np.zeros((model.depths.max() + 1, len(self._op)))  # a row for each age
        self._forecast = np.zeros((1, len(plant.v_op)))  # from now on; its last row is held
        self._state = np.zeros(len(system.A))  # augmented
        self._d = np.zeros(len(self._d_unit) - len(plant.v_op))

    @property
    def belief(self) -> Array:
        """The states, the outputs and the estimated disturbances."""
        plant, state = self._plant, self._state
        x, y = state[: len(plant.x_op)], state[self._augmented.outputs]
        return np.concatenate([plant.x_op + x, plant.y_op + y, self._d])

    def restart(self, u: Array, v: Array | None, under_way: bool) -> None:
        """The plant has had these sources for ever."""
        self._forecast = np.zeros((1, len(self._v_unit)))
        if v is not None:
            self.expect(v)
        self._history[:] = np.append(self._plausible(u)[0], self._forecast[0])
        if self._filter is not None:
            self._filter.reset(self._history[self._taps])
            if under_way:  # so `initial_std` says nothing of it
                self._filter.lose_track()

    def advance(self, u: Array) -> None:
        """One sample has passed, under this input."""
        self._history[0, : self._m], known = self._plausible(u)
        if self._filter is not None:
            self._filter.predict(self._history[self._taps]) if known else self._filter.lose_track()
        self._age()

    def skip(self, samples: int, u: Array) -> None:
        """So many have passed, and the input may have been anything, but most likely this."""
        unseen = max(samples - len(self._history), 0)
        self._forecast = self._forecast[min(unseen, len(self._forecast) - 1) :]
        for _ in range(samples - unseen):
            self._history[0, : self._m] = self._plausible(u)[0]
            self._age()

    def lose_track(self) -> None:
        if self._filter is not None:
            self._filter.lose_track()

    def expect(self, v: Array) -> bool:
        """Take rows of measured disturbances from now on. Take none, and return False, if any is
        absurd."""
        forecast = v / 2 - self._op[self._m :] / 2  # which cannot overflow
        if np.any(abs(forecast) > self._farthest[self._m :] / 2):
            return False
        self._forecast = 2 * forecast
        self._history[0, self._m :] = self._forecast[0]
        return True

    def observe(self, measured: list[float]) -> bool:
        """Returns whether the measurement could be used."""
        model, window = self._augmented.model, self._history[self._taps]
        usable = True
        if self._filter is not None:
            usable = self._filter.correct(np.array(measured), window)
        with np.errstate(all="ignore"):  # an absurd state overflows, and is then not solved for
            self._compose(measured, window, len(model.A))
        return usable

    def parameters(
        self, on_the_way: Array, state: Array, disturbance: Array, forecast: Array
    ) -> None:
        """Write those of the sample at which the next move acts, after the moves `on_the_way`.

        The state is in the user's units, and the others in internal ones.
        """
        plant, delay, s = self._augmented, len(on_the_way), self._state
        ahead = np.minimum(np.arange(delay + self._N + 1), len(self._forecast) - 1)
        v = self._forecast[ahead]
        with np.errstate(all="ignore"):
            for k, u in enumerate(on_the_way - self._plant.u_op):
                push = plant.Bd @ np.append(self._d, v[k]) + plant.Dv @ (v[k + 1] - v[k])
                s = plant.A @ s + plant.B @ u + push
            state[:] = plant.origin[: len(s)] + s
        disturbance[:] = np.append(self._d, v[-1]) / self._d_unit
        forecast[:] = ((v[delay:-1] - v[-1]) / self._v_unit).ravel()

    def memory(self) -> dict[str, Any]:
        return {
            "filter": None if self._filter is None else self._filter.memory(),
            "history": (self._history + self._op).tolist(),
            "forecast": (self._forecast + self._plant.v_op).tolist(),
        }

    def restore(self, memory: dict[str, Any], u: Array) -> None:
        """As far as it fits. Where it tells nothing of the past, the input was `u`."""
        if self._filter is not None and memory["filter"] is not None:
            self._filter.restore(memory["filter"])
        history = np.array(memory.get("history") or [np.append(u, self._plant.v_op)])
        if history.shape[1] != len(self._op):
            history = np.append(u, self._plant.v_op)[None]
        ages = np.minimum(np.arange(len(self._history)), len(history) - 1)
        self._history[:] = history[ages] - self._op
        forecast = np.array(memory.get("forecast") or [self._plant.v_op])
        if forecast.shape[1] == len(self._v_unit):
            self._forecast = forecast - self._plant.v_op

    def _compose(self, measured: list[float], window: Array, order: int) -> None:
        augmented, model = self._augmented, self._augmented.model
        if self._filter is None:
            x = measured - self._plant.x_op
        else:
            x, self._d = np.split(self._filter.estimate, [order])
        self._state[:order] = x
        self._state[augmented.outputs] = model.C @ x + model.D @ window + augmented.Cd @ self._d
        self._state[augmented.past] = window[len(model.depths) :]

    def _plausible(self, u: Array) -> tuple[Array, bool]:
        deviation = u - self._plant.u_op
        if np.all(abs(deviation) <= self._farthest[: self._m]):
            return deviation, True
        return np.zeros(self._m), False

    def _age(self) -> None:
        self._history[1:] = self._history[:-1]
        if len(self._forecast) > 1:
            self._forecast = self._forecast[1:]
        self._history[0, self._m :] = self._forecast[0]
