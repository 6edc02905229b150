"""The motion of a plant that a config states as differential equations."""

import math
import warnings
from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from plant_sim._expressions import Expression, Function
from plant_sim._plant import Array

_ACCURACY = 1e-9
_EULER_STEPS = 500


class Equations:
    """Its state is x, then the inputs of the last sample, then of the one before, and so on."""

    def __init__(self, model: Mapping[str, Any]) -> None:
        self.states = tuple(model.get("states", model["derivatives"]))
        self.inputs, self.measured, self.outputs = (
            tuple(model.get(key, ())) for key in ("inputs", "measured", "outputs")
        )
        tables = {name: _look_up(**table) for name, table in model.get("tables", {}).items()}
        defined = {
            name: Expression(text, tables) for name, text in model.get("definitions", {}).items()
        }
        order = TopologicalSorter({name: each.names for name, each in defined.items()})
        self._defined = [(name, defined[name]) for name in order.static_order() if name in defined]
        self._derivatives = [Expression(model["derivatives"][name], tables) for name in self.states]
        self._dt, self._n, m = float(model["dt"]), len(self.states), len(self.inputs)
        late = np.round(np.full(m, model.get("dead_time", 0), float) / self._dt).astype(int)
        self._taps = late * m + np.arange(m)

        x, u, self.v_op = (
            np.full(len(names), model.get(key, 0), float)
            for key, names in (
                ("x_op", self.states),
                ("u_op", self.inputs),
                ("v_op", self.measured),
            )
        )
        self.x_op, self.u_op = np.split(self._equilibrium(np.append(x, u), model), [self._n])
        self.rest = np.append(self.x_op, np.tile(self.u_op, late.max() + 1))

    def advance(self, state: Array, u: Array, v: Array | None = None) -> Array:
        from scipy.integrate import odeint  # slow to import, and the ball does without

        x, moves = state[: self._n], np.append(u, state[self._n :])

        def rates(x: Array, _: float = 0.0) -> Array:
            return self._values(x, moves[self._taps], v)[: self._n]

        least: Any = 1e-2 * _ACCURACY * np.where(self.x_op == 0, 1.0, abs(self.x_op))
        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(
                rates, x, [0, self._dt], rtol=_ACCURACY, atol=least, mxstep=2000, full_output=True
            )
            if report["tcur"][-1] >= self._dt:
                x = path[-1]
            else:  # a switch such as dry friction chatters, and no step is short enough for it
                for _ in range(_EULER_STEPS):
                    x = x + self._dt / _EULER_STEPS * rates(x)
        return np.append(x, moves[: -len(u)])

    def respond(self, state: Array, v: Array | None = None) -> Array:
        """The outputs. They see the input that acted over the last sample."""
        return self._values(state[: self._n], state[self._n :][self._taps], v)[self._n :]

    def _values(self, x: Array, u: Array, v: Array | None = None) -> Array:
        """The derivatives, and then the outputs."""
        given = np.concatenate([x, u, self.v_op if v is None else v]).tolist()
        names = self.states + self.inputs + self.measured
        scope = {"pi": math.pi} | dict(zip(names, given, strict=True))
        for name, expression in self._defined:
            scope[name] = expression.value(scope)
        rates = [expression.value(scope) for expression in self._derivatives]
        return np.array(rates + [scope[name] for name in self.outputs])

    def _equilibrium(self, guess: Array, model: Mapping[str, Any]) -> Array:
        """(x, u) near the guess, with the signals in `trim` held; with none, the inputs if they
        can be. Where the search fails, or ends where the inputs cannot hold the plant, as at
        the end of a batch, the plant starts from the guess."""
        n, trim = self._n, model.get("trim")
        wanted = self._values(guess[:n], guess[n:])
        wanted[:n], wanted[n:] = 0.0, model.get("y_op", wanted[n:])
        rows = np.array([True] * n + [name in (trim or ()) for name in self.outputs])
        for name, value in zip(self.outputs, wanted[n:], strict=True):
            if name in self.states and name in (trim or ()):
                guess[self.states.index(name)] = value
        for held in (self.inputs, ()) if trim is None else (trim,):
            free = np.array([name not in held for name in self.states + self.inputs])
            if (found := self._newton(guess, free, wanted, rows)) is not None:
                return found if self._is_stabilisable(found) else guess
        return guess

    def _is_stabilisable(self, point: Array) -> bool:
        """By Hautus's test, on central differences over a sample."""
        n, sizes = self._n, np.where(abs(point) < 1e-9, 1.0, abs(point))
        ahead, behind = (
            np.array([self._values(*np.split(point + by, [n]))[:n] for by in np.diag(step * sizes)])
            for step in (1e-6, -1e-6)
        )
        jacobian = np.nan_to_num((ahead - behind).T / 2e-6 * self._dt / sizes[:n, None])
        for pole in np.linalg.eigvals(jacobian[:, :n]):
            pencil = jacobian - pole * np.eye(*jacobian.shape)
            pencil /= np.maximum(np.linalg.norm(pencil, axis=1, keepdims=True), 1e-12)
            if pole.real > -1e-9 and np.linalg.matrix_rank(pencil, 1e-7) < n:
                return False
        return True

    def _newton(self, guess: Array, free: Any, wanted: Array, rows: Any) -> Array | None:
        point, sizes = guess, np.where(guess == 0, 1.0, abs(guess))

        def errors(at: Array) -> Array:
            return np.compress(rows, self._values(at[: self._n], at[self._n :]) - wanted)

        with np.errstate(all="ignore"):
            for _ in range(100):
                here = errors(point)
                jacobian = np.array([errors(point + by) - here for by in np.diag(1e-7 * sizes)]).T
                unit = np.maximum(abs(jacobian).sum(axis=1), 1e-300) / 1e-7
                if not np.isfinite(jacobian).all():
                    return None
                if abs(here / unit).max() < 1e-13:
                    return point
                inverse = np.linalg.pinv(jacobian * free / 1e-7 / unit[:, None]) / unit
                step = inverse @ here
                trials = (point - 0.5**halving * step * sizes for halving in range(30))
                length = np.linalg.norm(step)
                better = next(
                    (t for t in trials if np.linalg.norm(inverse @ errors(t)) < length), None
                )
                if better is None:
                    return None
                point = better
        return None


def _look_up(x: list[float], y: list[float]) -> Function:
    points = np.array(x, float), np.array(y, float)
    return lambda value: float(np.interp(value, *points))
