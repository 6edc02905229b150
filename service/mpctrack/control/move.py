"""What a step returns."""

from enum import StrEnum

import msgspec
import numpy as np

from mpctrack.control.readout import Prediction, Readout
from mpctrack.model.arrays import Array


class Status(StrEnum):
    OPTIMAL = "optimal"  # the stated problem was solved
    RELAXED = "relaxed"  # it has no solution, and the softened one was solved
    FALLBACK = "fallback"  # no solution came in time, and the last plan goes on


class Move(msgspec.Struct, frozen=True, eq=False):
    """The answer to sample `k`. All of `plan` is inside the input and rate limits."""

    k: int
    u: Array  # (m,)
    status: Status
    plan: Array  # (at least 25, m): `u`, the rest of the horizon, and the moves after that
    # Read only when asked, so that a step does not pay for it.
    _readout: Readout | None = None
    _belief: Array | list[float] | None = None
    _point: Array | None = None

    @property
    def x(self) -> Array:
        """(n,): the state at sample `k`, as measured or estimated. Channels have none."""
        return self._believed(0)

    @property
    def y(self) -> Array:
        """(p,): the outputs at sample `k`, as the controller believes them to be."""
        return self._believed(1)

    @property
    def disturbance(self) -> Array:
        """(q,): the estimated disturbances."""
        return self._believed(2)

    @property
    def prediction(self) -> Prediction | None:
        """None if nothing was solved."""
        if self._readout is None or self._point is None or self.status is Status.FALLBACK:
            return None
        return self._readout.prediction(self._point)

    def _believed(self, part: int) -> Array:
        if self._readout is None or self._belief is None:
            return np.zeros(0)
        return self._readout.belief(self._belief)[part]

    def __repr__(self) -> str:
        return f"Move(k={self.k}, u={self.u!r}, status={self.status!r}, plan={self.plan!r})"
