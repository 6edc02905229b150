"""One real pole, or one pair, of a state-space model that all the outputs share."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mpctrack.identify.channel import LONGEST_LAG, SHORTEST_LAG
from mpctrack.identify.responses import Complex, forced, free
from mpctrack.model.arrays import Array


@dataclass(frozen=True)
class Mode:
    """x' = pole x + b u, and the outputs see Re(c x). The coefficients are b and any first x."""

    u: Array  # (inputs, count), already delayed
    starts: tuple[int, ...]  # samples at which x is unknown
    pole: complex
    c: Complex  # (outputs,) with c[pivot] = 1
    pivot: int

    @property
    def order(self) -> int:
        return 2 if self.pole.imag else 1

    @property
    def shape(self) -> Array:
        c = np.delete(self.c, self.pivot)
        parts = [[math.log(-self.pole.real), *c.real], [self.pole.imag, *c.imag]]
        return np.ravel(parts[: self.order])

    def ranges(self) -> Array:
        count = self.u.shape[1]
        c = [(-100, 100, 0.3)] * (len(self.c) - 1)
        decay = (-math.log(LONGEST_LAG * count), -math.log(SHORTEST_LAG), 1)
        frequency = (1 / count, math.pi, min(1 / count - self.pole.real, 0.3))
        return np.reshape([[decay, *c], [frequency, *c]][: self.order], (-1, 3))

    def reshaped(self, shape: Array) -> Self:
        first, *c = np.array([1, 1j])[: self.order] @ shape.reshape(self.order, -1)
        pole = complex(-math.exp(first.real), first.imag)
        return replace(self, pole=pole, c=np.insert(np.array(c, complex), self.pivot, 1))

    def regressors(self) -> Array:
        """Each row holds the outputs one after another."""
        return self._regressors

    @cached_property
    def _regressors(self) -> Array:
        x = np.vstack([forced(self.pole, self.u, 0), free(self.pole, self.starts, self.u.shape[1])])
        y = (self.c[:, None] * x[:, None, :]).reshape(len(x), -1)
        return np.vstack([y.real, -y.imag][: self.order])

    def b(self, coefficients: Array) -> Complex:
        parts = coefficients.reshape(self.order, -1)[:, : len(self.u)]
        return np.asarray(np.array([1, 1j])[: self.order] @ parts)

    def response(self, coefficients: Array, u: Array) -> Array:
        """(outputs, inputs, count): to each input alone, from rest."""
        x = self.b(coefficients)[:, None] * forced(self.pole, u, 0)
        return np.asarray(np.multiply.outer(self.c, x).real)

    def gains(self, coefficients: Array) -> Array:
        return np.asarray(np.outer(self.c, self.b(coefficients) / -self.pole).real)

    def matrices(self, coefficients: Array) -> tuple[Array, Array, Array]:
        n, p, b = self.order, self.pole, self.b(coefficients)
        A = np.array([[p.real, -p.imag], [p.imag, p.real]])
        return (
            A[:n, :n],
            np.array([b.real, b.imag])[:n],
            np.array([self.c.real, -self.c.imag])[:n].T,
        )


def mode_of(z: complex, stride: int, c: Complex, u: Array, starts: tuple[int, ...]) -> Mode:
    """From an eigenvalue of a model sampled every `stride`. An unstable one is mirrored."""
    pole = cmath.log(z or 1e-9) / stride
    decay = min(max(abs(pole.real), 0.1 / u.shape[1]), 1 / SHORTEST_LAG)
    pivot = int(np.abs(c).argmax())
    return Mode(u, starts, complex(-decay, pole.imag if z.imag else 0), c / c[pivot], pivot)
