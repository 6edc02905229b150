"""Slices of the set of states from which a controller's stated problem has a solution."""

import math

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.target import aim
from mpctrack.model.arrays import Array
from mpctrack.solvers.base import Outcome

_RAYS = 200  # a multiple of 8, so that the corners of the limits are among them
_HALVINGS = 13


def feasible_region(design: Design, plane: tuple[int, int]) -> Array:
    """(rays, 2): its edge within the limits of two states, all others at the operating point.

    The set is convex and holds the operating point, so each ray from there leaves it once.
    The two states' limits must be finite, and symmetric about that point.
    """
    system, columns = design.system, list(plane)
    point = np.zeros(design.stated.program.size)
    point[design.layout.reference] = aim(design, None)[1].course.table.ravel()
    solver, holds = design.stated.open(point)

    def feasible(place: Array) -> bool:
        point[design.layout.state][columns] = place
        if solver.solve(math.inf) is Outcome.SOLVED and holds():
            return True
        solver.forget()
        return False

    def edge(end: Array) -> Array:
        if feasible(end):
            return end
        inside = np.zeros(2)
        for _ in range(_HALVINGS):
            middle = (inside + end) / 2
            inside, end = (middle, end) if feasible(middle) else (inside, middle)
        return inside

    angles = 2 * np.pi * np.arange(_RAYS) / _RAYS
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    ends = rays / abs(rays).max(axis=1, keepdims=True) * system.state_span[columns]
    return np.asarray(system.origin[columns] + system.unit[columns] * [edge(end) for end in ends])


def area(polygon: Array) -> float:
    x, y = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)
