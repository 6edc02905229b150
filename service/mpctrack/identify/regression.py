"""Least squares for a sum of terms, each linear in its coefficients but not in its shape.

The coefficients are eliminated at every step (variable projection, with Kaufman's Jacobian), so
only the shapes need a first guess. Signals are rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.optimize import least_squares

from mpctrack.model.arrays import Array

_STEP = 1e-5  # of a finite difference, in units of the shape's scale
_DEPENDENT = 1e-12  # energy left in a regressor that the others explain


class Term(Protocol):
    @property
    def shape(self) -> Array: ...

    def ranges(self) -> Array:
        """For each entry of the shape: its least, its greatest, and a sizeable change."""

    def reshaped(self, shape: Array) -> Self: ...

    def regressors(self) -> Array: ...


_Term = TypeVar("_Term", bound=Term)


@dataclass(frozen=True)
class Fit(Generic[_Term]):
    terms: list[_Term]
    coefficients: list[Array]
    squares: float  # of the weighted residual

    def response(self, count: int) -> Array:
        parts = zip(self.terms, self.coefficients, strict=True)
        return sum((b @ term.regressors() for term, b in parts), np.zeros(count))


def span(rows: Array, sizes: Array | None = None) -> tuple[Array, Array]:
    """An orthonormal basis of the rows, and the matrix that makes it from them."""
    sizes = np.linalg.norm(rows, axis=1) if sizes is None else sizes
    sizes = np.where(sizes > 0, sizes, 1)
    energies, directions = np.linalg.eigh(rows @ rows.T / np.outer(sizes, sizes))
    kept = energies > _DEPENDENT
    mixing = (directions[:, kept] / np.sqrt(energies[kept])).T / sizes
    return mixing @ rows, mixing


def slopes(term: Term, coefficients: Array) -> Array:
    """How the term's response changes with each entry of its shape."""
    here = coefficients @ term.regressors()
    steps = _STEP * term.ranges()[:, 2]
    moved = [coefficients @ term.reshaped(term.shape + s).regressors() for s in np.diag(steps)]
    return np.asarray((np.reshape(moved, (-1, len(here))) - here) / steps[:, None])


def sensitivity(term: Term, coefficients: Array) -> Array:
    """How the term's response changes with each coefficient, and then with its shape."""
    return np.vstack([term.regressors(), slopes(term, coefficients)])


class Regression:
    """`weigh` turns rows of signals into rows of weighted observations, as `target` is.

    Any multiple of the `fixed` signals is free.
    """

    def __init__(self, target: Array, weigh: Callable[[Array], Array], fixed: Array) -> None:
        self.weigh = weigh
        self._fixed = span(weigh(fixed))[0]
        self.target = self.beyond_fixed(target)

    def beyond_fixed(self, rows: Array) -> Array:
        return np.asarray(rows - rows @ self._fixed.T @ self._fixed)

    def solve(self, terms: Sequence[_Term]) -> Fit[_Term]:
        return self._solve(terms)[0]

    def refine(self, terms: Sequence[_Term], evaluations: int = 20) -> Fit[_Term]:
        """The nearest minimum over the shapes."""
        start = np.concatenate([[], *(term.shape for term in terms)])
        if not start.size:
            return self.solve(terms)
        low, high, scale = np.vstack([term.ranges() for term in terms]).T
        start = np.clip(start, low + 1e-3 * scale, high - 1e-3 * scale)
        ends = np.cumsum([len(term.shape) for term in terms])[:-1]
        unit = float(np.linalg.norm(self.target)) or 1.0
        last: dict[bytes, tuple[Fit[_Term], Array, Array]] = {}

        def at(x: Array) -> tuple[Fit[_Term], Array, Array]:
            if x.tobytes() not in last:
                shapes = np.split(start + (x - offset) * scale, ends)
                last.clear()
                last[x.tobytes()] = self._solve(
                    [term.reshaped(shape) for term, shape in zip(terms, shapes, strict=True)]
                )
            return last[x.tobytes()]

        def residual(x: Array) -> Array:
            return at(x)[1] / unit

        def jacobian(x: Array) -> Array:
            fit, _, basis = at(x)
            rows = np.vstack(list(map(slopes, fit.terms, fit.coefficients)))
            rows = self.beyond_fixed(self.weigh(rows))
            return np.asarray((rows @ basis.T @ basis - rows).T * scale / unit)

        offset = np.ones(len(start))  # SciPy sizes its first step by the starting point
        result = least_squares(
            residual,
            offset,
            jacobian,
            (offset + (low - start) / scale, offset + (high - start) / scale),
            ftol=0.05 / len(self.target),  # a small part of one observation's worth
            xtol=1e-5,
            gtol=1e-12,
            max_nfev=evaluations,
        )
        return at(result.x)[0]

    def _solve(self, terms: Sequence[_Term]) -> tuple[Fit[_Term], Array, Array]:
        """Also the residual, and a basis of the regressors."""
        if not terms:
            return Fit([], [], float(self.target @ self.target)), self.target, np.zeros(0)
        blocks = [term.regressors() for term in terms]
        rows = self.weigh(np.vstack(blocks))
        basis, mixing = span(self.beyond_fixed(rows), np.linalg.norm(rows, axis=1))
        along = basis @ self.target
        residual = self.target - along @ basis
        coefficients = np.split(along @ mixing, np.cumsum([len(block) for block in blocks])[:-1])
        return Fit(list(terms), coefficients, float(residual @ residual)), residual, basis
