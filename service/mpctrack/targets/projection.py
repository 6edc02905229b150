"""The quadratic program behind every steady-state target: the nearest legal point of a region.

    minimise    |metric @ (z - wanted)|
    subject to  z = origin + t @ directions,  lower <= rows @ z <= upper,  low <= z[boxed] <= high

All is in internal units. The metric can change with no allocation, so one instance serves any
reference, in Python and in generated C alike.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.jit import Box, bind, boxed, entry, inline
from mpctrack.jit.algebra import add_multiple, copy, dot
from mpctrack.jit.triplets import Triplets, multiply, multiply_transposed, triplets
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.system import System
from mpctrack.solvers.qp.active_set import ActiveSet
from mpctrack.solvers.qp.base import Outcome
from mpctrack.solvers.qp.reduction import Block

LIGHTEST = 1e-5  # the least factor on a signal that is not named

_FIXED = 1e-10  # of a row's length: what the directions may leave of a row that they cannot move
_NONE = np.zeros(0)


class Region(NamedTuple):
    directions: Array  # (freedoms, size)
    rows: Triplets  # the limits' rows, and then one for each boxed entry
    slopes: Array  # (freedoms, rows): of those along each direction
    lower: Array  # of the limits' rows
    upper: Array


def region(system: System, basis: Array, box: Indices, *, from_legal: bool = False) -> Region:
    """z begins with the system's signals. With `from_legal`, every origin is known to be legal, so
    the limits that no direction can move are left out."""
    limits, size = system.limits, len(basis)
    rows = np.pad(limits.matrix, ((0, 0), (0, size - limits.matrix.shape[1])))
    rows, count = np.vstack([rows, np.eye(size)[box]]), len(rows)
    slopes = rows @ basis
    moves = np.linalg.norm(slopes, axis=1) > _FIXED * np.linalg.norm(rows, axis=1)
    used = limits.bounded & (moves[:count] | (not from_legal))
    kept, own = np.append(used, np.ones(len(box), bool)), np.ascontiguousarray
    lower, upper = (bound[used] for bound in limits.interior)
    return Region(
        own(basis.T), triplets(rows[kept]), own(slopes[kept].T * moves[kept]), lower, upper
    )


class Metric(NamedTuple):
    """With `named`, those signals come first: each other one is lightened until its whole range
    is worth only `error`. The range of one with no limits is as far as it is from zero."""

    matrix: Triplets
    named: Mask = np.zeros(0, bool)
    error: float = 0.0
    span: Array = _NONE
    is_limited: Mask = np.zeros(0, bool)


class Projection(NamedTuple):
    """`pose` reads `origin`, `wanted`, `low` and `high`, and `answer` writes `nearest`."""

    region: Region
    block: Block
    origin: Array
    wanted: Array
    low: Array
    high: Array
    nearest: Array
    # The kernel's point, counted from the origin:
    away: Array
    step: Array
    values: Array  # scratch, for the rows


class _Weighing(NamedTuple):
    projection: Projection
    metric: Metric
    around: Array  # the signals, for their ranges
    factors: Array  # scratch
    errors: Array  # scratch: the block's basis, as the metric sees it


class Projector:
    """A region's projection at work, for one thread."""

    def __init__(self, region: Region) -> None:
        (freedoms, size), count = region.directions.shape, region.slopes.shape[1]
        point, boxes = np.zeros(2 * size), count - len(region.lower)
        block = Block(
            pulls=np.arange(size),
            pull=np.zeros((size, freedoms)),
            givens=np.arange(0),
            offsets=np.zeros((0, count)),
            normals=np.zeros((freedoms, count)),
            variables=np.arange(size, 2 * size),
            particular=np.zeros((0, size)),
            basis=np.zeros((freedoms, size)),
            lower=np.zeros(count),
            upper=np.zeros(count),
            penalty=np.full(count, np.inf),
            nearness=np.zeros(count),
            successor=np.arange(count),
            cones=0,
            conditions=0,
            turn=1 + 0j,
            soft=False,
            batch=1000,
        )
        origin, wanted, nearest = (np.zeros(size) for _ in range(3))
        low, high = np.full(boxes, -np.inf), np.full(boxes, np.inf)
        self.data = Projection(
            region,
            block,
            origin,
            wanted,
            low,
            high,
            nearest,
            point[:size],
            point[size:],
            np.zeros(count),
        )
        self.scratch = np.zeros(size), np.zeros((freedoms, 2 * size))  # no metric has more rows
        self.solver = ActiveSet((block,), point)
        self.objectives = 0  # how many have been made for it
        self._current = -1

    def take(self, number: int) -> bool:
        """For the objective with this number. Returns whether another one has had it since."""
        is_new = number != self._current
        self._current = number
        return is_new


class Objective:
    """A metric on a projector, which others may share."""

    def __init__(self, projector: Projector, metric: Metric, around: Array = _NONE) -> None:
        self._projector, self._number = projector, projector.objectives
        projector.objectives += 1
        weighing = _Weighing(projector.data, metric, around, *projector.scratch)
        self._weigh, self._solver = bind(_weigh, boxed(weighing)), projector.solver

    def renew(self) -> None:
        """After `around` has changed."""
        self._projector.take(-1)

    def solve(self) -> bool:
        """The problem as it was posed. Returns whether any point is legal."""
        if self._projector.take(self._number):
            self._weigh()
            self._solver.forget()
        return self._solver.solve(math.inf) is Outcome.SOLVED


@inline
def pose(projection: Projection) -> None:
    region, block, values = projection.region, projection.block, projection.values
    for i in range(len(projection.away)):
        projection.away[i] = projection.wanted[i] - projection.origin[i]
    multiply(region.rows, projection.origin, values)
    limits = len(region.lower)
    for i in range(limits):
        block.lower[i], block.upper[i] = region.lower[i] - values[i], region.upper[i] - values[i]
    for i in range(len(projection.low)):
        block.lower[limits + i] = projection.low[i] - values[limits + i]
        block.upper[limits + i] = projection.high[i] - values[limits + i]


@inline
def answer(projection: Projection) -> None:
    for i in range(len(projection.nearest)):
        projection.nearest[i] = projection.origin[i] + projection.step[i]


@entry
def _weigh(box: Box[_Weighing]) -> None:
    _reduce(box.value)


@inline
def _reduce(work: _Weighing) -> None:
    """Make the cost a plain distance, as the kernel needs it."""
    region, block = work.projection.region, work.projection.block
    metric, factors, scaled = work.metric, work.factors, work.projection.nearest
    for i in range(len(factors)):
        factors[i] = 1.0
    for i in range(len(metric.named)):
        if not metric.named[i]:
            span = metric.span[i]
            extent = span if metric.is_limited[i] else max(span, abs(work.around[i]))
            factors[i] = min(max(metric.error / extent, LIGHTEST), 1.0)
    for j in range(len(region.directions)):
        copy(region.directions[j], block.basis[j])
        copy(region.slopes[j], block.normals[j])
        for i in range(len(factors)):
            scaled[i] = factors[i] * region.directions[j, i]
        multiply(metric.matrix, scaled, work.errors[j])
        _orthonormalise(work, j)
        multiply_transposed(metric.matrix, work.errors[j], scaled)
        for i in range(len(factors)):
            block.pull[i, j] = factors[i] * scaled[i]
    for row in range(len(block.nearness)):
        squares = 0.0
        for j in range(len(block.normals)):
            squares += block.normals[j, row] ** 2
        block.nearness[row] = 1 / math.sqrt(squares) if squares > 0 else 1e100


@inline
def _orthonormalise(work: _Weighing, j: int) -> None:
    """Gram-Schmidt, twice over, on row j of `errors`. The block's rows take the same steps."""
    block, errors = work.projection.block, work.errors
    for _ in range(2):
        for k in range(j):
            share = dot(errors[j], errors[k], errors.shape[1])
            for matrix in (errors, block.basis, block.normals):
                add_multiple(matrix[j], -share, matrix[k])
    scale = 1 / math.sqrt(dot(errors[j], errors[j], errors.shape[1]))
    for matrix in (errors, block.basis, block.normals):
        for i in range(matrix.shape[1]):
            matrix[j, i] *= scale
