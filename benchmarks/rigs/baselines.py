"""Textbook controllers, for the simulators that bring none of their own."""

from typing import Any

import numpy as np
from scipy import linalg

import mpctrack
from benchmarks.rigs.rig import Document, Law
from mpctrack.model.arrays import Array


def pi(gain: Any, reset: Any, start: Any, low: Any, high: Any, tracking: Any = None) -> Law:
    """A PI loop from each output to the input of the same index, with back-calculation. Its times
    are in samples."""
    integral = np.array(start, float)

    def law(k: int, reading: Document, goal: Array) -> Array:
        push = np.multiply(gain, goal - reading["y"])
        move = np.clip(push + integral, low, high)
        integral[:] += push / reset + (move - push - integral) / np.maximum(tracking or reset, 1)
        return np.asarray(move)

    return law


def lqr(plant: Document, Q: list[float], R: list[float]) -> Array:
    """K, where u = -K x, for the linearisation of a `[plant]`."""
    written = {"Q": Q, "R": R, "N": 10}
    model = mpctrack.load({"plant": plant, "controller": written}).plant
    A, B = model.A, model.B
    P = linalg.solve_discrete_are(A, B, np.diag(Q), np.diag(R))
    return np.asarray(np.linalg.solve(np.diag(R) + B.T @ P @ B, B.T @ P @ A))
