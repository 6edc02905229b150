"""The small problem behind disturbances, ramps, zones and prices: the nearest legal rest."""

import math

import numpy as np

from mpctrack.formulations.builder import Builder
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.system import System
from mpctrack.solvers.qp.problem import Problem

_FIXED = 1e-10  # of a row's length: what the basis may leave of a row that it cannot move
_OPEN = 1e12  # internal units; stands for a zone's absent end
_NONE = np.zeros(0, np.int64)


class Projection:
    """Over the z = origin + basis @ t:

        minimise    |metric @ (z - wanted)|
        subject to  the limits on a steady state,  low <= z[zoned] <= high

    z begins with the system's signals, in internal units. With `from_legal`, every origin is known
    to be legal, so the constraints that no t can move are left out.
    """

    def __init__(
        self,
        system: System,
        basis: Array,
        metric: Array,
        zoned: Indices = _NONE,
        *,
        from_legal: bool = False,
    ) -> None:
        size, limits = len(basis), system.limits
        self.basis, self.zones = basis, len(zoned)
        self.inverse = np.linalg.pinv(metric @ basis, rtol=0) @ metric  # t, if nothing binds

        def counts(rows: Array) -> Mask:
            moves = np.linalg.norm(rows @ basis, axis=1) > _FIXED * np.linalg.norm(rows, axis=1)
            return np.asarray(moves | (not from_legal))

        builder = Builder()
        origin, wanted = builder.parameter(1, size), builder.parameter(1, size)
        low, high = builder.parameter(1, len(zoned)), builder.parameter(1, len(zoned))
        z = origin + builder.variable(1, basis.shape[1]) @ basis.T
        builder.minimise((z - wanted) @ metric.T, np.eye(len(metric)))
        rows = np.pad(limits.matrix, ((0, 0), (0, size - limits.matrix.shape[1])))
        used = limits.bounded & counts(rows)
        builder.bound(z @ rows[used].T, *(end[used] for end in limits.interior), cyclic=True)
        zero = np.where(counts(np.eye(size)[zoned]), 0.0, -np.inf)
        for room in (z[:, zoned] - low, high - z[:, zoned]) if len(zoned) else ():
            builder.bound(room, zero, np.full(1, np.inf), cyclic=True)
        self.problem = Problem(builder.program(), "active-set")


class Projector:
    """A projection at work, for one thread."""

    def __init__(self, projection: Projection) -> None:
        self._basis, size = projection.basis, len(projection.basis)
        point = np.zeros(projection.problem.program.size)
        ends = np.cumsum([size, size, projection.zones, projection.zones])
        self._origin, self._wanted, self._low, self._high, self._t = np.split(point, ends)
        self._session = projection.problem.open(point)

    def nearest(
        self, origin: Array, wanted: Array, low: Array | None = None, high: Array | None = None
    ) -> Array | None:
        """None if there is no legal z."""
        self._origin[:], self._wanted[:] = origin, wanted
        if low is not None and high is not None:
            np.maximum(low, -_OPEN, out=self._low)
            np.minimum(high, _OPEN, out=self._high)
        return origin + self._basis @ self._t if self._session.attempt(math.inf) else None
