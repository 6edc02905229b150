"""Slices of the set of states from which a controller's stated problem has a solution."""

import math

import numpy as np
from scipy.spatial import ConvexHull

from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.solvers.qp.base import Outcome

_HALVINGS = 16
_STRAIGHT = 2e-4  # spans
_CORNERS = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]])


def feasible_region(design: Design, plane: tuple[int, int]) -> Array:
    """(corners, 2): its edge within the limits of two states, all others at the operating point.

    The set is convex and holds the operating point, so each ray from there leaves it once.
    The two states' limits must be finite, and symmetric about that point.
    """
    system, columns = design.system, list(plane)
    span = system.state_span[columns]
    point = np.zeros(design.stated.program.size)
    solver, holds = design.stated.open(point)

    def feasible(place: Array) -> bool:
        point[design.layout.state][columns] = place * span
        if solver.solve(math.inf) is Outcome.SOLVED and holds():
            return True
        solver.forget()
        return False

    def edge(direction: Array) -> Array:
        end: Array = direction / abs(direction).max()
        if feasible(end):
            return end
        inside = np.zeros(2)
        for _ in range(_HALVINGS):
            middle = (inside + end) / 2
            inside, end = (middle, end) if feasible(middle) else (inside, middle)
        return inside

    def outline(a: Array, b: Array) -> list[Array]:
        """From a up to b. On a convex set, a chord whose middle is on the edge is all on it."""
        middle, chord = edge(a + b), b - a
        bulge = (middle - a) @ [chord[1], -chord[0]]
        if bulge <= _STRAIGHT * np.linalg.norm(chord):
            return [a]
        return outline(a, middle) + outline(middle, b)

    first = [edge(corner) for corner in _CORNERS]
    corners = np.vstack([outline(first[i - 1], first[i]) for i in range(len(first))])
    return np.asarray(system.origin[columns] + system.unit[columns] * span * corners)


def area(corners: Array) -> float:
    return float(ConvexHull(corners).volume)


def contains(outer: Array, inner: Array) -> bool:
    """To the precision with which regions are found."""
    size = abs(outer).max(axis=0)
    sides = ConvexHull(outer / size).equations
    return bool(np.all((inner / size) @ sides[:, :2].T + sides[:, 2] <= 3 * _STRAIGHT))
