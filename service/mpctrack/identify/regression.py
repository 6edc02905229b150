"""Fits a structure's numbers by the prediction-error method (Ljung, System Identification).

With a noise filter that is a Box-Jenkins model, and without one an output-error model. The
coefficients that enter linearly are eliminated at every step (variable projection, with Kaufman's
Jacobian), and the rest are found by Levenberg-Marquardt. Signals are rows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mpctrack.identify.noise import Noise
from mpctrack.identify.observations import Observations
from mpctrack.identify.structure import Block, Branch, Structure
from mpctrack.model.arrays import Array

_Part = TypeVar("_Part", Block, Noise)

_STEP = 1e-5  # of a finite difference, as a share of a sizeable change
_DEPENDENT = 1e-12  # energy left in a regressor that the others explain
_INDEPENDENT = 100  # errors, at most, in a log that is not whitened
_UNFORCED = 10  # parameters, for a transient as large as all that the inputs do
_ITERATIONS = 30
_CONVERGED = 0.005  # a fall in deviance, as a share of what a parameter costs


def span(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the rows, and the matrix that makes it from them."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.diag(gram))
    sizes = np.where(sizes > 1e-60, sizes, np.inf)
    energies, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = energies > _DEPENDENT
    mixing = (directions[:, kept] / np.sqrt(energies[kept])).T / sizes
    return mixing @ rows, mixing


@dataclass(frozen=True, eq=False)
class Fit:
    """A structure with its best linear coefficients, for observations with these `weights`."""

    seen: Observations
    structure: Structure
    weights: Array
    level: float
    coefficients: list[Array]  # for each block
    errors: Array  # of the simulation, at every observation
    innovations: Array  # weighted
    basis: Array  # of the whitened regressors

    @cached_property
    def deviance(self) -> float:
        """-2 log likelihood. An unstable pole belongs to the noise too (Forssell and Ljung)."""
        growth = self.seen.log.count * sum(block.growth for block in self.structure.blocks)
        return self.seen.count * math.log(self.innovations @ self.innovations) + 2 * growth

    @cached_property
    def size(self) -> float:
        """Its complexity. A start in motion counts for more, if the inputs could not cause it."""
        seen, structure, unforced = self.seen, self.structure, np.zeros(self.seen.count)
        for block, b in zip(structure.blocks, self.coefficients, strict=True):
            if structure.start == "moving" and not (block.integrators or block.growth):
                first = sum(branch.zeros + 1 for branch in block.branches)
                rows = slice(first, first + block.order)
                unforced += b[rows] @ seen.regressors(block, structure)[rows]
        share = float(unforced.std())
        if share:
            effects = (
                abs(b[0]) * seen.log.u[j].std() * block.settled(seen.log.count)
                for j, (block, _, b) in self.numerators().items()
            )
            share = min(share / sum(effects, seen.floor), 2)
        return structure.complexity(seen.log.count) + _UNFORCED * share

    @property
    def penalty(self) -> float:
        """What a parameter costs: half as much again as in BIC, since many forms are tried.

        Errors that are not whitened are far from independent, and count as only a few.
        """
        count = self.seen.count
        independent = count if self.structure.noise.values else min(count, _INDEPENDENT)
        return 1.5 * math.log(independent) * count / independent

    @property
    def score(self) -> float:
        """Less is better."""
        return self.deviance + self.penalty * self.size

    def numerators(self) -> dict[int, tuple[Block, Branch, Array]]:
        """By source. The coefficients begin with the gain."""
        found = {}
        for block, coefficients in zip(self.structure.blocks, self.coefficients, strict=True):
            ends = np.cumsum([branch.zeros + 1 for branch in block.branches])
            for branch, part in zip(block.branches, np.split(coefficients, ends), strict=False):
                found[branch.source] = block, branch, part
        return found

    def response(self) -> Array:
        """At every sample, less the readings' mean."""
        parts = zip(self.structure.blocks, self.coefficients, strict=True)
        level = np.full(self.seen.log.count, self.level)
        return sum((b @ self.seen.signals(block, self.structure) for block, b in parts), level)

    def sensitivities(self) -> Array:
        """How the response changes with the blocks' shapes, for a sizeable change of each."""
        seen, structure, rows = self.seen, self.structure, [np.zeros((0, self.seen.count))]
        for block, b in zip(structure.blocks, self.coefficients, strict=True):
            here = b @ seen.regressors(block, structure)
            for moved in _nudged(block, seen.log.count):
                rows.append((b @ seen.regressors(moved, structure) - here)[None] / _STEP)
        return np.vstack(rows)


def regressors(seen: Observations, structure: Structure) -> Array:
    """The level's, and then each block's."""
    blocks = (seen.regressors(block, structure) for block in structure.blocks)
    return np.vstack([np.ones(seen.count), *blocks])


def solve(seen: Observations, structure: Structure, weights: Array | None = None) -> Fit:
    rows = regressors(seen, structure)
    white = structure.noise.whiten(np.vstack([rows, seen.y]))
    weights = seen.weights if weights is None else weights
    white *= weights
    basis, mixing = span(white[:-1])
    along = basis @ white[-1]
    b = along @ mixing
    ends = np.cumsum([1, *(len(seen.regressors(block, structure)) for block in structure.blocks)])
    parts = [b[start:end] for start, end in pairwise(ends)]
    return Fit(
        seen, structure, weights, b[0], parts, seen.y - b @ rows, white[-1] - along @ basis, basis
    )


def refine(
    seen: Observations,
    structure: Structure,
    weights: Array | None = None,
    rival: float = math.inf,
) -> Fit:
    """The nearest minimum. It gives up once its score is plainly not going to reach `rival`."""

    def at(x: Array) -> Fit:
        values = iter(x.tolist())
        blocks = tuple(block.reshaped(values) for block in structure.blocks)
        noise = structure.noise.reshaped(values)
        return solve(seen, replace(structure, blocks=blocks, noise=noise), weights)

    x, low, high, _ = _shape(structure, seen.log.count)
    fit, damping = at(np.clip(x, low, high)), 1.0
    for left in range(_ITERATIONS if len(x) else 0, 0, -1):
        x, low, high, scale = _shape(fit.structure, seen.log.count)
        gradient, hessian = _derivatives(fit)
        free = np.where(gradient > 0, x - low, high - x) > _STEP
        gradient, hessian = gradient * free, hessian * np.outer(free, free)
        while True:
            step = -np.linalg.solve(hessian + damping * np.eye(len(x)), gradient)
            if -gradient @ step < _CONVERGED * fit.penalty:
                return fit
            trial = at(np.clip(x + scale * step / max(1, np.abs(step).max()), low, high))
            if (fall := fit.deviance - trial.deviance) > 0:
                break
            damping = 4 * damping - gradient @ step / (step @ step)
        fit, damping = trial, damping / 4
        if max(fall, -gradient @ step) * left / 4 < fit.score - fit.penalty - rival:
            break
    return fit


def _shape(structure: Structure, count: int) -> Array:
    """Rows of the nonlinear parameters, their least and greatest values, and their scales."""
    parts = [*(block.shape(count) for block in structure.blocks), structure.noise.shape(count)]
    return np.reshape([(value, *limits) for part in parts for value, limits in part], (-1, 4)).T


def _nudged(part: _Part, count: int) -> Iterator[_Part]:
    """With each parameter changed a little, in turn."""
    shape = [*part.shape(count)]
    for i, (_, (_, _, scale)) in enumerate(shape):
        yield part.reshaped(x + _STEP * scale * (j == i) for j, (x, _) in enumerate(shape))


def _derivatives(fit: Fit) -> tuple[Array, Array]:
    """Of half the deviance: the gradient, and the Gauss-Newton Hessian."""
    seen, noise, count = fit.seen, fit.structure.noise, fit.seen.log.count
    white = noise.whiten(fit.errors)
    by_noise = [(moved.whiten(fit.errors) - white) / _STEP for moved in _nudged(noise, count)]
    jacobian = np.vstack([-noise.whiten(fit.sensitivities()), *by_noise])
    jacobian *= fit.weights
    jacobian -= jacobian @ fit.basis.T @ fit.basis
    variance = fit.innovations @ fit.innovations / seen.count
    gradient = jacobian @ fit.innovations / variance
    if any(block.growth for block in fit.structure.blocks):
        growth = [m.growth - b.growth for b in fit.structure.blocks for m in _nudged(b, count)]
        gradient[: len(growth)] += np.multiply(growth, count / _STEP)
    return gradient, jacobian @ jacobian.T / variance
