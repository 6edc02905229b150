"""How well gains are known."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from mpctrack.identify.log import Log
from mpctrack.identify.regression import span
from mpctrack.model.arrays import Array

CONFIDENCE = 0.95


def intervals(rows: Array, residual: Array, gradients: Array) -> tuple[Array, Array]:
    """For each gain, the change that the residual asks for, and the half-width around that.

    rows       (parameters, observations) whitened sensitivities
    residual   (observations,) whitened
    gradients  (gains, parameters)
    """
    basis, mixing = span(rows)
    along = basis @ residual
    freedom = max(len(residual) - len(basis), 1)
    spread = np.linalg.norm(residual - along @ basis) / np.sqrt(freedom)
    weights = gradients @ mixing.T
    half = stdtrit(freedom, (1 + CONFIDENCE) / 2) * spread * np.linalg.norm(weights, axis=1)
    # A gain that changes along a direction which the log does not show is not known at all.
    sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-100)
    hidden = (gradients - weights @ (basis @ rows.T)) / sizes
    is_hidden = np.linalg.norm(hidden, axis=1) > 0.01 * np.linalg.norm(gradients / sizes, axis=1)
    return weights @ along, np.where(is_hidden, np.inf, half)


def shared_variance(rows: Array) -> Array:
    """For each row, the part of its variance that the other rows explain."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    along = [span(np.delete(rows, j, axis=0))[0] @ row for j, row in enumerate(rows)]
    return np.array([a @ a / (row @ row or 1) for a, row in zip(along, rows, strict=True)])


def tells_apart(log: Log) -> NDArray[np.bool]:
    """Whether each input moved on its own at all. If not, only a model's form gives it a gain."""
    return log.moved & (shared_variance(log.u) < 0.999)
