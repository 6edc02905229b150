"""Where a nonlinear loop's solution stands in its point, after the usual parameters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpctrack.formulations.draft import Layout
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.system import System

_SHORTEST_PLAN = 32


class Places(NamedTuple):
    """Entries of the point: the iterate, and then the plan."""

    horizon: Indices  # (N + 1, n + m)
    artificial: Indices  # (1, n + m)
    plan_rows: int
    outputs: sparse.csr_array  # gives the plan and then the artificial input, less their origin
    size: int


def places(system: System, layout: Layout) -> Places:
    n, m, N, first = system.n, system.m, system.tuning.N, max(part.stop for part in layout)
    rows = max(N, _SHORTEST_PLAN)
    iterate = first + np.arange((N + 2) * (n + m)).reshape(N + 2, n + m)
    plan = first + iterate.size + np.arange(rows * m)
    moves, size = np.append(plan, iterate[-1, n:]), int(plan[-1]) + 1
    entries = np.tile(system.unit[n:], rows + 1), (np.arange(len(moves)), moves)
    outputs = sparse.csr_array(entries, shape=(len(moves), size))
    return Places(iterate[:-1], iterate[-1:], rows, outputs, size)


def solution_in(system: System, point: Array) -> tuple[Array, Array]:
    """Views of the iterate and of the plan."""
    N, signals = system.tuning.N, len(system.unit)
    end = len(point) - max(N, _SHORTEST_PLAN) * system.m
    return point[end - (N + 2) * signals : end].reshape(-1, signals), point[end:].reshape(
        -1, system.m
    )
