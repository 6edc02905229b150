"""How far a plant's signals move when its inputs do. It gives a size to what has no other."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.process import balanced

# Radians per sample. A lag much shorter than 40 samples shows its whole gain here, and an
# integrator what it gathers in that time. A plant that runs away sooner sets a pace of its own.
# A chain of integrators would gather thousands of times what anyone asks of it, so it gets the
# fastest.
_USUAL, _FASTEST = 1 / 40, 0.2
_AROUND = np.array([0.71, 1.01, 1.41])[:, None, None]
_NEAR_ONE = 1e-4
_REMOTE = 1e8  # people write 1e9 for no bound


class Sizes:
    """How far the `free` inputs, at the sizes `u`, move the model's states and the outputs.

    Where they do nothing, it is what a unit of every source does, or else one.
    """

    def __init__(self, plant: Plant, u: Array, free: Mask) -> None:
        self._model, self.u, self.free = plant.model, u, free
        poles = np.linalg.eigvals(plant.A)
        growth = np.log(abs(poles).max(initial=1.0))
        pace = _FASTEST if _has_chain(plant.A, poles) else np.clip(growth / 2, _USUAL, _FASTEST)
        self.frequency, self.runs_away = float(pace), bool(pace > _USUAL)

    def at(self, frequency: float) -> "Sizes":
        """The same at another frequency, in radians per sample."""
        other = copy(self)
        other.frequency = frequency
        other.__dict__.pop("gains", None)
        return other

    @property
    def x(self) -> Array:
        return self._effect(self.gains[0])

    @property
    def y(self) -> Array:
        return self._effect(self.gains[1])

    @cached_property
    def gains(self) -> tuple[Array, Array]:
        """From each source to the model's states, and to the outputs."""
        model = self._model
        late = np.exp(-1j * (_AROUND * self.frequency) * model.ages)
        return self.response(model.held(model.B * late), model.held(model.D * late))

    def response(self, B: Array, D: Array) -> tuple[Array, Array]:
        """The same from whatever enters by B and D."""
        A = self._model.A
        x = np.linalg.solve(np.exp(1j * (_AROUND * self.frequency)) * np.eye(len(A)) - A, B)
        # The median is blind to a resonance or a notch at one of the frequencies.
        return np.median(abs(x), axis=0), np.median(abs(self._model.C @ x + D), axis=0)

    def _effect(self, gains: Array) -> Array:
        steered, moved = gains[:, : len(self.u)] @ (self.u * self.free), gains.sum(axis=1)
        return np.asarray(np.select([steered > 0, moved > 0], [steered, moved], 1.0))


def _has_chain(A: Array, poles: NDArray[Any]) -> bool:
    """Whether one integrator feeds another: it then has fewer steady states than poles at one."""
    integrators = int(np.sum(abs(poles - 1) < _NEAR_ONE))
    if integrators < 2:
        return False
    drift = balanced(A)[0] - np.eye(len(A))
    return bool(len(A) - np.linalg.matrix_rank(drift, rtol=_NEAR_ONE**2) < integrators)


def input_sizes(plant: Plant, limits: Limits) -> Array:
    """(m,): half of each input's range, or the best guess that its other limits allow."""
    near, far = np.sort(abs(np.array([limits.u_min, limits.u_max]) - plant.u_op), axis=0)
    guesses = [
        np.where(far < _REMOTE, limits.u_max / 2 - limits.u_min / 2, 0.0),
        np.where(near < _REMOTE, near, 0.0),
        np.where(limits.du_max < _REMOTE, 10 * limits.du_max, 0.0),
        abs(plant.u_op),
    ]
    return np.select([guess > 0 for guess in guesses], guesses, 1.0)
